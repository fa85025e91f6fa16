import type { Logger } from '../../../support/logger.js'
import { clone, heapSizeOf } from '../../../support/json.js'
import { standBack } from '../../../support/event-loop.js'
import type { Tags } from '../../../protocol/api/entities.js'
import type { FilePlace, FileStore } from '../../../protocol/api/files.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { entityNotFound, messageOf } from '../../../protocol/errors.js'
import type { Appends } from '../../../protocol/log/appends.js'
import { isOmitted, payloadsOf, slim, withPayload } from '../../../protocol/log/asides.js'
import type { Row, StreamEvent, Tail } from '../../../protocol/log/events.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import type { View } from '../../../protocol/log/view.js'
import type { Claim, Handlers, Member, StreamSnapshot } from '../../../protocol/work/claims.js'
import type { Child, Effect } from '../../../protocol/work/commits.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'
import { currentView } from '../operations/current-view.js'
import type { Claimed } from '../operations/mailbox/claims.js'
import { checkOwnState } from '../operations/state-size.js'
import { readEvents, readPages, readSlim, readWithoutPayloads } from '../read/log.js'
import { readPayloads } from '../read/payloads.js'
import type { Views } from '../read/views.js'
import type { Draft } from '../write/draft.js'
import type { Speculation } from './inline.js'

const INBOX = timelineTypes.inbox
/** A page of `ctx.history` takes at most this many times `limits.recentBytes` of the heap. */
const HISTORY_PAGES = 8

export interface ReadDeps {
  store: Reader
  views: Views
  handlers: Pick<Handlers, 'checkArgs' | 'checkMessage'>
  logger: Logger
  files?: FileStore
  /** Reads a general stream for a handler. */
  readStream: (workspace: string, path: string, offset: string) => Promise<Appends>
}

/** The half of a session that commits nothing: reads and files, within the entity's workspace. */
export class SessionReads {
  readonly claim: Claim
  /** The entity's events in the batch of the claim, or of the latest commit. */
  protected tail: Tail
  /** Where each stream ended when the handler first read its rows. */
  protected readonly firstRead = new Map<string, number>()
  #readTo: number
  /** How much more of the heap the payloads among the events that it reads may take. */
  readonly #room: { bytes: number }
  #sendsWholeRows = false
  /** Other entities' inbox rows whose payloads have been read. */
  #filled?: WeakMap<Row, Row>

  constructor(
    protected readonly claimed: Claimed,
    readonly view: View,
    readonly speculation: Speculation,
    readonly preload: Set<string>,
    private readonly reads: ReadDeps,
  ) {
    this.claim = claimed.claim
    this.tail = claimed.tail
    this.#readTo = view.offset
    this.#room = { bytes: view.queueRoom }
  }

  durable(): Promise<void> {
    return this.speculation.persist(async () => {})
  }

  /** Messages that arrive during a wake are among its events, so their payloads may be omitted. */
  read(offset: number): Promise<StreamEvent[]> {
    const from = this.#readTo
    this.#readTo = offset
    return this.#forView(from, offset)
  }

  async eventsSince(offset: number): Promise<StreamEvent[] | undefined> {
    const { view } = this
    if (offset < (await this.#floor())) return undefined
    if (this.#sendsWholeRows) return this.#forView(offset, view.offset)
    // Each message goes as this view holds it. One that it has dropped needs no payload.
    const { stream } = this.claimed.token
    const events = await this.#fromStore((store) =>
      readWithoutPayloads(store, stream, offset, view.offset, this.tail),
    )
    return events.map((event) => {
      const held = event.type === INBOX && view.rows(INBOX).get(event.key)
      return held ? { ...event, value: held } : slim(event, 0)
    })
  }

  async sendWholeRows(): Promise<void> {
    this.#sendsWholeRows = true
    const { stream } = this.claimed.token
    await this.#fromStore(() => this.reads.views.fill(this.view, stream, 'all', this.tail))
  }

  /** A page ends early, at its older end, once it takes too much of the heap. */
  async history(
    before: number,
    limit: number,
  ): Promise<{ events: StreamEvent[]; before?: number }> {
    const floor = await this.#floor()
    const from = Math.max(floor, before - limit)
    const most = HISTORY_PAGES * this.reads.views.limits.recentBytes
    const { stream } = this.claimed.token

    const events = await this.#fromStore(async (store) => {
      const kept: { event: StreamEvent; bytes: number }[] = []
      let held = 0
      for await (const page of readPages(store, stream, from, before, this.tail)) {
        for (const event of page) {
          const bytes = heapSizeOf(event)
          kept.push({ event, bytes })
          for (held += bytes; held > most && kept.length > 1;) held -= kept.shift()?.bytes ?? 0
        }
      }
      return kept.map(({ event }) => event)
    })
    // Only the events of the tail are shared.
    const shared = new Set(this.tail.events)
    const start = before - events.length
    return {
      events: events.map((event) => (shared.has(event) ? clone(event) : event)),
      before: start > floor ? start : undefined,
    }
  }

  async look(path: string, { rows = true } = {}): Promise<StreamSnapshot | undefined> {
    const { views } = this.reads
    let found = await this.speculation.read((draft) => this.#lookIn(draft, path, rows, false))
    if (found && rows && found.isCold) {
      const { stream, durableEnd } = found
      // If the stream has gone meanwhile, the next read says so.
      await views.warm(stream, durableEnd).catch(() => {})
      found = await this.speculation.read((draft) => this.#lookIn(draft, path, rows, true))
    }
    if (rows && !this.firstRead.has(path)) this.firstRead.set(path, found?.snapshot.offset ?? 0)
    if (!found || !rows || !this.#wantsPayloads(path)) return found?.snapshot
    return this.#withPayloads(found)
  }

  async members(tags: Tags): Promise<Member[]> {
    const filter = { table: 'entities', workspace: this.claim.workspace, tags } as const
    const { pageSize } = this.reads.views.limits
    // The change that caused this wake may be in a batch that is still open.
    await this.durable()

    const members: Member[] = []
    for (let after = 0; ;) {
      const found = await this.#fromStore((store) => store.listed(filter, after, pageSize))
      for (const { value } of found) {
        const { path, type, status, tags, stopped } = value as EntityRecord
        if (!stopped) members.push({ key: path, url: path, type, status, tags })
      }
      const last = found[pageSize - 1]
      if (!last) return members
      after = last.place
      await standBack()
    }
  }

  async readStream(path: string, offset: string): Promise<Appends> {
    await this.durable()
    return this.#fromStore(() => this.reads.readStream(this.claim.workspace, path, offset))
  }

  /** The text is finished work, so with no bucket, or one that fails, it stays in the stream. */
  async saveText(text: string): Promise<string | undefined> {
    const { files, logger, store } = this.reads
    if (!files?.hasBucket) return undefined
    const { url } = this.claim
    const confirm = async () => {
      if (!(await store.stream(this.claimed.token.stream))) throw entityNotFound(url)
    }
    try {
      const file = { pieces: [Buffer.from(text)], mimeType: 'text/plain; charset=utf-8' }
      return await files.save(this.#place, file, { kind: 'result', confirm })
    } catch (error) {
      logger.warn({ entity: url }, `A long result stays in the stream. ${messageOf(error)}`)
      return undefined
    }
  }

  /** Gives text, which a worker's connection can carry too. */
  async readFile(reference: string, encoding: 'utf8' | 'base64'): Promise<string | undefined> {
    const bytes = await this.#fromStore(async () => this.reads.files?.read(this.#place, reference))
    return bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString(encoding)
  }

  async checkChild({ url, args, message }: Child): Promise<string | undefined> {
    const { handlers } = this.reads
    const type = { workspace: this.claim.workspace, type: parseEntityUrl(url).type }
    await handlers.checkArgs(type, args)
    return message && handlers.checkMessage(type, message.type, message.payload)
  }

  /** Throws if the effects would grow the entity's own state past its limit. */
  protected checkStateSize(effects: readonly Effect[]): void {
    checkOwnState(this.claim.url, this.view, effects, this.reads.views.limits)
  }

  get #place(): FilePlace {
    const { workspace, url, owner } = this.claim
    return { workspace, url, subject: owner?.subject }
  }

  #wantsPayloads(path: string): boolean {
    return this.#sendsWholeRows || this.preload.has(payloadsOf(path))
  }

  async #floor(): Promise<number> {
    const record = await this.#fromStore((store) => store.stream(this.claimed.token.stream))
    return (record?.kind === 'entity' && record.trimmedTo) || 0
  }

  #forView(from: number, to: number): Promise<StreamEvent[]> {
    const { stream } = this.claimed.token
    if (this.#wantsPayloads(this.claim.url)) this.#room.bytes = Infinity
    return this.#fromStore((store) =>
      this.#sendsWholeRows
        ? readEvents(store, stream, from, to, this.tail)
        : readSlim(this.#room, store, stream, from, to, this.tail),
    )
  }

  /** It does not load a view that is not in the cache, unless it must: the writer waits for that. */
  async #lookIn(draft: Draft, path: string, rows: boolean, loads: boolean) {
    const { views } = this.reads
    const record = await draft.streamAt({ workspace: this.claim.workspace, path })
    if (!record) return undefined
    const tail = draft.tail(record)
    const isCold = !loads && tail.from > 0 && !views.has(record.id)
    const view = rows && !isCold ? await currentView(draft, record, views) : undefined
    const collections = view?.lend() ?? new Map<string, never>()
    const snapshot: StreamSnapshot = { offset: record.head, collections }
    if (view) snapshot.heapBytes = view.heapBytes
    if (record.kind === 'entity') snapshot.entity = { status: record.status, parent: record.parent }
    return { stream: record.id, snapshot, tail, durableEnd: tail.from, isCold }
  }

  async #withPayloads(found: { stream: number; snapshot: StreamSnapshot; tail: Tail }) {
    const { stream, snapshot, tail } = found
    const inbox = [...(snapshot.collections.get(INBOX) ?? [])]
    const omitted = inbox.map(([, row]) => row).filter((row) => isOmitted(INBOX, row))
    const filled = (this.#filled ??= new WeakMap<Row, Row>())
    await this.#fromStore(async (store) => {
      const missing = omitted.filter((row) => !filled.has(row))
      for await (const [row, payload] of readPayloads(store, stream, missing, tail))
        filled.set(row, withPayload(row, payload))
    })
    if (omitted.length === 0) return snapshot
    const rows = new Map(inbox.map(([key, row]) => [key, filled.get(row) ?? row]))
    return { ...snapshot, collections: new Map(snapshot.collections).set(INBOX, rows) }
  }

  #fromStore<Value>(read: (store: Reader) => Promise<Value>): Promise<Value> {
    return this.speculation.retryWhileStoreIsDown(() => read(this.reads.store))
  }
}

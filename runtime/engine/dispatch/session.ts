import type { Appends } from '../../../protocol/log/appends.js'
import { sleep, type Clock } from '../../../support/clock.js'
import type { Tags } from '../../../protocol/api/entities.js'
import { hasCode, WakelogError } from '../../../protocol/errors.js'
import type { StreamEvent, Tail } from '../../../protocol/log/events.js'
import { clone } from '../../../support/json.js'
import { sourceName } from '../../../protocol/api/sources.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import type { View } from '../../../protocol/log/view.js'
import type { Claim, EngineSession, StreamSnapshot, Member } from '../../../protocol/work/claims.js'
import type { Child, Commit, Effect, Ending, Turn } from '../../../protocol/work/commits.js'
import { ONLY, type StreamRecord } from '../../store/records.js'
import type { Reader } from '../../store/store.js'
import type { Claimed } from '../operations/mailbox/claims.js'
import { applyCommit, applyEnding, fenced } from '../operations/mailbox/commits.js'
import type { Draft } from '../write/draft.js'
import { hasNews, noticeNews } from '../operations/mailbox/leases.js'
import { readEvents } from '../read/log.js'
import type { Monitor } from './monitor.js'
import { currentView } from '../operations/current-view.js'
import type { OperationDeps } from '../operations/deps.js'
import { ensureShared } from '../operations/shared.js'
import { betweenTurns, bookTurn } from '../operations/reservations.js'
import { readFile, saveText, type FileParts } from './session-reads.js'
import { vetEffects, vetWaits } from './message-checks.js'
import type { Views } from '../read/views.js'
import type { Batch, Operation, Writer } from '../write/writer.js'

export interface SessionParts extends OperationDeps, FileParts {
  store: Reader
  writer: Writer
  views: Views
  readStream: (workspace: string, path: string, offset: string) => Promise<Appends>
  clock: Clock
  monitor?: Monitor
}

const LONGEST_PAUSE_MS = 5000

/** How long to leave a failing store alone. The first retry is at once. */
export function pauseAfter(failures: number): number {
  return failures <= 1 ? 0 : Math.min(25 * 2 ** failures, LONGEST_PAUSE_MS)
}

/** The engine's side of a wake whose handler runs in this process. */
export class LocalSession implements EngineSession {
  readonly claim: Claim
  /** How many of the entity's settled waits the handler has been told of. */
  settled: number
  /** Set once the last commit is applied. */
  ended?: { more: boolean; batch: Batch; ending: Ending }
  #commits: number
  #tail: Tail
  /** The commit in progress. The next one waits for it, since it may have to be sent again. */
  #previous?: Promise<unknown>
  /** The batches that the handler has read from. If one fails, what it read may never have been. */
  readonly #bases: Batch[]
  /** Where each stream ended when the handler first read its rows. */
  readonly #read = new Map<string, number>()
  #closed = false

  constructor(
    private readonly claimed: Claimed,
    origin: Batch,
    readonly view: View,
    readonly preload: Set<string>,
    private readonly parts: SessionParts,
    private readonly onCommitted: (parked: boolean) => Promise<void>,
  ) {
    this.claim = claimed.claim
    this.#bases = [origin]
    this.settled = claimed.settled
    this.#commits = claimed.commits
    this.#tail = claimed.tail
  }

  get unfounded(): boolean {
    return this.#bases.some((batch) => batch.failure)
  }

  commit(commit: Commit): Promise<number> {
    const { settled } = this
    const result = (this.#previous ?? Promise.resolve()).then(async () => {
      const numbered = { number: this.#commits + 1, settled, ...commit }
      numbered.effects = await vetEffects(this.#dated(commit.effects), this.#checker)
      numbered.waits &&= await vetWaits(numbered.waits, this.#checker)
      const { offset, tail } = await betweenTurns(this.parts.clock, () =>
        this.#persist((draft) => applyCommit(draft, this.claimed.ticket, numbered, this.parts)),
      )
      this.parts.monitor?.committed(this.claim, commit.effects)
      this.#tail = tail
      this.#commits++
      if (!this.#closed) await this.onCommitted(commit.parked === true && settled === this.settled)
      return offset
    })
    this.#previous = result.catch(() => {})
    return result
  }

  async finish(given: Effect[], ending: Ending): Promise<void> {
    const effects = await vetEffects(this.#dated(given), this.#checker)
    if (this.#previous) await this.#previous
    const { views, writer } = this.parts
    const { ticket } = this.claimed

    const { value, batch } = await betweenTurns(this.parts.clock, () =>
      this.#apply((draft) => applyEnding(draft, ticket, effects, ending, this.parts)),
    )
    this.ended = { more: value.more, batch, ending }

    // An attempt that is to be made again starts from an earlier view than this one.
    if (ending.status === 'retrying' || ending.status === 'stuck') return
    try {
      await writer.holdFor(views.advance(this.view, ticket.stream, value.offset, value.tail))
    } catch {
      // The wake has ended all the same, and the next one loads its own view.
      return
    }
    if (batch.failure) return
    if (views.needsSnapshot(this.view)) this.#saveSnapshot(batch)
    views.keep(ticket.stream, this.view)
  }

  read(offset: number): Promise<StreamEvent[]> {
    const { stream } = this.claimed.ticket
    return this.#retryWhileStoreIsDown(() =>
      readEvents(this.parts.store, stream, this.view.offset, offset, this.#tail),
    )
  }

  async history(
    before: number,
    limit: number,
  ): Promise<{ events: StreamEvent[]; before?: number }> {
    const { stream } = this.claimed.ticket
    const record = await this.#retryWhileStoreIsDown(() => this.parts.store.stream(stream))
    const floor = (record?.kind === 'entity' && record.trimmedTo) || 0
    const from = Math.max(floor, before - limit)
    const events = await this.#retryWhileStoreIsDown(() =>
      readEvents(this.parts.store, stream, from, before, this.#tail),
    )
    return { events: clone(events), before: from > floor ? from : undefined }
  }

  async look(path: string, { rows = true } = {}): Promise<StreamSnapshot | undefined> {
    const { views } = this.parts
    const snapshot = async (draft: Draft): Promise<StreamSnapshot | undefined> => {
      const record = await draft.streamAt({ workspace: this.claim.workspace, path })
      if (!record) return undefined
      const collections = rows
        ? (await currentView(draft, record, views)).lend()
        : new Map<string, never>()
      if (record.kind !== 'entity') return { offset: record.head, collections }
      const { status, parent } = record
      return { offset: record.head, collections, entity: { status, parent } }
    }

    const found = await this.#readFirmly(snapshot)
    if (rows && !this.#read.has(path)) this.#read.set(path, found?.offset ?? 0)
    return found
  }

  async members(tags: Tags): Promise<Member[]> {
    const filter = { workspace: this.claim.workspace, tags, limit: Number.MAX_SAFE_INTEGER }
    // The change that caused this wake may be in a batch that is still open.
    await this.durable()
    return (await this.#retryWhileStoreIsDown(() => this.parts.store.entities(filter)))
      .filter(({ stopped }) => !stopped)
      .sort((a, b) => a.id - b.id)
      .map(({ path, type, status, tags }) => ({ key: path, url: path, type, status, tags }))
  }

  async readStream(path: string, offset: string): Promise<Appends> {
    await this.durable()
    return this.#retryWhileStoreIsDown(() =>
      this.parts.readStream(this.claim.workspace, path, offset),
    )
  }

  saveText(text: string): Promise<string | undefined> {
    return saveText(this.parts, this.claim, text)
  }

  readFile(reference: string, encoding: 'utf8' | 'base64'): Promise<string | undefined> {
    return readFile(this.parts, this.claim, reference, encoding)
  }

  async checkChild({ url, args, message }: Child): Promise<string | undefined> {
    const { handlers } = this.parts
    const type = { workspace: this.claim.workspace, type: parseEntityUrl(url).type }
    await handlers.checkArgs(type, args)
    return message && handlers.checkMessage(type, message.type, message.payload)
  }

  durable(): Promise<void> {
    return this.#persist(async () => {})
  }

  bookTurn(sharedIds: string[], holder: string, milliseconds: number): Promise<Turn> {
    return this.#persist(async (draft) => {
      const records = []
      for (const id of sharedIds) records.push(await ensureShared(draft, this.claim.workspace, id))
      return bookTurn(draft, records, holder, milliseconds)
    })
  }

  get #checker() {
    return { workspace: this.claim.workspace, handlers: this.parts.handlers }
  }

  /** If the stored record shows news from another node, the handler is given its notices. */
  compare(record: StreamRecord | undefined): void {
    const { ticket } = this.claimed
    if (this.ended || !hasNews(record, ticket, this.settled)) return
    // If this fails, the next poll finds the same news.
    this.parts.writer.apply((draft) => noticeNews(draft, ticket, this.settled)).catch(() => {})
  }

  /** Nothing more is committed, and a commit that the store keeps failing is given up. */
  close(): void {
    this.#closed = true
  }

  /** A subscription begins where its source was read, so that no change falls in between. */
  #dated(effects: Effect[]): Effect[] {
    return effects.map((each) =>
      each.kind === 'observe' ? { ...each, since: this.#read.get(sourceName(each.source)) } : each,
    )
  }

  /** Once there may be finished work to lose, nothing is built on what could still fail. */
  async #readFirmly<Value>(read: Operation<Value>): Promise<Value> {
    const early = this.#previous ? undefined : await this.#apply(read)
    // A read that was put off may have been overtaken by a commit, on which a step can start.
    if (!early || this.#previous) return this.#persist(read)
    if (this.#bases.at(-1) !== early.batch) this.#bases.push(early.batch)
    return early.value
  }

  #persist<Value>(operation: Operation<Value>): Promise<Value> {
    return this.#retryWhileStoreIsDown(() =>
      this.parts.writer.commit(this.#checked(operation), this.claimed.ticket),
    )
  }

  #apply<Value>(operation: Operation<Value>): Promise<{ value: Value; batch: Batch }> {
    return this.#retryWhileStoreIsDown(() =>
      this.parts.writer.apply(this.#checked(operation), this.claimed.ticket),
    )
  }

  #checked<Value>(operation: Operation<Value>): Operation<Value> {
    return (draft) => {
      this.#check()
      return operation(draft)
    }
  }

  /** A handler never hears of a failing store: it may hold the only record of finished work. */
  async #retryWhileStoreIsDown<Value>(attempt: () => Promise<Value>): Promise<Value> {
    for (let failures = 1; ; failures++) {
      try {
        return await attempt()
      } catch (error) {
        if (error instanceof WakelogError && !hasCode(error, 'STORE_FAILED', 'STORE_FULL'))
          throw error
        this.#check()
        if (failures > 1) await sleep(this.parts.clock, pauseAfter(failures))
      }
    }
  }

  #check(): void {
    if (this.#closed || this.unfounded) throw fenced()
  }

  #saveSnapshot(basis: Batch): void {
    const snapshot = this.view.snapshot()
    this.view.unsaved = 0
    const saving = this.parts.writer.apply(async (draft) => {
      const stream = basis.failure ? undefined : await draft.stream(this.claimed.ticket.stream)
      if (stream) draft.put('snapshots', stream, ONLY, snapshot)
    })
    // A snapshot is a cache, so losing one loses nothing.
    saving.catch(() => {})
  }
}

import { sleep, type Clock } from '../../protocol/clock.js'
import type { Tags } from '../../protocol/entities.js'
import { hasCode, WakelogError } from '../../protocol/errors.js'
import type { StreamEvent } from '../../protocol/events.js'
import { clone } from '../../protocol/json.js'
import { parseEntityUrl } from '../../protocol/urls.js'
import type { View } from '../../protocol/view.js'
import type {
  Child,
  Claim,
  Commit,
  Effect,
  Ending,
  Glimpse,
  Member,
  Session,
} from '../../protocol/work.js'
import { ONLY } from '../store/records.js'
import type { Reader } from '../store/store.js'
import type { Claimed } from './claims.js'
import { applyCommit, applyEnding, fenced } from './commits.js'
import type { Draft, Tail } from './draft.js'
import { readEvents } from './log.js'
import type { Rules } from './rules.js'
import { vetCommit, vetEffects } from './vetting.js'
import type { Views } from './views.js'
import type { Batch, Operation, Writer } from './writer.js'

export interface SessionParts extends Rules {
  store: Reader
  writer: Writer
  views: Views
  clock: Clock
}

const LONGEST_PAUSE_MS = 5000

/** How long to leave a failing store alone. The first retry is at once. */
export function pauseAfter(failures: number): number {
  return failures <= 1 ? 0 : Math.min(25 * 2 ** failures, LONGEST_PAUSE_MS)
}

/** The engine's side of a wake whose handler runs in this process. */
export class LocalSession implements Session {
  readonly claim: Claim
  /** How many of the entity's settled waits the handler has been told of. */
  settled: number
  /** Set once the last commit is applied. */
  ended?: { more: boolean; batch: Batch }
  #commits: number
  #tail: Tail
  /** The commit in progress. The next one waits for it, since it may have to be sent again. */
  #previous?: Promise<unknown>
  /** The batches that the handler has read from. If one fails, what it read may never have been. */
  readonly #bases: Batch[]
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
      const numbered = {
        ...(await vetCommit(commit, this.parts.handlers)),
        number: this.#commits + 1,
        settled,
      }
      const { offset, tail } = await this.#persist((draft) =>
        applyCommit(draft, this.claimed.ticket, numbered, this.parts),
      )
      this.#tail = tail
      this.#commits++
      if (!this.#closed) await this.onCommitted(commit.parked === true && settled === this.settled)
      return offset
    })
    this.#previous = result.catch(() => {})
    return result
  }

  async finish(given: Effect[], ending: Ending): Promise<void> {
    const effects = await vetEffects(given, this.parts.handlers)
    if (this.#previous) await this.#previous
    const { writer, views } = this.parts
    const { ticket } = this.claimed

    const { value, batch } = await writer.apply((draft) => {
      this.#check()
      return applyEnding(draft, ticket, effects, ending, this.parts)
    })
    this.ended = { more: value.more, batch }

    // An attempt that is to be made again starts from an earlier view than this one.
    if (ending.status === 'retrying' || ending.status === 'stuck') return
    await views.advance(this.view, ticket.stream, value.offset, value.tail)
    if (batch.failure) return
    if (views.needsSnapshot(this.view)) this.#saveSnapshot(batch)
    views.keep(ticket.stream, this.view)
  }

  read(offset: number): Promise<StreamEvent[]> {
    const { stream } = this.claimed.ticket
    return readEvents(this.parts.store, stream, this.view.offset, offset, this.#tail)
  }

  async history(
    before: number,
    limit: number,
  ): Promise<{ events: StreamEvent[]; before?: number }> {
    const { stream } = this.claimed.ticket
    const record = await this.parts.store.stream(stream)
    const floor = (record?.kind === 'entity' && record.trimmedTo) || 0
    const from = Math.max(floor, before - limit)
    const events = await readEvents(this.parts.store, stream, from, before, this.#tail)
    return { events: clone(events), before: from > floor ? from : undefined }
  }

  async look(path: string, { rows = true } = {}): Promise<Glimpse | undefined> {
    const { writer, views } = this.parts
    const glimpse = async (draft: Draft): Promise<Glimpse | undefined> => {
      const record = await draft.streamAt({ workspace: this.claim.workspace, path })
      if (!record) return undefined
      const collections = rows
        ? (await views.current(draft, record)).lend()
        : new Map<string, never>()
      if (record.kind !== 'entity') return { offset: record.head, collections }
      const { status, parent } = record
      return { offset: record.head, collections, entity: { status, parent } }
    }

    // Once there may be finished work to lose, nothing is built on what could still fail.
    if (this.#previous) return this.#persist(glimpse)
    const { value, batch } = await writer.apply(glimpse)
    if (this.#bases.at(-1) !== batch) this.#bases.push(batch)
    return value
  }

  async members(tags: Tags): Promise<Member[]> {
    const filter = { workspace: this.claim.workspace, tags, limit: Number.MAX_SAFE_INTEGER }
    // The change that caused this wake may be in a batch that is still open.
    await this.#persist(async () => {})
    const found = (await this.parts.store.entities(filter)).filter(({ stopped }) => !stopped)
    return found
      .sort((a, b) => a.id - b.id)
      .map(({ path, type, status, tags }) => ({ key: path, url: path, type, status, tags }))
  }

  async checkChild({ url, args, message }: Child): Promise<string | undefined> {
    const { handlers } = this.parts
    const { type } = parseEntityUrl(url)
    await handlers.checkArgs(type, args)
    return message && handlers.checkMessage(type, message.type, message.payload)
  }

  /** Nothing more is committed, and a commit that the store keeps failing is given up. */
  close(): void {
    this.#closed = true
  }

  /** A checkpoint may hold the only record of finished work, so it outlasts a failing store. */
  async #persist<Value>(operation: Operation<Value>): Promise<Value> {
    for (let failures = 1; ; failures++) {
      try {
        return await this.parts.writer.commit((draft) => {
          this.#check()
          return operation(draft)
        })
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

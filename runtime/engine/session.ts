import { sleep, type Clock } from '../../protocol/clock.js'
import { hasCode, WakelogError } from '../../protocol/errors.js'
import type { StreamEvent } from '../../protocol/events.js'
import type { View } from '../../protocol/view.js'
import type { Claim, Commit, Effect, Ending, Session } from '../../protocol/work.js'
import { ONLY } from '../store/records.js'
import type { Reader } from '../store/store.js'
import type { Claimed } from './claims.js'
import { applyCommit, applyEnding, fenced, type NumberedCommit } from './commits.js'
import type { Tail } from './draft.js'
import type { Rules } from './effects.js'
import { readEvents } from './log.js'
import type { Views } from './views.js'
import type { Batch, Writer } from './writer.js'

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
  ended?: { more: boolean }
  #commits: number
  #tail: Tail
  /** The commit in progress. The next one waits for it, since it may have to be sent again. */
  #previous?: Promise<unknown>
  #closed = false

  constructor(
    private readonly claimed: Claimed,
    /** The batch that the claim was read in. If it fails, the wake may never have existed. */
    private readonly origin: Batch,
    readonly view: View,
    private readonly parts: SessionParts,
    private readonly onCommitted: (parked: boolean) => void,
  ) {
    this.claim = claimed.claim
    this.settled = claimed.settled
    this.#commits = claimed.commits
    this.#tail = claimed.tail
  }

  commit(commit: Commit): Promise<number> {
    const { settled } = this
    const result = (this.#previous ?? Promise.resolve()).then(async () => {
      const offset = await this.#persist({ ...commit, number: this.#commits + 1, settled })
      this.#commits++
      if (!this.#closed) this.onCommitted(commit.parked === true && settled === this.settled)
      return offset
    })
    this.#previous = result.catch(() => {})
    return result
  }

  async finish(effects: Effect[], ending: Ending): Promise<void> {
    if (this.#previous) await this.#previous
    const { writer, views } = this.parts
    const { ticket } = this.claimed

    const { value, batch } = await writer.apply((draft) => {
      this.#check()
      return applyEnding(draft, ticket, effects, ending, this.parts)
    })
    this.ended = { more: value.more }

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

  /** Nothing more is committed, and a commit that the store keeps failing is given up. */
  close(): void {
    this.#closed = true
  }

  /** A checkpoint may hold the only record of finished work, so it outlasts a failing store. */
  async #persist(commit: NumberedCommit): Promise<number> {
    for (let failures = 1; ; failures++) {
      try {
        const { offset, tail } = await this.parts.writer.commit((draft) => {
          this.#check()
          return applyCommit(draft, this.claimed.ticket, commit, this.parts)
        })
        this.#tail = tail
        return offset
      } catch (error) {
        if (error instanceof WakelogError && !hasCode(error, 'STORE_FAILED', 'STORE_FULL'))
          throw error
        this.#check()
        if (failures > 1) await sleep(this.parts.clock, pauseAfter(failures))
      }
    }
  }

  #check(): void {
    if (this.#closed || this.origin.failure) throw fenced()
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

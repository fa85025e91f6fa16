import { sleep, systemClock } from '../../../support/clock.js'
import type { Logger } from '../../../support/logger.js'
import type { Execution, Handlers, TypeRef } from '../../../protocol/work/claims.js'
import type { StreamRecord } from '../../store/records.js'
import { claimWake, type Claimed } from '../operations/mailbox/claims.js'
import type { CrashWatch } from './crash-watch.js'
import type { Notice } from '../write/draft.js'
import type { Leases } from '../operations/mailbox/leases.js'
import { LocalSession, pauseAfter, type SessionParts } from './session.js'
import type { Slots } from './slots.js'
import type { Batch } from '../write/writer.js'

export interface ActivationParts extends SessionParts {
  handlers: Handlers
  slots: Slots
  logger: Logger
  crashWatch: CrashWatch
  /** Gives nothing on a single node. */
  leases(): Leases | undefined
  /** Has the engine look for work, after a pause that spares a failing store. */
  lookAgain(): void
  /** Fires when the engine begins to shut down. */
  stopping: AbortSignal
}

/** How soon to look again for a place, when a type is at its bound across the cluster. */
const FULL_PAUSE_MS = 50

/**
 * Works through one entity's mailbox, a wake at a time, and ends when there is nothing to do. An
 * entity has at most one, which is why its handler never overlaps itself.
 */
export class Activation {
  /** The mailbox may hold work that this activation has not seen. */
  #dirty = true
  #hasSlot = false
  #lastBatch?: Batch
  readonly #preload = new Set<string>()
  #current?: { session: LocalSession; execution: Execution }
  /** Notices that came when the handler could not take them. */
  #notices: Notice[] = []
  /** Set while the handler waits in memory. It cancels the timer that would drop it. */
  #stopLingering?: () => void

  constructor(
    private readonly stream: number,
    private readonly type: TypeRef,
    private readonly parts: ActivationParts,
  ) {}

  /** True unless the handler is only waiting. */
  get busy(): boolean {
    return !this.#stopLingering
  }

  /** `onEnd` is called in the same tick as the last look at the mailbox. */
  async run(onEnd: () => void): Promise<void> {
    const { clock, logger, stopping, handlers } = this.parts
    let failures = 0
    while (this.#dirty && !stopping.aborted) {
      // A worker may have gone since the last wake.
      if (!handlers.has(this.type)) {
        handlers.want?.(this.type)
        break
      }
      try {
        await this.#runWake()
        failures = 0
      } catch (error) {
        if (stopping.aborted) break
        logger.error({ err: error, stream: this.stream }, 'A wake could not be run. Trying again.')
        this.#dirty = true
        await sleep(clock, pauseAfter(++failures), stopping)
      }
    }
    onEnd()
  }

  markDirty(): void {
    this.#dirty = true
  }

  notify(notice: Notice): void {
    this.#notices.push(notice)
    if (notice.kind === 'settled' && this.#stopLingering) void this.#resume()
    else this.#passNotices()
  }

  compare(record: StreamRecord | undefined): void {
    this.#current?.session.compare(record)
  }

  /** After a failed write: a handler that began on what was lost must not go on. */
  dropIfUnfounded(): void {
    if (this.#current?.session.unfounded) this.abandon()
  }

  drain(): void {
    this.#current?.execution.drain()
  }

  abandon(reason?: Error): void {
    this.#current?.session.close()
    this.#current?.execution.abandon(reason)
  }

  async #runWake(): Promise<void> {
    const { slots, writer, stopping, handlers } = this.parts
    const bound = handlers.concurrency(this.type)
    await slots.acquire(this.type)
    this.#hasSlot = true
    try {
      if (stopping.aborted) return
      const { value: claimed, batch } = await writer.apply(
        async (draft) => {
          // The claim takes in everything that has happened up to here.
          this.#dirty = false
          this.#notices = []
          const hasFailed = this.#lastBatch?.failure
          this.#lastBatch = undefined
          // The look that the failure itself set off may be over, and this claim has used up its stir.
          if (hasFailed) return void this.parts.lookAgain()
          return claimWake(draft, this.stream, this.parts.leases(), bound)
        },
        { stream: this.stream },
      )
      if (claimed === 'full') {
        this.#dirty = true
        await sleep(systemClock, FULL_PAUSE_MS, stopping)
      } else if (claimed) {
        await this.#execute(claimed, batch)
      }
    } finally {
      this.#current = undefined
      this.#stopLingering?.()
      this.#stopLingering = undefined
      this.#releaseSlot()
    }
  }

  async #execute(claimed: Claimed, origin: Batch): Promise<void> {
    const { views, writer, handlers, stopping, crashWatch } = this.parts
    const view = await writer.holdFor(views.take(this.stream, claimed.ticket.start, claimed.tail))
    if (origin.failure || stopping.aborted) return

    const session = new LocalSession(
      claimed,
      origin,
      view,
      this.#preload,
      this.parts,
      async (parked) => {
        if (parked && this.#notices.length === 0) this.#linger()
        else if (this.#stopLingering) await this.#resume()
      },
    )
    const { stream, wakeId } = claimed.ticket
    const startedAt = performance.now()
    const execution = crashWatch.watch({ stream, wakeId }, () => handlers.run(session))
    this.#current = { session, execution }
    this.#passNotices()

    try {
      await execution.done
    } finally {
      session.close()
    }
    this.parts.monitor?.handled(claimed.claim, performance.now() - startedAt, session.ended?.ending)
    this.#lastBatch = session.ended?.batch
    if (!session.unfounded) this.#dirty ||= session.ended?.more ?? true
  }

  /** A waiting handler gives up its slot at once, and its memory a little later. */
  #linger(): void {
    const { clock, limits, handlers } = this.parts
    // Only a claim counts the entities of a type that run on the other nodes.
    if (this.parts.leases() && handlers.concurrency(this.type) < Infinity) return this.drain()
    this.#releaseSlot()
    this.#stopLingering?.()
    this.#stopLingering = clock.at(clock.now() + limits.lingerMs, () => this.drain())
  }

  async #resume(): Promise<void> {
    const current = this.#current
    this.#stopLingering?.()
    this.#stopLingering = undefined

    await this.parts.slots.acquire(this.type)
    if (this.#current !== current || this.#hasSlot) return this.parts.slots.release(this.type)
    this.#hasSlot = true
    this.#passNotices()
  }

  #passNotices(): void {
    if (!this.#current || this.#notices.length === 0) return
    const { session, execution } = this.#current

    this.#notices = this.#notices.filter((notice) => {
      if (notice.kind === 'interrupted') {
        if (notice.wakeId === session.claim.wakeId && !session.ended) this.abandon(notice.reason)
      } else if (notice.kind === 'paused') {
        execution.drain()
      } else if (notice.count > session.settled) {
        if (!this.#hasSlot) return true
        // A write that was reported as failed may have settled a wait unheard. A new claim has it.
        if (notice.count === session.settled + 1) session.settled++
        else execution.drain()
        execution.settle(notice.key, notice.result)
      }
      return false
    })
  }

  #releaseSlot(): void {
    if (this.#hasSlot) this.parts.slots.release(this.type)
    this.#hasSlot = false
  }
}

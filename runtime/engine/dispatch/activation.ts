import { sleep, systemClock, type Clock } from '../../../support/clock.js'
import type { Logger } from '../../../support/logger.js'
import type { Execution, Handlers, Reclaim, TypeRef } from '../../../protocol/work/claims.js'
import type { StreamRecord } from '../../store/records.js'
import { claimWake, unparkFor, type Claimed } from '../operations/mailbox/claims.js'
import type { Leases } from '../operations/mailbox/leases.js'
import type { Notice } from '../write/draft.js'
import { storeBackoffMs } from './backoff.js'
import type { CrashWatch } from './crash-watch.js'
import type { InlineDispatch, Speculation } from './inline.js'
import { LocalSession, type SessionDeps } from './session.js'
import type { Slots } from './slots.js'

export interface ActivationDeps {
  handlers: Pick<Handlers, 'has' | 'want' | 'concurrency' | 'run'>
  inline: InlineDispatch
  slots: Slots
  clock: Clock
  logger: Logger
  crashWatch: Pick<CrashWatch, 'watch'>
  lingerMs: number
  /** The cluster's leases. A single node has none. */
  leases: () => Leases | undefined
  session: SessionDeps
  /** Scans the store for work, after a backoff that spares a failing store. */
  recoverSoon(): void
}

/** How soon to claim again when a type is at its concurrency limit across the cluster. */
const FULL_PAUSE_MS = 50

/**
 * Works through one entity's mailbox, a wake at a time, and ends when there is nothing to do. An
 * entity has at most one, which is why its handler never overlaps itself.
 */
export class Activation {
  /** The mailbox may hold work that this activation has not seen. */
  #dirty = true
  #hasSlot = false
  /** The latest claim's speculation. The next claim checks whether its ending was stored. */
  #speculation?: Speculation
  readonly #preload = new Set<string>()
  #current?: { session: LocalSession; execution: Execution }
  /** Notices that came when the handler could not take them. */
  #notices: Notice[] = []
  /** Set while the handler waits in memory. It cancels the timer that would drop it. */
  #stopLingering?: () => void
  /** A suspended handler that has asked for its wake again. The next claim answers it. */
  #reclaim?: Reclaim & { answer(): void }

  constructor(
    private readonly stream: number,
    private readonly type: TypeRef,
    /** Fires when the engine begins to shut down. */
    private readonly stopping: AbortSignal,
    private readonly deps: ActivationDeps,
  ) {}

  /** True unless the handler is only waiting. */
  get busy(): boolean {
    return !this.#stopLingering
  }

  /** `onEnd` is called in the same tick as the last check for work, so no wake-up is lost. */
  async run(onEnd: () => void): Promise<void> {
    const { stopping } = this
    const { clock, logger, handlers } = this.deps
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
        await sleep(clock, storeBackoffMs(++failures), stopping)
      }
    }
    onEnd()
    this.#reclaim?.answer()
  }

  reclaim(request: Reclaim): Promise<void> {
    this.#reclaim?.answer()
    return new Promise((resolve) => {
      const answer = () => {
        this.#reclaim = undefined
        resolve()
      }
      this.#reclaim = { ...request, answer }
    })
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

  drain(): void {
    this.#current?.execution.drain()
  }

  abandon(reason?: Error): void {
    this.#current?.session.speculation.close()
    this.#current?.execution.abandon(reason)
  }

  async #runWake(): Promise<void> {
    const { slots, inline, handlers, leases } = this.deps
    const limit = handlers.concurrency(this.type)
    await slots.acquire(this.type)
    this.#hasSlot = true
    const previous = this.#speculation
    const speculation = (this.#speculation = inline.speculate(this.stream))
    try {
      if (this.stopping.aborted) return
      const claimed = await speculation.claim(async (draft) => {
        // The claim sees everything that has happened up to here.
        this.#dirty = false
        this.#notices = []
        // The last transaction failed. Recovery may already have passed this entity, so scan again.
        if (previous?.endingFailed) return void this.deps.recoverSoon()
        if (this.#reclaim) await unparkFor(draft, this.stream, this.#reclaim)
        return claimWake(draft, this.stream, leases(), limit)
      })
      // No recovery looks for a wake that is stored as waiting, so a failure here is tried again.
      if (this.#reclaim) await speculation.awaitClaim()
      if (claimed === 'full') {
        this.#dirty = true
        await sleep(systemClock, FULL_PAUSE_MS, this.stopping)
      } else if (claimed) {
        await this.#execute(claimed, speculation)
      }
    } finally {
      speculation.close()
      this.#current = undefined
      this.#stopLingering?.()
      this.#stopLingering = undefined
      this.#releaseSlot()
    }
  }

  async #execute(claimed: Claimed, speculation: Speculation): Promise<void> {
    const { handlers, crashWatch, session: deps } = this.deps
    const view = await speculation.loadView(claimed, this.#preload)
    if (speculation.failed || this.stopping.aborted) return

    const onCommitted = async (parked: boolean) => {
      if (parked && this.#notices.length === 0) this.#linger()
      else if (this.#stopLingering) await this.#resume()
    }
    const session = new LocalSession(claimed, view, speculation, this.#preload, deps, onCommitted)
    const { stream, wakeId } = claimed.token
    const startedAt = performance.now()
    const { claim } = claimed
    const reclaim = this.#reclaim
    const resumes = reclaim?.wakeId === claim.wakeId && reclaim.checkpoints === claim.journal.length
    const execution = crashWatch.watch({ stream, wakeId }, () =>
      resumes ? reclaim.resume(session) : handlers.run(session),
    )
    reclaim?.answer()
    this.#current = { session, execution }
    speculation.track(this)
    this.#passNotices()

    await execution.done
    deps.monitor?.handled(claim, performance.now() - startedAt, session.ended?.ending)
    // After a failed batch, it is recovery that starts the entity again.
    if (!speculation.failed) this.#dirty ||= session.ended?.more ?? true
    else if (session.mayBeParked) this.#replay(claim.wakeId)
  }

  /** Recovery passes over a wake that is stored as waiting, though its plain work was cut off. */
  #replay(wakeId: string): void {
    this.#dirty = true
    void this.reclaim({ wakeId, resume: (session) => this.deps.handlers.run(session) })
  }

  /** A waiting handler gives up its slot at once, and its memory a little later. */
  #linger(): void {
    const { clock, lingerMs, handlers, leases } = this.deps
    // Only a claim enforces a type's limit across the cluster, so it must be claimed again.
    if (leases() && handlers.concurrency(this.type) < Infinity) return this.drain()
    this.#releaseSlot()
    this.#stopLingering?.()
    this.#stopLingering = clock.at(clock.now() + lingerMs, () => this.#current?.execution.suspend())
  }

  async #resume(): Promise<void> {
    const current = this.#current
    this.#stopLingering?.()
    this.#stopLingering = undefined

    await this.deps.slots.acquire(this.type)
    if (this.#current !== current || this.#hasSlot) return this.deps.slots.release(this.type)
    this.#hasSlot = true
    this.#passNotices()
  }

  #passNotices(): void {
    if (!this.#current || this.#notices.length === 0) return
    const { session, execution } = this.#current

    this.#notices = this.#notices.filter((notice) => {
      if (notice.kind === 'interrupted') {
        if (notice.wakeId === session.token.wakeId && !session.ended) this.abandon(notice.reason)
      } else if (notice.kind === 'paused') {
        execution.drain()
      } else if (notice.count > session.settled) {
        if (!this.#hasSlot) return true
        // A gap means that a write reported as failed has settled a wait. A new claim will see it.
        if (notice.count === session.settled + 1) session.settled++
        else execution.drain()
        execution.settle(notice.key, notice.result)
      }
      return false
    })
  }

  #releaseSlot(): void {
    if (this.#hasSlot) this.deps.slots.release(this.type)
    this.#hasSlot = false
  }
}

import { sleep, systemClock, type Clock } from '../../../support/clock.js'
import { deferred, type Deferred } from '../../../support/deferred.js'
import { standBack } from '../../../support/event-loop.js'
import type { Logger } from '../../../support/logger.js'
import type { Execution, Handlers, Reclaim } from '../../../protocol/work/claims.js'
import type { Commit } from '../../../protocol/work/commits.js'
import type { EntityRecord, StreamRecord } from '../../store/records/streams.js'
import { claimWake, unparkFor } from '../operations/mailbox/claims.js'
import type { Claimant, Claimed, ClaimDeps, Refusal } from '../operations/mailbox/claims.js'
import type { Draft, Notice } from '../write/draft.js'
import { storeBackoffMs } from './backoff.js'
import type { CrashWatch, Watch } from './crash-watch.js'
import type { InlineDispatch, Speculation } from './inline.js'
import type { TimeSlices } from './pacing.js'
import { Probation } from './probation.js'
import type { ReadyQueue, Ticket } from './ready-queue.js'
import { LocalSession, type SessionDeps } from './session.js'
import type { Trials } from './trials.js'

export interface ActivationDeps extends ClaimDeps {
  handlers: Pick<Handlers, 'has' | 'concurrency' | 'run'>
  inline: InlineDispatch
  clock: Clock
  logger: Logger
  crashWatch: Pick<CrashWatch, 'watch' | 'detach' | 'blamesTakeovers'>
  lingerMs: number
  session: SessionDeps
  /** Scans the store for work, after a backoff that spares a failing store. */
  recoverSoon(): void
}

/** What an activation needs of the scheduler. */
export interface Dispatcher {
  readonly queue: ReadyQueue
  readonly trials: Trials
  readonly slices: TimeSlices
  /** Fires when the engine begins to shut down. */
  readonly stopping: AbortSignal
  /** Hands out the slots that have come free. */
  dispatchSoon(): void
  /** The first claim of a paced start has been applied, or never will be. */
  onClaimed(ticket: Ticket, enteredAt: number): void
  /** With a refusal, the entity still has work, and goes back in line. */
  onEnded(activation: Activation, refusal?: Refusal): void
}

/** A wake with a larger payload is bulk work, so other callers get time before and after it. */
const LARGE_WAKE_BYTES = 64 * 1024

const NOT_STARTED = Promise.resolve()

/** How soon to claim again when a type is at its concurrency limit across the cluster. */
export const FULL_PAUSE_MS = 50

/**
 * Works through one entity's mailbox, a wake at a time, and ends when there is nothing to do or it is
 * another's turn. An entity has at most one, which is why its handler never overlaps itself.
 */
export class Activation implements Claimant {
  done = NOT_STARTED
  /** The mailbox may hold work that this activation has not seen. */
  #dirty = true
  /** The last execution ended its wake, so the next wake must take its turn for the slot. */
  #hasHadTurn = false
  /** Set while it waits in memory for a slot. */
  #slot?: Deferred<void>
  /** When it entered the window of starts, until its first claim is applied. */
  #enteredAt?: number
  /** The latest claim's speculation. The next claim checks whether its ending was stored. */
  #speculation?: Speculation
  readonly #preload = new Set<string>()
  #current?: { session: LocalSession; execution: Execution; watch: Watch }
  /** Notices that came when the handler could not take them. */
  #notices: Notice[] = []
  /** Set while the handler waits in memory. It cancels the timer that would drop it. */
  #stopLingering?: () => void
  /** Suspended handlers that have asked for their wake again. The next claim takes one, and answers all. */
  readonly #reclaims: (Reclaim & { answer: () => void })[] = []

  constructor(
    readonly ticket: Ticket,
    private readonly dispatcher: Dispatcher,
    private readonly deps: ActivationDeps,
  ) {}

  /** True unless the handler is only waiting. */
  get busy(): boolean {
    return !this.#stopLingering
  }

  get stream(): number {
    return this.ticket.stream
  }

  start(enteredAt?: number): void {
    this.#enteredAt = enteredAt
    this.done = this.#run()
  }

  reclaim(request: Reclaim): Promise<void> {
    this.#dirty = true
    return new Promise((answer) => void this.#reclaims.push({ ...request, answer }))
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
    if (this.#current) this.#current.execution.drain()
    else this.#leaveQueue()
  }

  abandon(reason?: Error): void {
    const current = this.#current
    current?.session.speculation.close()
    // The handler's listeners on its signal run now.
    current?.watch.run(() => current.execution.abandon(reason))
    this.#leaveQueue()
  }

  /** The scheduler has given it the slot that it was waiting for. */
  onSlot(): void {
    this.#leaveQueue()
    this.#passNotices()
  }

  secureSlot({ priority = 0 }: EntityRecord): boolean {
    const { ticket } = this
    const { queue } = this.dispatcher
    queue.setPriority(ticket, priority)
    if (this.#hasHadTurn && !this.#isReclaimed) {
      queue.renew(ticket)
      queue.release(ticket)
    }
    this.#hasHadTurn = false
    return ticket.hasSlot || queue.tryTake(ticket)
  }

  secureTrial(): boolean {
    return this.dispatcher.trials.begin(this.stream)
  }

  async #run(): Promise<void> {
    const { stopping } = this.dispatcher
    const { clock, logger, handlers } = this.deps
    let failures = 0
    let refusal: Refusal | undefined
    while (this.#dirty && !refusal && !stopping.aborted) {
      try {
        // A worker may have gone since the last wake.
        refusal = handlers.has(this.ticket.lane.type) ? await this.#runWake() : 'no slot'
        failures = 0
      } catch (error) {
        if (stopping.aborted) break
        logger.error({ err: error, stream: this.stream }, 'A wake could not be run. Trying again.')
        this.#dirty = true
        this.#releaseSlot()
        await sleep(clock, storeBackoffMs(++failures), stopping)
      }
    }
    this.#leaveWindow()
    // This is the same tick as the last check for work, so no wake-up is lost.
    this.dispatcher.onEnded(this, refusal)
    this.#answerReclaims()
  }

  get #isReclaimed(): boolean {
    return this.#reclaims.length > 0
  }

  #answerReclaims(): void {
    for (const { answer } of this.#reclaims.splice(0)) answer()
  }

  async #runWake(): Promise<Refusal | undefined> {
    const previous = this.#speculation
    const { workspace } = this.ticket.lane.type
    const speculation = (this.#speculation = this.deps.inline.speculate(this.stream, workspace))
    const loading = this.deps.crashWatch.watch(this.stream)
    try {
      const claimed = await speculation.claim((draft) =>
        loading.run(() => this.#claim(draft, previous)),
      )
      this.#leaveWindow()
      // No recovery looks for a wake that is stored as waiting, so a failure here is tried again.
      if (this.#isReclaimed || (typeof claimed === 'object' && claimed.mustBeDurable))
        await speculation.awaitClaim()
      if (typeof claimed === 'object') await this.#execute(claimed, speculation, loading)
      else if (!claimed || !this.#isReclaimed || claimed === 'suspect') return claimed
      else await this.#waitInMemory(claimed)
      return undefined
    } finally {
      speculation.close()
      loading.end()
      this.#current = undefined
      this.#stopLingering?.()
      this.#stopLingering = undefined
      this.#leaveWindow()
      this.#leaveQueue()
      this.dispatcher.trials.end(this.stream)
    }
  }

  /** A suspended handler would lose its plain work if its entity went back in line as a ticket. */
  async #waitInMemory(refusal: Refusal): Promise<void> {
    const { stopping } = this.dispatcher
    this.#dirty = true
    this.#releaseSlot()
    if (refusal === 'full') await sleep(systemClock, FULL_PAUSE_MS, stopping)
    else if (!stopping.aborted) await this.#awaitSlot()
  }

  async #claim(draft: Draft, previous?: Speculation): Promise<Claimed | Refusal | undefined> {
    // The claim sees everything that has happened up to here.
    this.#dirty = false
    this.#notices = []
    // The last transaction failed. Recovery may already have passed this entity, so scan again.
    if (previous?.endingFailed) return void this.deps.recoverSoon()
    for (const request of this.#reclaims) await unparkFor(draft, this.stream, request)
    return claimWake(draft, this, this.deps)
  }

  async #execute(claimed: Claimed, speculation: Speculation, loading: Watch): Promise<void> {
    const { handlers, crashWatch, session: deps } = this.deps
    const { stopping, trials } = this.dispatcher
    const isLarge = claimed.bytes >= LARGE_WAKE_BYTES
    if (isLarge) await standBack()
    const view = await loading.run(() => speculation.loadView(claimed, this.#preload))
    loading.end()
    if (speculation.failed || stopping.aborted) return

    const { claim, suspicion } = claimed
    const probation = suspicion && new Probation(claimed.token, suspicion, deps.writer, trials)
    const onCommitted = (parked: boolean, commit: Commit) => {
      probation?.onCommitted(commit)
      // A trial ends with its execution, and what follows the wait needs a trial of its own.
      return this.#onCommitted(parked, probation?.isOnTrial ? 0 : this.deps.lingerMs)
    }
    const session = new LocalSession(claimed, view, speculation, this.#preload, deps, onCommitted)
    const startedAt = performance.now()
    const reclaim = this.#reclaims.findLast(
      ({ wakeId, checkpoints }) => wakeId === claim.wakeId && checkpoints === claim.journal.length,
    )
    const watch = crashWatch.watch(this.stream, claim, probation?.kind)
    try {
      const execution = watch.run(() => (reclaim ? reclaim.resume(session) : handlers.run(session)))
      this.#answerReclaims()
      this.#current = { session, execution, watch }
      speculation.track(this)
      this.#passNotices()
      await execution.done
    } finally {
      watch.end()
      probation?.end()
    }

    deps.monitor?.handled(claim, performance.now() - startedAt, session.ended?.ending)
    this.#hasHadTurn = session.ended !== undefined
    // After a failed batch, it is recovery that starts the entity again.
    if (!speculation.failed) this.#dirty ||= session.ended?.more ?? true
    else if (session.mayBeParked) this.#replay(claim.wakeId)
    if (isLarge && this.#dirty) await standBack()
  }

  /** The handler goes on once this resolves. It may then begin a step, for which it needs a slot. */
  async #onCommitted(parked: boolean, lingerMs: number): Promise<void> {
    if (parked && this.#notices.length === 0) return this.#linger(lingerMs)
    if (!this.ticket.hasSlot) await this.#resume()
    await this.dispatcher.slices.turn(this.ticket.lane.type.workspace)
  }

  /** Recovery passes over a wake that is stored as waiting, though its plain work was cut off. */
  #replay(wakeId: string): void {
    void this.reclaim({ wakeId, resume: (session) => this.deps.handlers.run(session) })
  }

  /** A waiting handler gives up its slot at once, and its memory a little later. */
  #linger(lingerMs: number): void {
    const { clock, handlers, leases } = this.deps
    // Only a claim enforces a type's limit across the cluster, so it must be claimed again.
    if (leases() && handlers.concurrency(this.ticket.lane.type) < Infinity) return this.drain()
    this.#releaseSlot()
    this.#stopLingering?.()
    this.#stopLingering = clock.at(clock.now() + lingerMs, () => this.#current?.execution.suspend())
  }

  #resume(): Promise<void> | undefined {
    this.#stopLingering?.()
    this.#stopLingering = undefined
    return this.#awaitSlot()
  }

  /** Resolves once it has a slot, or has been let go. All who ask meanwhile wait for the same one. */
  #awaitSlot(): Promise<void> | undefined {
    if (this.ticket.hasSlot) return undefined
    if (!this.#slot) {
      this.#slot = deferred()
      this.dispatcher.queue.add(this.ticket)
      this.dispatcher.dispatchSoon()
    }
    return this.#slot.promise
  }

  #leaveQueue(): void {
    if (!this.#slot) return
    this.dispatcher.queue.remove(this.ticket)
    this.#slot.resolve()
    this.#slot = undefined
  }

  #leaveWindow(): void {
    if (this.#enteredAt !== undefined) this.dispatcher.onClaimed(this.ticket, this.#enteredAt)
    this.#enteredAt = undefined
  }

  #releaseSlot(): void {
    this.dispatcher.queue.release(this.ticket)
    this.dispatcher.dispatchSoon()
  }

  #passNotices(): void {
    if (!this.#current || this.#notices.length === 0) return
    const { session, execution, watch } = this.#current

    this.#notices = this.#notices.filter((notice) => {
      if (notice.kind === 'interrupted') {
        if (notice.wakeId === session.token.wakeId && !session.ended) this.abandon(notice.reason)
      } else if (notice.kind === 'paused') {
        execution.drain()
      } else if (notice.count > session.settled) {
        if (!this.ticket.hasSlot) return true
        // A gap means that a write reported as failed has settled a wait. A new claim will see it.
        if (notice.count === session.settled + 1) session.settled++
        else execution.drain()
        watch.run(() => execution.settle(notice.key, notice.result))
      }
      return false
    })
  }
}

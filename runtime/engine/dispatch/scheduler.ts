import { setMaxListeners } from 'node:events'
import { systemClock, waitAtMost } from '../../../support/clock.js'
import type { QueueRow } from '../../../protocol/api/queue.js'
import type { Handlers, Reclaim } from '../../../protocol/work/claims.js'
import type { StreamRecord } from '../../store/records/streams.js'
import type { Runnable } from '../../store/store.js'
import type { Notice } from '../write/draft.js'
import { shuttingDown } from '../write/writer.js'
import { Activation, FULL_PAUSE_MS, type ActivationDeps, type Dispatcher } from './activation.js'
import type { Refusal } from '../operations/mailbox/claims.js'
import { StartWindow, TimeSlices } from './pacing.js'
import { ReadyQueue, type Lane, type Ticket } from './ready-queue.js'
import { Trials } from './trials.js'

interface SchedulerDeps extends ActivationDeps {
  handlers: ActivationDeps['handlers'] & Pick<Handlers, 'want' | 'room'>
  /** `limits.handlers`. */
  slots: number
}

/**
 * Starts the entities that have work, as slots come free. Invariant: such an entity is in one place
 * only. It has an activation, or a ticket in the ready queue, or a ticket in the line for a trial.
 */
export class Scheduler implements Dispatcher {
  readonly queue: ReadyQueue
  readonly trials = new Trials((ticket) => this.#enqueue(ticket))
  readonly slices = new TimeSlices()
  readonly #window = new StartWindow()
  readonly #activations = new Map<number, Activation>()
  readonly #queued = new Map<number, Ticket>()
  readonly #stopping = new AbortController()
  readonly stopping = this.#stopping.signal
  /** Such a ticket waits for the window, and so is nobody's rival for a slot. */
  readonly #lacksRoom = ({ stream, lane }: Ticket) =>
    !this.#window.admits(lane.tenant) && !this.isActive(stream)
  #isDispatchDue = false
  /** The store has just failed, so a start would fail too. */
  #isHeld = false
  #fullLanes = 0

  constructor(private readonly deps: SchedulerDeps) {
    this.queue = new ReadyQueue(deps.slots, deps.handlers)
    setMaxListeners(0, this.stopping)
  }

  /** Whether any handler is running or about to. */
  get busy(): boolean {
    if (this.#isDispatchDue || this.#fullLanes > 0) return true
    for (const activation of this.#activations.values()) if (activation.busy) return true
    return false
  }

  /**
   * Has an entity's mailbox worked through, in its turn. Gives false if this node cannot run its
   * type now. Those that are activated in one tick start in the order of their priorities.
   */
  activate(entity: Runnable, { inline = false } = {}): boolean {
    const { id } = entity
    const priority = entity.priority ?? 0
    const activation = this.#activations.get(id)
    activation?.markDirty()
    const known = activation?.ticket ?? this.#queued.get(id) ?? this.trials.waiting.get(id)
    if (known) this.queue.setPriority(known, priority)
    if (activation) return true
    if (this.stopping.aborted) return false

    const ticket = known ?? this.queue.issue(id, entity, priority)
    if (!known) {
      const mayStart = inline && !this.#isHeld && this.#window.admits(ticket.lane.tenant)
      if (mayStart && this.queue.tryTake(ticket, this.#lacksRoom)) {
        this.#start(ticket)
        return true
      }
      this.#enqueue(ticket)
    }
    if (this.deps.handlers.has(ticket.lane.type)) return true
    this.deps.handlers.want?.(ticket.lane.type)
    return false
  }

  /** Takes an entity out of line, because it has no work any more or another node has that. */
  forget(stream: number): void {
    const ticket = this.#queued.get(stream)
    if (!ticket) return void this.trials.waiting.delete(stream)
    this.queue.remove(ticket)
    this.#queued.delete(stream)
  }

  /** Resolves once a suspended handler has its wake again, or cannot have it. */
  async reclaim(entity: Runnable, request: Reclaim): Promise<void> {
    const { id, workspace, type } = entity
    if (this.stopping.aborted) return
    if (!this.deps.handlers.has(entity)) return this.deps.handlers.want?.({ workspace, type })
    const known = this.#activations.get(id)
    if (known) return known.reclaim(request)

    const ticket = this.#queued.get(id) ?? this.queue.issue(id, entity, entity.priority ?? 0)
    this.forget(id)
    const activation = this.#createActivation(ticket)
    const answered = activation.reclaim(request)
    this.deps.crashWatch.detach(() => activation.start())
    await answered
  }

  isActive(stream: number): boolean {
    return this.#activations.has(stream)
  }

  has(stream: number): boolean {
    return this.isActive(stream) || this.#queued.has(stream) || this.trials.waiting.has(stream)
  }

  /** The entities that have an activation. */
  streams(): Iterable<number> {
    return this.#activations.keys()
  }

  /** Forgets the entities that were in line when `queue.issued` was `issued`, but for these. */
  forgetAllBut(kept: ReadonlySet<number>, issued: number): void {
    for (const tickets of [this.#queued, this.trials.waiting]) {
      for (const { stream, order } of tickets.values())
        if (order <= issued && !kept.has(stream)) this.forget(stream)
    }
  }

  /** What waits to run on this node, and why. A type may have several rows with one reason. */
  queued(): QueueRow[] {
    const suspects = [...this.trials.waiting.values()].map(({ lane }) => {
      return { ...lane.type, reason: 'suspect', entities: 1 } as const
    })
    return [...this.queue.counts(), ...suspects]
  }

  /** Shows an entity's handler the record as it is stored, which another node may have changed. */
  compare(stream: number, record: StreamRecord | undefined): void {
    this.#activations.get(stream)?.compare(record)
  }

  notify(notice: Notice): void {
    this.#activations.get(notice.stream)?.notify(notice)
  }

  /** Holds the queue back while the store fails, or lets it go again. */
  hold(isHeld: boolean): void {
    if (this.#isHeld === isHeld) return
    this.#isHeld = isHeld
    this.dispatchSoon()
  }

  /** Looks at the queue again, after a type's limit may have risen. */
  admit(): void {
    this.queue.reopenAll()
    this.dispatchSoon()
  }

  dispatchSoon(): void {
    if (this.#isDispatchDue || !this.queue.hasTurns) return
    this.#isDispatchDue = true
    // In a promise callback, each claim would start the next before any handler had got its tick.
    this.deps.crashWatch.detach(() => process.nextTick(() => this.#dispatch()))
  }

  onClaimed({ lane }: Ticket, enteredAt: number): void {
    this.#window.leave(lane.tenant, enteredAt, this.queue.hasTurns)
    this.dispatchSoon()
  }

  onEnded({ ticket }: Activation, refusal?: Refusal): void {
    this.#activations.delete(ticket.stream)
    this.queue.release(ticket)
    if (refusal && !this.stopping.aborted) {
      if (refusal === 'full') this.#rest(ticket.lane)
      if (!this.deps.handlers.has(ticket.lane.type)) this.deps.handlers.want?.(ticket.lane.type)
      if (refusal === 'suspect') this.trials.wait(ticket)
      else this.#enqueue(ticket)
    }
    this.dispatchSoon()
  }

  /** Starts nothing new, and gives what is in progress some time to reach a checkpoint. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping.abort()
    this.trials.stop()
    for (const stream of this.#queued.keys()) this.forget(stream)
    const running = [...this.#activations.values()]
    const finished = Promise.all(running.map(({ done }) => done))

    if (graceMs > 0) {
      for (const activation of running) activation.drain()
      await waitAtMost(this.deps.clock, graceMs, finished)
    }
    for (const activation of running) activation.abandon(shuttingDown())
    await finished
  }

  #enqueue(ticket: Ticket): void {
    this.#queued.set(ticket.stream, ticket)
    this.queue.add(ticket)
    this.dispatchSoon()
  }

  #dispatch(): void {
    this.#isDispatchDue = false
    this.#window.endRound()
    for (let ticket; !this.#isHeld && (ticket = this.queue.next(this.#lacksRoom));) {
      const activation = this.#activations.get(ticket.stream)
      this.queue.take(ticket)
      this.#queued.delete(ticket.stream)
      if (activation) activation.onSlot()
      else this.#start(ticket)
    }
  }

  #start(ticket: Ticket): void {
    this.#createActivation(ticket).start(this.#window.enter(ticket.lane.tenant))
  }

  #createActivation(ticket: Ticket): Activation {
    const activation = new Activation(ticket, this, this.deps)
    this.#activations.set(ticket.stream, activation)
    return activation
  }

  /** Only a claim can tell when another node has made room, so the lane tries again after a pause. */
  #rest(lane: Lane): void {
    if (lane.isFullElsewhere) return
    lane.isFullElsewhere = true
    this.#fullLanes++
    systemClock.at(systemClock.now() + FULL_PAUSE_MS, () => {
      lane.isFullElsewhere = false
      this.#fullLanes--
      this.queue.reopen(lane)
      this.dispatchSoon()
    })
  }
}

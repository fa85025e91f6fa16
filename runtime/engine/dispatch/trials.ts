/** Suspects of a crash run one at a time, so that the next crash has only one to blame. */
import { systemClock } from '../../../support/clock.js'
import type { Ticket } from './ready-queue.js'

/** A trial is longer each time, so that one comes to cover a wake that is slow to do its harm. */
const TRIAL_MS = [5000, 15_000, 45_000, 60_000]
/** Long enough for a step to begin. */
const SHORTEST_MS = 50

export class Trials {
  /** The suspects that wait their turn, first come first served. */
  readonly waiting = new Map<number, Ticket>()
  #current?: number
  #cancelCall?: () => void

  /** `call` puts a suspect back in the ready queue, to claim its wake again. */
  constructor(private readonly call: (ticket: Ticket) => void) {}

  /** Says whether it is this entity's turn. It stays so until `end`. */
  begin(stream: number): boolean {
    return (this.#current ??= stream) === stream
  }

  /** A crowd shares the time, so that many innocent suspects are soon through. */
  lengthMs(earlierTrials: number): number {
    const whole = TRIAL_MS[Math.min(earlierTrials, TRIAL_MS.length - 1)] ?? 0
    return Math.max(SHORTEST_MS, whole / (this.waiting.size + 1))
  }

  end(stream: number): void {
    if (this.#current !== stream) return
    this.#current = undefined
    this.#callNext()
  }

  wait(ticket: Ticket): void {
    this.waiting.set(ticket.stream, ticket)
    if (!this.#cancelCall) this.#callNext()
  }

  stop(): void {
    this.waiting.clear()
    this.#cancelCall?.()
  }

  #callNext(): void {
    this.#cancelCall?.()
    this.#cancelCall = undefined
    const [ticket] = this.waiting.values()
    if (!ticket || this.#current !== undefined) return
    this.waiting.delete(ticket.stream)
    // One that gets no slot, or has no work any more, must not hold up the rest.
    this.#cancelCall = systemClock.at(systemClock.now() + SHORTEST_MS, () => this.#callNext())
    this.call(ticket)
  }
}

import type { Clock } from '../../support/clock.js'

interface Timer {
  time: number
  callback: () => void
}

/** A clock that stands still until it is moved. */
export class ManualClock implements Clock {
  readonly #timers = new Set<Timer>()

  constructor(private time: number) {}

  now(): number {
    return this.time
  }

  at(time: number, callback: () => void): () => void {
    const timer = { time, callback }
    this.#timers.add(timer)
    if (time <= this.time) setImmediate(() => this.#fire(timer))
    return () => void this.#timers.delete(timer)
  }

  /** The time of the soonest timer. */
  get next(): number {
    let soonest = Infinity
    for (const { time } of this.#timers) soonest = Math.min(soonest, time)
    return soonest
  }

  /** Jumps forward, and fires what is then due. */
  moveTo(time: number): void {
    this.time = Math.max(this.time, time)
    const due = [...this.#timers].filter((timer) => timer.time <= this.time)
    for (const timer of due.sort((a, b) => a.time - b.time)) this.#fire(timer)
  }

  #fire(timer: Timer): void {
    if (this.#timers.delete(timer)) timer.callback()
  }
}

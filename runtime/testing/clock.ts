import type { Clock } from '../../support/clock.js'

interface Alarm {
  time: number
  callback: () => void
}

/** A clock that stands still until it is moved. */
export class ManualClock implements Clock {
  readonly #alarms = new Set<Alarm>()

  constructor(private time: number) {}

  now(): number {
    return this.time
  }

  at(time: number, callback: () => void): () => void {
    const alarm = { time, callback }
    this.#alarms.add(alarm)
    if (time <= this.time) setImmediate(() => this.#ring(alarm))
    return () => void this.#alarms.delete(alarm)
  }

  /** The time of the soonest alarm. */
  get next(): number {
    let soonest = Infinity
    for (const { time } of this.#alarms) soonest = Math.min(soonest, time)
    return soonest
  }

  /** Jumps forward, and rings what is then due. */
  moveTo(time: number): void {
    this.time = Math.max(this.time, time)
    const due = [...this.#alarms].filter((alarm) => alarm.time <= this.time)
    for (const alarm of due.sort((a, b) => a.time - b.time)) this.#ring(alarm)
  }

  #ring(alarm: Alarm): void {
    if (this.#alarms.delete(alarm)) alarm.callback()
  }
}

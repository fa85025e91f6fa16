/** Time, passed in so that a test can move it. */
export interface Clock {
  now(): number
  /** Calls back at `time` or later, never before. Gives a function that cancels the call. */
  at(time: number, callback: () => void): () => void
}

/** Timers do not count while a machine sleeps, so a long one checks the clock this often. */
const LONGEST_SLEEP_MS = 30_000

export const systemClock: Clock = {
  now: () => Date.now(),

  at(time, callback) {
    const sleep = () =>
      setTimeout(check, Math.max(0, Math.min(time - Date.now(), LONGEST_SLEEP_MS)))
    let timer = sleep()

    function check(): void {
      if (Date.now() >= time) callback()
      else timer = sleep()
    }
    return () => clearTimeout(timer)
  },
}

/** Resolves after the time, or as soon as the signal fires. */
export function sleep(clock: Clock, milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve()
    const cancel = clock.at(clock.now() + milliseconds, end)
    signal?.addEventListener('abort', end)

    function end(): void {
      cancel()
      signal?.removeEventListener('abort', end)
      resolve()
    }
  })
}

/** Resolves once the work has settled, however it ends, or after the time if that comes first. */
export function waitAtMost(clock: Clock, ms: number, work: Promise<unknown>): Promise<void> {
  const settled = new AbortController()
  void Promise.allSettled([work]).then(() => settled.abort())
  return sleep(clock, ms, settled.signal)
}

interface Timer {
  time: number
  callback: () => void
  cancel?: () => void
}

/** A clock that can be stopped. While it is, it holds no timer of the clock under it. */
export class PausableClock implements Clock {
  readonly #timers = new Set<Timer>()
  /** How far it is behind, and since when it has been stopped. */
  #behind = 0
  #pausedAt?: number

  constructor(private readonly clock: Clock) {}

  now(): number {
    return (this.#pausedAt ?? this.clock.now()) - this.#behind
  }

  at(time: number, callback: () => void): () => void {
    const timer: Timer = { time, callback }
    this.#timers.add(timer)
    if (this.#pausedAt === undefined) this.#arm(timer)
    return () => {
      this.#timers.delete(timer)
      timer.cancel?.()
    }
  }

  pause(): void {
    this.#pausedAt ??= this.clock.now()
    for (const { cancel } of this.#timers) cancel?.()
  }

  resume(): void {
    if (this.#pausedAt === undefined) return
    this.#behind += this.clock.now() - this.#pausedAt
    this.#pausedAt = undefined
    for (const timer of this.#timers) this.#arm(timer)
  }

  #arm(timer: Timer): void {
    timer.cancel = this.clock.at(timer.time + this.#behind, () => {
      this.#timers.delete(timer)
      timer.callback()
    })
  }
}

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

import type { Duration } from './durations.js'

/** How often to try something that throws. */
export interface RetryPolicy {
  /** Attempts in all, the first included. */
  maxAttempts: number
  /**
   * The pause between attempts: a fixed duration, `linear` (1 s, 2 s, 3 s), `exponential` (1 s,
   * 2 s, 4 s, up to 5 minutes; the default), or a function of the number of failed attempts.
   */
  backoff?: Duration | ((failures: number) => Duration)
}

export function backoffAfter({ backoff = 'exponential' }: RetryPolicy, failures: number): Duration {
  if (backoff === 'exponential') return doubled(1000, failures - 1, 300_000)
  if (backoff === 'linear') return 1000 * failures
  return typeof backoff === 'function' ? backoff(failures) : backoff
}

/** Exponential backoff: a pause that has been doubled this many times, up to a ceiling. */
export function doubled(firstMs: number, times: number, longestMs: number): number {
  return Math.min(firstMs * 2 ** times, longestMs)
}

/** Between half of a pause and all of it, so that those who failed together do not retry together. */
export function jittered(milliseconds: number): number {
  return milliseconds * (0.5 + Math.random() / 2)
}

import { parseDuration, type Duration } from './durations.js'
import { quote, WakelogError } from '../protocol/errors.js'
import { unknownKey } from './suggest.js'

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

export function checkRetryPolicy(policy: RetryPolicy, what: string): void {
  const problem = unknownKey(policy, ['maxAttempts', 'backoff'])
  if (problem) throw new WakelogError('INVALID_VALUE', `${what} has an ${problem}`)

  const { maxAttempts } = policy
  if (!(Number.isInteger(maxAttempts) || maxAttempts === Infinity) || maxAttempts < 1) {
    const message = `${what}.maxAttempts is ${quote(maxAttempts)}. Give a whole number, 1 or more.`
    throw new WakelogError('INVALID_VALUE', message)
  }
  if (typeof policy.backoff !== 'function') backoffMs(policy, 1, what)
}

export function backoffMs(policy: RetryPolicy, failures: number, what = 'retry'): number {
  const { backoff = 'exponential' } = policy
  if (backoff === 'exponential') return Math.min(1000 * 2 ** (failures - 1), 300_000)
  if (backoff === 'linear') return 1000 * failures
  const duration = typeof backoff === 'function' ? backoff(failures) : backoff
  return parseDuration(duration, `${what}.backoff`)
}

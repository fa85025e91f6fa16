import { quote, WakelogError } from '../../protocol/errors.js'
import { backoffMs, checkRetryPolicy, type RetryPolicy } from '../../protocol/retry.js'
import type { Value } from './call.js'
import type { StepContext } from './context-types.js'
import type { Journal } from './journal.js'

/** `ctx.step`. With a retry policy, each attempt is a step inside it and each pause a wait. */
export function runStep(
  journal: Journal,
  name: string,
  code: (step: StepContext) => unknown,
  retry?: RetryPolicy,
): Promise<Value> {
  if (typeof name !== 'string' || typeof code !== 'function') {
    const message = `A step takes a name and a function, and was given ${quote(name)}. Write ctx.step("charge", () => ...).`
    throw new WakelogError('INVALID_VALUE', message)
  }
  if (!retry) {
    return journal.step(name, ({ idempotencyKey, signal }) => code({ idempotencyKey, signal }))
  }

  checkRetryPolicy(retry, `The retry of the step ${quote(name)}`)
  const attempts = async ({ idempotencyKey, signal }: StepContext): Promise<Value> => {
    for (let failures = 1; ; failures++) {
      try {
        return await journal.step('attempt', () => code({ idempotencyKey, signal }))
      } catch (error) {
        if (failures >= retry.maxAttempts) throw error
        await journal.wait('backoff', { for: 'time', milliseconds: backoffMs(retry, failures) })
      }
    }
  }
  return journal.step(name, attempts, { resumable: true })
}

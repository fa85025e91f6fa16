import { deferred } from '../../../support/deferred.js'
import type { Duration } from '../../../support/durations.js'
import type { RetryPolicy } from '../../../support/retry.js'
import { backoffMs, checkRetryPolicy, optionalDuration } from '../../../protocol/values.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import { parseLimit, type LimitOptions } from '../../../protocol/work/permits.js'
import type { Value } from './call.js'
import type { Journal } from './journal.js'
import type { StepContext } from './step-work.js'
import { hashSource } from './traits.js'

/** How a step is run. */
export interface StepOptions {
  retry?: RetryPolicy
  /** An attempt that takes longer fails with `TIMEOUT`, and its signal fires. */
  timeout?: Duration
  /** Each attempt waits for a permit of this limit. */
  limit?: LimitOptions
}

type Code = (step: StepContext) => unknown

/** `ctx.step`. With a retry policy, each attempt is a step inside it and each pause a wait. */
export function runStep(
  journal: Journal,
  name: string,
  given: Code,
  { retry, timeout, limit: options }: StepOptions,
): Promise<Value> {
  if (typeof name !== 'string' || typeof given !== 'function') {
    const message = `A step takes a name and a function, and was given ${quote(name)}. Write ctx.step("charge", () => ...).`
    throw new WakelogError('INVALID_VALUE', message)
  }
  const timeoutMs = optionalDuration(timeout, '"timeout"')
  const timed = timeoutMs === undefined ? given : withTimeout(given, journal, name, timeoutMs)
  const code: Code = ({ idempotencyKey, signal }) =>
    journal.around({ kind: 'step', name }, () => timed({ idempotencyKey, signal }))
  const source = hashSource(given)
  const limit =
    options === undefined ? undefined : parseLimit(options, `The limit of the step ${quote(name)}`)
  if (!retry) return journal.step(name, code, { source, limit })

  checkRetryPolicy(retry, `The retry of the step ${quote(name)}`)
  const attempts = async (step: StepContext): Promise<Value> => {
    for (let failures = 1; ; failures++) {
      try {
        return await journal.step('attempt', () => code(step), { limit })
      } catch (error) {
        if (failures >= retry.maxAttempts) throw error
        await journal.wait('backoff', { for: 'time', milliseconds: backoffMs(retry, failures) })
      }
    }
  }
  return journal.step(name, attempts, { resumable: true, source })
}

function withTimeout(code: Code, journal: Journal, name: string, milliseconds: number): Code {
  return async ({ idempotencyKey }) => {
    const { clock } = journal
    const controller = new AbortController()
    const expiry = deferred<never>()
    const cancel = clock.at(clock.now() + milliseconds, () => {
      const message = `The step ${quote(name)} did not end within ${milliseconds} ms.`
      const error = new WakelogError('TIMEOUT', message)
      expiry.reject(error)
      controller.abort(error)
    })
    try {
      const signal = journal.addSignal(controller.signal)
      return await Promise.race([expiry.promise, code({ idempotencyKey, signal })])
    } finally {
      cancel()
    }
  }
}

import type { Clock } from '../../../support/clock.js'
import { backoffMs, checkRetryPolicy, parseDuration } from '../../../protocol/values.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Value } from './call.js'
import type { StepContext, StepOptions } from '../../authoring/context.js'
import type { Journal } from './journal.js'

type Code = (step: StepContext) => unknown

/** `ctx.step`. With a retry policy, each attempt is a step inside it and each pause a wait. */
export function runStep(
  journal: Journal,
  clock: Clock,
  name: string,
  given: Code,
  { retry, timeout }: StepOptions,
): Promise<Value> {
  if (typeof name !== 'string' || typeof given !== 'function') {
    const message = `A step takes a name and a function, and was given ${quote(name)}. Write ctx.step("charge", () => ...).`
    throw new WakelogError('INVALID_VALUE', message)
  }
  const timed =
    timeout === undefined
      ? given
      : withTimeout(given, journal, clock, name, parseDuration(timeout, '"timeout"'))
  const code: Code = (step) => journal.around({ kind: 'step', name }, () => timed(step))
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

function withTimeout(
  code: Code,
  journal: Journal,
  clock: Clock,
  name: string,
  milliseconds: number,
): Code {
  return async ({ idempotencyKey }) => {
    const controller = new AbortController()
    let cancel = () => {}
    const expiry = new Promise((_, reject) => {
      cancel = clock.at(clock.now() + milliseconds, () => {
        const error = new WakelogError(
          'TIMEOUT',
          `The step ${quote(name)} did not end within ${milliseconds} ms.`,
        )
        reject(error)
        controller.abort(error)
      })
    })
    try {
      return await Promise.race([
        expiry,
        code({ idempotencyKey, signal: journal.passOn(controller.signal) }),
      ])
    } finally {
      cancel()
    }
  }
}

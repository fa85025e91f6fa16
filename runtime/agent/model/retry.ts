/** Retries a failed model call after a durable backoff, and then moves on to the fallback models. */
import { hasCode, toFailure } from '../../../protocol/errors.js'
import { timelineChange, type PendingRetry } from '../../../protocol/log/timeline.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { backoffMs } from '../../../protocol/values.js'
import { millisecondsUntil } from '../../handler/permits/overload.js'
import { remainingModels, type ChosenModel } from '../providers/choose.js'
import { faultOf, spentOn } from '../providers/errors.js'
import { record, step, type Run } from '../run.js'

/** The fields that a failed attempt adds to its error, so that the journal keeps them. */
interface AttemptInfo {
  spentMs?: number
  /** Absent if the call is not to be retried. */
  pauseMs?: number
}

const DEFAULT_ATTEMPTS = 4
const MAX_BACKOFF_MS = 3_600_000

/**
 * Each attempt is a step. `models` has the model to ask, then its fallbacks. An error for which
 * `isRepeated` is true skips the fallbacks, because the caller will ask the same model again.
 */
export async function withRetries<Value>(
  run: Run,
  name: string,
  models: ChosenModel[],
  code: (model: ChosenModel) => Promise<Value>,
  isRepeated?: (error: unknown) => boolean,
): Promise<Value> {
  const { clock } = run.host

  async function attempt(model: ChosenModel, number: number) {
    const startedAt = clock.now()
    const shown = run.session.view.timeline('runs').get(run.id)
    const row = shown && { ...shown, retry: undefined }
    if (row && shown.retry) run.journal.emit([timelineChange('runs', row, 'update')])
    try {
      return { value: await code(model), spentMs: clock.now() - startedAt }
    } catch (error) {
      if (!(error instanceof Error)) throw error
      const pauseMs = backoffFor(run, error, number)
      // The row is written inside the step, so a replay of an older journal meets no new effect.
      if (row && pauseMs !== undefined) {
        const at = new Date(clock.now() + pauseMs).toISOString()
        const retry = { reason: reasonFor(error), at, attempt: number }
        record(run, 'runs', { ...row, retry }, 'update')
      }
      const info: AttemptInfo = { spentMs: clock.now() - startedAt, pauseMs }
      throw Object.assign(error, info)
    }
  }

  for (let number = 1; ; number++) {
    const left = remainingModels(models, run.abandoned)
    const [model, fallback] = left as [ChosenModel, ...ChosenModel[]]
    try {
      const options = { announce: true, keepEffects: true, limit: run.limit, makesRequests: true }
      const { value, spentMs } = await step(run, name, () => attempt(model, number), options)
      run.remainingMs -= spentMs
      return value
    } catch (error) {
      const { spentMs = 0, pauseMs } = error as AttemptInfo
      run.remainingMs -= spentMs
      run.result.usage = addUsage(run.result.usage, spentOn(error))
      if (pauseMs !== undefined) {
        await run.journal.wait('backoff', { for: 'time', milliseconds: pauseMs })
        continue
      }
      if (!fallback || hasCode(error, 'ERR_RUN_TIMEOUT') || faultOf(error).tooLong) throw error
      if (isRepeated?.(error)) throw error

      const { code: error_code, message } = toFailure(error, 'ERR_API')
      record(run, 'errors', {
        key: `${run.id}-fallback${run.abandoned.size}-${left.length}`,
        error_code,
        message: `Going on with ${fallback.model} in place of ${model.model}. ${message}`,
        run_id: run.id,
      })
      run.abandoned.add(model.id)
      number = 0
    }
  }
}

function reasonFor(error: Error): PendingRetry['reason'] {
  const { httpStatus } = faultOf(error)
  if (httpStatus === 429) return 'rate_limited'
  return httpStatus === 503 || httpStatus === 529 ? 'overloaded' : 'failed'
}

function backoffFor(run: Run, error: Error, attempt: number): number | undefined {
  const { retry = {} } = run.config
  const { httpStatus: status, retryable = false, retryAfter = '', tooLong } = faultOf(error)
  if (!retry || tooLong || hasCode(error, 'ERR_RUN_TIMEOUT')) return undefined

  const { maxAttempts = DEFAULT_ATTEMPTS, backoff, retryOn } = retry
  if (attempt >= maxAttempts) return undefined
  const failure = { ...toFailure(error, 'ERR_API'), status, retryable, attempt }
  if (!(retryOn?.(failure) ?? retryable)) return undefined

  const asked = millisecondsUntil(retryAfter, run.host.clock.now())
  if (asked !== undefined) return Math.min(asked, MAX_BACKOFF_MS)

  // Jitter keeps entities that failed together from retrying together.
  const jitter = backoff === undefined ? 1 - Math.random() / 4 : 1
  return Math.ceil(backoffMs({ maxAttempts, backoff }, attempt) * jitter)
}

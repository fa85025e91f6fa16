/** Stored rows as callers see them, without the engine's own fields. */
import type { Outcome } from '../../../protocol/api/entities.js'
import type { RequestInfo } from '../../../protocol/api/requests.js'
import type { WakeSteps } from '../../../protocol/api/steps.js'
import type { StoredRequest } from '../../store/records/tables.js'
import type { StepTimes, StoredOutcome } from '../../store/records/wakes.js'

export function outcomeInfo({ id, status, result, text, error }: StoredOutcome): Outcome {
  return { id, status, result, text, error }
}

export function requestInfo(stored: StoredRequest): RequestInfo {
  const { workspace, subject, lineage, waitKey, argsSchema, background, notifies, ...request } =
    stored
  return subject === undefined ? request : { ...request, owner: subject }
}

export function stepsInfo({ kept, count }: StepTimes = { kept: [], count: 0 }): WakeSteps {
  const steps = kept.map(([name, start, durationMs, failed]) => ({
    name,
    status: failed ? ('failed' as const) : ('completed' as const),
    startedAt: new Date(start).toISOString(),
    durationMs,
  }))
  return { steps, omitted: count - kept.length }
}

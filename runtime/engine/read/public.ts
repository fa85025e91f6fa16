/** Stored rows as callers see them, without the engine's own fields. */
import type { Outcome } from '../../../protocol/api/entities.js'
import type { RequestInfo } from '../../../protocol/api/requests.js'
import type { StoredOutcome, StoredRequest } from '../../store/records.js'

export function publicOutcome({ id, status, result, text, error }: StoredOutcome): Outcome {
  return { id, status, result, text, error }
}

export function publicRequest(stored: StoredRequest): RequestInfo {
  const { workspace, lineage, waitKey, argsSchema, ...request } = stored
  return request
}

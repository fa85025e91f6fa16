/** Requests. One is a row in the store, a row in the timeline, and the target of a wait. */
import { quote, WakelogError } from '../../../../protocol/errors.js'
import { sameJson, type JsonObject } from '../../../../support/json.js'
import { APPROVAL, type RequestStatus } from '../../../../protocol/api/requests.js'
import { validate } from '../../../../protocol/schema.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import type { Wait } from '../../../../protocol/work/commits.js'
import type { EntityRecord, StoredRequest } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'

/** Gives the request's id. */
export async function openRequest(
  draft: Draft,
  entity: EntityRecord,
  waitKey: string,
  { kind, payload, timeoutMs, argsSchema }: Extract<Wait, { for: 'request' }>,
): Promise<string> {
  const { workspace, path: entityUrl } = entity
  const lineage = [entityUrl]
  for (let parent = entity.parent; parent !== undefined;) {
    lineage.push(parent)
    parent = (await draft.entityAt({ workspace, path: parent }))?.parent
  }

  const id = `req-${entity.id}-${entity.head}`
  const expiresAt =
    timeoutMs === undefined ? undefined : new Date(draft.now + timeoutMs).toISOString()
  const times = { createdAt: draft.timestamp, expiresAt }
  saveRequest(
    draft,
    entity,
    {
      id,
      entityUrl,
      kind,
      payload,
      status: 'open',
      ...times,
      workspace,
      lineage,
      waitKey,
      argsSchema,
    },
    true,
  )
  return id
}

export async function closeRequest(
  draft: Draft,
  entity: EntityRecord,
  id: string,
  status: RequestStatus,
  answer?: JsonObject,
): Promise<void> {
  const request = await draft.get('requests', entity, id)
  if (request?.status === 'open') saveRequest(draft, entity, { ...request, status, answer })
}

export function saveRequest(
  draft: Draft,
  entity: EntityRecord,
  request: StoredRequest,
  isNew = false,
): void {
  const { id, kind, payload, status, answer, expiresAt } = request
  draft.put('requests', entity, id, request)
  const row = { key: id, kind, payload, status, answer, expires_at: expiresAt }
  draft.append(entity, timelineChange('requests', row, isNew ? 'insert' : 'update'))
}

/** Throws unless the answer may be given. The first answer counts, and may be given again. */
export function checkAnswer(request: StoredRequest, answer: JsonObject, now: number): void {
  const { id, status, kind, argsSchema, expiresAt } = request
  if (status === 'answered' && sameJson(request.answer, answer)) return

  const isLate = expiresAt !== undefined && Date.parse(expiresAt) <= now
  if (status !== 'open' || isLate) {
    const state =
      status === 'answered'
        ? 'has another answer already'
        : status === 'cancelled'
          ? 'was cancelled'
          : 'has expired'
    throw new WakelogError(
      'REQUEST_CLOSED',
      `The request ${id} ${state}. Run "agents requests" for the open ones.`,
    )
  }

  const isVerdict = answer.approved !== undefined
  if (isVerdict === 'result' in answer || (kind === APPROVAL && !isVerdict)) {
    const forms =
      kind === APPROVAL
        ? '{"approved": true or false}'
        : 'either {"result": ...} or {"approved": true or false}'
    throw new WakelogError(
      'INVALID_REQUEST',
      `The answer to a request of kind ${quote(kind)} is ${forms}.`,
    )
  }
  if (answer.args !== undefined && argsSchema)
    validate(argsSchema, answer.args, 'The edited "args"')
}

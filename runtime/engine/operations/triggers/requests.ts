/** Requests. Each is a row in the store, a row in the timeline, and a trigger. */
import { quote, WakelogError } from '../../../../protocol/errors.js'
import { sameJson, type JsonObject } from '../../../../support/json.js'
import { APPROVAL, type RequestStatus } from '../../../../protocol/api/requests.js'
import { validate } from '../../../../protocol/schema.js'
import { closeWaiting } from '../../../../protocol/log/endings.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import type { NewRequest } from '../../../../protocol/work/commits.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { StoredRequest } from '../../../store/records/tables.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { ancestorsOf } from '../lifecycle/tree.js'
import { enqueue, newWake, newWakeId, wakePayload } from '../mailbox/mailbox.js'
import { beginNotifying, reminderKey } from './reminders.js'

/** Stores a new request for the trigger with that key, and gives its id. */
export async function openRequest(
  draft: Draft,
  entity: EntityRecord,
  waitKey: string,
  { kind, payload, timeoutMs, argsSchema }: NewRequest,
  { requestListener }: Pick<OperationDeps, 'requestListener'>,
  background?: StoredRequest['background'],
): Promise<string> {
  const { workspace, subject, path: entityUrl } = entity
  const lineage = [entity, ...(await ancestorsOf(draft, entity))].map(({ path }) => path)

  const id = `req-${entity.id}-${entity.head}`
  const expiresAt =
    timeoutMs === undefined ? undefined : new Date(draft.now + timeoutMs).toISOString()
  const info = { id, entityUrl, kind, payload, status: 'open', createdAt: draft.timestamp } as const
  const notifies = requestListener?.wants(kind) || undefined
  const own = { workspace, subject, lineage, waitKey, argsSchema, background, notifies }
  saveRequest(draft, entity, { ...info, expiresAt, ...own }, true)
  if (notifies) beginNotifying(draft, entity, { request: id, sent: 0, failures: 0 })
  return id
}

/** Opens a request that outlives its wake. */
export async function openInBackground(
  draft: Draft,
  entity: EntityRecord,
  request: NewRequest,
  background: NonNullable<StoredRequest['background']>,
  deps: Pick<OperationDeps, 'requestListener'>,
): Promise<void> {
  const key = `request:${entity.head}`
  const id = await openRequest(draft, entity, key, request, deps, background)
  const dueAt = request.timeoutMs === undefined ? undefined : draft.now + request.timeoutMs
  draft.put('triggers', entity, key, { kind: 'request', id, dueAt })
}

export async function closeRequest(
  draft: Draft,
  entity: EntityRecord,
  id: string,
  status: RequestStatus,
  answered?: Pick<StoredRequest, 'answer' | 'answeredBy'>,
): Promise<void> {
  const request = await draft.get('requests', entity, id)
  if (request?.status !== 'open') return
  saveRequest(draft, entity, { ...request, status, ...answered })
  if (request.notifies) draft.delete('triggers', entity, reminderKey(id))
  if (!request.background) return

  const { row, principal } = request.background
  draft.delete('triggers', entity, request.waitKey)
  if (status === 'cancelled') return draft.append(entity, closeWaiting(row, status))
  const about = { id, kind: request.kind, status, ...answered, row }
  const payload = wakePayload(draft, { source: `request:${id}`, request: about })
  const cause = { type: 'wake', payload, ...(principal && { principal }) } as const
  enqueue(draft, entity, { ...newWake(newWakeId(draft), cause), row })
}

export function saveRequest(
  draft: Draft,
  entity: EntityRecord,
  request: StoredRequest,
  isNew = false,
): void {
  const { id, kind, payload, status, answer, answeredBy, expiresAt } = request
  draft.put('requests', entity, id, request)
  const row = { key: id, kind, payload, status, answer, answeredBy, expires_at: expiresAt }
  draft.append(entity, timelineChange('requests', row, isNew ? 'insert' : 'update'))
}

const whyClosed: Record<RequestStatus, string> = {
  answered: 'has another answer already',
  cancelled: 'was cancelled',
  expired: 'has expired',
  open: 'has expired',
}

/** Throws unless the answer may be given. The first answer counts, and repeating it is allowed. */
export function checkAnswer(request: StoredRequest, answer: JsonObject, now: number): void {
  const { id, status, kind, argsSchema, expiresAt } = request
  if (status === 'answered' && sameJson(request.answer, answer)) return

  const isLate = expiresAt !== undefined && Date.parse(expiresAt) <= now
  if (status !== 'open' || isLate) {
    const message = `The request ${id} ${whyClosed[status]}. Run "agents requests" for the open ones.`
    throw new WakelogError('REQUEST_CLOSED', message)
  }

  const isVerdict = answer.approved !== undefined
  if (isVerdict === 'result' in answer || (kind === APPROVAL && !isVerdict)) {
    const forms =
      kind === APPROVAL
        ? '{"approved": true or false}'
        : 'either {"result": ...} or {"approved": true or false}'
    const message = `The answer to a request of kind ${quote(kind)} is ${forms}.`
    throw new WakelogError('INVALID_REQUEST', message)
  }
  if (answer.args !== undefined && argsSchema)
    validate(argsSchema, answer.args, 'The edited "args"')
}

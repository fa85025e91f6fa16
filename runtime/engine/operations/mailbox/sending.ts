/** Messages from one entity to another. */
import { entityNotFound, fromFailure, hasCode, type Failure } from '../../../../protocol/errors.js'
import type { Json } from '../../../../support/json.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import { DEFAULT_MESSAGE_TYPE } from '../../../../protocol/log/wakes.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Draft } from '../../write/draft.js'
import { deliver } from './mailbox.js'
import type { OperationDeps } from '../deps.js'
import { checkLiving } from '../status.js'

export interface OutgoingMessage {
  url: string
  payload: Json
  type?: string
  id?: string
  afterMs?: number
  priority?: number
  /** Set if the target's schema, which is checked before the operation, has refused it. */
  refusal?: Failure
}

const refusalCodes = [
  'ENTITY_NOT_FOUND',
  'ENTITY_STOPPED',
  'MAILBOX_FULL',
  'SCHEMA_VALIDATION_FAILED',
] as const

/** Delivers a message. If its target refuses it, this writes nothing and gives the reason. */
export async function trySend(
  draft: Draft,
  sender: EntityRecord,
  { url, type, payload, id, afterMs, priority, refusal }: OutgoingMessage,
  deps: OperationDeps,
): Promise<Failure | undefined> {
  try {
    const target = await draft.entityAt({ workspace: sender.workspace, path: url })
    if (!target) throw entityNotFound(url)
    checkLiving(target)
    if (refusal) throw fromFailure(refusal)
    const messageType = type ?? DEFAULT_MESSAGE_TYPE
    const message = { id, from: sender.path, messageType, payload, priority }
    await deliver(draft, target, message, deps.limits, afterMs)
    if (!afterMs) deps.dispatchInline(target)
    return undefined
  } catch (error) {
    if (!hasCode(error, ...refusalCodes)) throw error
    return { code: error.code, message: `Not sent to ${url}. ${error.message}` }
  }
}

/** A message that its target refuses does not fail the sender's wake. It leaves an error row. */
export async function send(
  draft: Draft,
  sender: EntityRecord,
  message: OutgoingMessage,
  deps: OperationDeps,
  wakeId?: string,
): Promise<void> {
  const refusal = await trySend(draft, sender, message, deps)
  if (refusal) recordError(draft, sender, wakeId, refusal)
}

export function recordError(
  draft: Draft,
  entity: EntityRecord,
  wakeId: string | undefined,
  { code, message }: Failure,
): void {
  // The key includes the stream, since a fork copies errors whose offsets may recur in its own log.
  const key = `error-${entity.id}-${entity.head}`
  const row = { key, error_code: code, message, wake_id: wakeId }
  draft.append(entity, timelineChange('errors', row))
}

/** Messages from one entity to another. */
import {
  entityNotFound,
  entityStopped,
  fromFailure,
  hasCode,
  type Failure,
} from '../../../../protocol/errors.js'
import type { Json } from '../../../../support/json.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import { DEFAULT_MESSAGE_TYPE } from '../../../../protocol/log/wakes.js'
import type { EntityRecord } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import { deliver } from './mailbox.js'
import type { OperationDeps } from '../deps.js'

export interface Letter {
  url: string
  payload: Json
  type?: string
  id?: string
  afterMs?: number
  /** Why the target's schema refuses it. */
  refusal?: Failure
}

/** Gives the target, or why it refused. A refusal writes nothing. */
export async function trySend(
  draft: Draft,
  sender: EntityRecord,
  { url, type, payload, id, afterMs, refusal }: Letter,
  deps: OperationDeps,
): Promise<{ target: EntityRecord } | { refusal: Failure }> {
  try {
    const target = await draft.entityAt({ workspace: sender.workspace, path: url })
    if (!target) throw entityNotFound(url)
    if (target.stopped) throw entityStopped(url)
    if (refusal) throw fromFailure(refusal)
    const messageType = type ?? DEFAULT_MESSAGE_TYPE
    await deliver(
      draft,
      target,
      { id, from: sender.path, messageType, payload },
      deps.limits,
      afterMs,
    )
    if (!afterMs) deps.dispatchInline(target)
    return { target }
  } catch (error) {
    if (
      !hasCode(
        error,
        'ENTITY_NOT_FOUND',
        'ENTITY_STOPPED',
        'MAILBOX_FULL',
        'SCHEMA_VALIDATION_FAILED',
      )
    )
      throw error
    return { refusal: { code: error.code, message: `Not sent to ${url}. ${error.message}` } }
  }
}

/** A message that its target refuses does not fail the sender's wake. It leaves an error row. */
export async function send(
  draft: Draft,
  sender: EntityRecord,
  letter: Letter,
  deps: OperationDeps,
  wakeId?: string,
): Promise<void> {
  const sent = await trySend(draft, sender, letter, deps)
  if ('refusal' in sent) recordError(draft, sender, wakeId, sent.refusal)
}

export function recordError(
  draft: Draft,
  entity: EntityRecord,
  wakeId: string | undefined,
  { code, message }: Failure,
): void {
  // A fork has the errors of another stream, whose offsets may come again in its own.
  const key = `error-${entity.id}-${entity.head}`
  draft.append(
    entity,
    timelineChange('errors', { key, error_code: code, message, wake_id: wakeId }),
  )
}

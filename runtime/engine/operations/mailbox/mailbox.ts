/** An entity's queue of wakes. */
import { randomUUID } from 'node:crypto'
import type { Soon } from '../../../../support/deferred.js'
import { entityStopped } from '../../../../protocol/errors.js'
import { sizeOf } from '../../../../support/json.js'
import { overLimit, type Limits } from '../../../../protocol/limits.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import type { Cause, WakePayload } from '../../../../protocol/log/wakes.js'
import type { EntityRecord, Message, StoredOutcome, StoredWake } from '../../../store/records.js'
import { transition } from '../status.js'
import type { Draft } from '../../write/draft.js'

/** Puts a message in an entity's stream and mailbox, unless its id has been seen. Gives the id. */
export async function deliver(
  draft: Draft,
  entity: EntityRecord,
  message: Message,
  limits: Limits,
  afterMs = 0,
): Promise<string> {
  const { id = newWakeId(draft) } = message
  if (message.id !== undefined && (await draft.get('outcomes', entity, id))) return id

  if (entity.stopped) throw entityStopped(entity.path)
  if (entity.pending >= limits.mailbox) {
    throw overLimit(`The mailbox of ${entity.path} is full`, 'mailbox', limits)
  }
  if (entity.pendingBytes >= limits.mailboxBytes) {
    throw overLimit(`The mailbox of ${entity.path} is full`, 'mailboxBytes', limits)
  }

  if (afterMs === 0) {
    admit(draft, entity, id, message)
  } else {
    draft.put('outcomes', entity, id, { id, status: 'queued' })
    draft.put('triggers', entity, `message:${id}`, {
      kind: 'message',
      message: { ...message, id },
      dueAt: draft.now + afterMs,
    })
  }
  return id
}

/** Takes in a message that has been accepted, now or earlier. */
export function admit(draft: Draft, entity: EntityRecord, id: string, message: Message): void {
  const { from, messageType, payload, mode } = message
  const offset = entity.head
  const row = {
    key: id,
    from,
    payload,
    timestamp: draft.timestamp,
    message_type: messageType,
    mode,
  }
  draft.append(entity, timelineChange('inbox', row))
  enqueue(
    draft,
    entity,
    newWake(id, { type: 'message_received', from, messageType, payload }, offset),
  )
}

/** Queues a wake that no message is behind. Gives its number. */
export function enqueueWake(
  draft: Draft,
  entity: EntityRecord,
  fields: Partial<WakePayload> & { source: string },
): number {
  const payload = { timestamp: draft.timestamp, timeout: false, changes: [], ...fields }
  return enqueue(draft, entity, newWake(newWakeId(draft), { type: 'wake', payload }))
}

/** Changes a queued wake's payload, unless a handler may have seen it. Says whether it did. */
export async function amend(
  draft: Draft,
  entity: EntityRecord,
  number: number | undefined,
  change: (payload: WakePayload) => WakePayload | undefined,
): Promise<boolean> {
  if (number === undefined || number <= entity.first) return false
  const wake = await draft.get('mailbox', entity, number)
  const payload = wake?.cause.type === 'wake' ? change(wake.cause.payload) : undefined
  if (wake && payload)
    draft.put('mailbox', entity, number, { ...wake, cause: { type: 'wake', payload } })
  return payload !== undefined
}

/** A version 7 UUID. Ids in the order of time are added to an index at its end, on one page. */
export function newWakeId({ now }: Draft): string {
  const time = Math.floor(now).toString(16).padStart(12, '0')
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`
}

export function newWake(id: string, cause: Cause, causeOffset?: number): StoredWake {
  const bytes = cause.type === 'entity_created' ? 0 : sizeOf(cause.payload)
  return { id, cause, causeOffset, bytes, checkpoints: 0, failures: 0 }
}

/** Adds a wake at the back. Gives its number. */
export function enqueue(draft: Draft, entity: EntityRecord, wake: StoredWake): number {
  const number = entity.next++
  entity.pending++
  entity.pendingBytes += wake.bytes
  draft.add('mailbox', entity, number, draft.trace ? { ...wake, trace: draft.trace } : wake)
  draft.put('outcomes', entity, wake.id, { id: wake.id, status: 'queued', number })
  transition(draft, entity, 'enqueue')
  return number
}

export function firstWake(draft: Draft, entity: EntityRecord): Soon<StoredWake | undefined> {
  return entity.pending === 0 ? undefined : draft.get('mailbox', entity, entity.first)
}

/** Takes a wake out, wherever it stands. */
export async function dequeue(
  draft: Draft,
  entity: EntityRecord,
  number: number,
  wake: StoredWake,
): Promise<void> {
  draft.delete('mailbox', entity, number)
  entity.pending--
  entity.pendingBytes -= wake.bytes
  if (number !== entity.first) return draft.save(entity)

  entity.first = entity.pending === 0 ? entity.next : number + 1
  while (entity.pending > 0 && !(await firstWake(draft, entity))) entity.first++
  transition(draft, entity, 'end')
}

/** Records how far a wake has come, in the stream and in the index that answers for it. */
export function setOutcome(
  draft: Draft,
  entity: EntityRecord,
  outcome: StoredOutcome,
  operation: 'insert' | 'update',
): void {
  const { id, status, result, text, error } = outcome
  draft.put('outcomes', entity, id, outcome)
  const row = { key: id, status, result, text, error }
  draft.append(entity, timelineChange('outcomes', row, operation))
}

/** An entity's queue of wakes. */
import { randomUUID } from 'node:crypto'
import type { MaybePromise } from '../../../../support/deferred.js'
import { sizeOf } from '../../../../support/json.js'
import { overLimit, type Limits } from '../../../../protocol/limits.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import type { Cause, WakePayload } from '../../../../protocol/log/wakes.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Trigger } from '../../../store/records/triggers.js'
import type { Message, StoredOutcome, StoredWake } from '../../../store/records/wakes.js'
import type { Draft } from '../../write/draft.js'
import { checkLiving, transition } from '../status.js'
import { leadWithPriority, lowerPriority, raisePriority } from './priority.js'

/** How many steering messages an entity's record lists. */
const MOST_STEERS = 100

/** Accepts a message for now or for later, and gives its id. Idempotent: a known id is a no-op. */
export async function deliver(
  draft: Draft,
  entity: EntityRecord,
  message: Message,
  limits: Limits,
  afterMs = 0,
): Promise<string> {
  const { id = newWakeId(draft) } = message
  if (message.id !== undefined && (await draft.get('outcomes', entity, id))) return id

  checkLiving(entity)
  const { delayed = 0, delayedBytes = 0 } = entity
  const isFull = entity.pending + delayed >= limits.mailbox
  if (isFull || entity.pendingBytes + delayedBytes >= limits.mailboxBytes) {
    const limit = isFull ? 'mailbox' : 'mailboxBytes'
    throw overLimit(`The mailbox of ${entity.path} is full`, limit, limits)
  }

  if (afterMs === 0) {
    enqueueMessage(draft, entity, id, message)
  } else {
    const bytes = sizeOf(message.payload)
    entity.delayed = delayed + 1
    entity.delayedBytes = delayedBytes + bytes
    draft.save(entity)
    draft.put('outcomes', entity, id, { id, status: 'queued' })
    draft.put('triggers', entity, `message:${id}`, {
      kind: 'message',
      message: { ...message, id },
      bytes,
      dueAt: draft.now + afterMs,
    })
  }
  return id
}

/** Removes a message that was accepted for later, and gives it. */
export function takeDelayed(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  { message, bytes }: Extract<Trigger, { kind: 'message' }>,
): Message & { id: string } {
  draft.delete('triggers', entity, key)
  if (bytes !== undefined) {
    entity.delayed = (entity.delayed ?? 0) - 1
    entity.delayedBytes = (entity.delayedBytes ?? 0) - bytes
    draft.save(entity)
  }
  return { ...message, id: message.id ?? key }
}

/** Appends an accepted message to the inbox, and queues its wake. */
export function enqueueMessage(
  draft: Draft,
  entity: EntityRecord,
  id: string,
  message: Message,
): void {
  const { from, sentBy, principal, messageType, payload, mode } = message
  const cause: Cause = { type: 'message_received', from, messageType, payload }
  if (principal) cause.principal = principal
  const wake = newWake(id, cause, entity.head)
  if (message.priority !== undefined) wake.priority = message.priority
  const { timestamp } = draft
  const row = { key: id, from, sentBy, payload, timestamp, message_type: messageType, mode }
  draft.append(entity, timelineChange('inbox', row))
  const number = enqueue(draft, entity, wake)
  if (mode === 'steer' && number > entity.first) {
    const waiting = entity.steers?.filter((each) => each > entity.first) ?? []
    entity.steers = [...waiting.slice(1 - MOST_STEERS), number]
  }
}

/** Queues a wake for a schedule or a subscription. Gives its number in the mailbox. */
export function enqueueWake(
  draft: Draft,
  entity: EntityRecord,
  fields: Partial<WakePayload> & { source: string },
): number {
  const payload = wakePayload(draft, fields)
  return enqueue(draft, entity, newWake(newWakeId(draft), { type: 'wake', payload }))
}

export function wakePayload(
  { timestamp }: Draft,
  fields: Partial<WakePayload> & { source: string },
): WakePayload {
  return { timestamp, timeout: false, changes: [], ...fields }
}

/** Changes a queued wake's payload, unless a handler may have seen it. Says whether it did. */
export async function updateQueuedWake(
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
  const hex = (number: number, digits: number) =>
    Math.floor(number).toString(16).padStart(digits, '0')
  return `${hex(now / 0x10000, 8)}-${hex(now % 0x10000, 4)}-7${randomUUID().slice(15)}`
}

export function newWake(id: string, cause: Cause, causeOffset?: number): StoredWake {
  const bytes = cause.type === 'entity_created' ? 0 : sizeOf(cause.payload)
  return { id, cause, causeOffset, bytes, checkpoints: 0, failures: 0 }
}

/** Adds a wake at the back of the mailbox. Gives its number there. */
export function enqueue(draft: Draft, entity: EntityRecord, wake: StoredWake): number {
  const number = entity.next++
  if (entity.parent !== undefined && senderOf(entity, wake) === entity.parent)
    entity.lastFromParent = number
  if (entity.spawnPriority) wake = { ...wake, priority: wake.priority ?? entity.spawnPriority }
  raisePriority(entity, number, wake.priority)
  entity.pending++
  entity.pendingBytes += wake.bytes
  draft.add('mailbox', entity, number, draft.trace ? { ...wake, trace: draft.trace } : wake)
  draft.put('outcomes', entity, wake.id, { id: wake.id, status: 'queued', number })
  transition(draft, entity, 'enqueue')
  return number
}

/** Who asked for a wake: the sender of its message, or the parent of a new child. */
export function senderOf(entity: EntityRecord, { cause }: StoredWake): string | undefined {
  if (cause.type === 'entity_created') return entity.parent
  return cause.type === 'message_received' ? cause.from : undefined
}

/** Puts a wake that goes on with a journal at the front, under a number below the first's. */
export function enqueueFirst(
  draft: Draft,
  entity: EntityRecord,
  number: number,
  wake: StoredWake,
): void {
  entity.first = number
  leadWithPriority(entity, wake.priority)
  entity.pending++
  entity.pendingBytes += wake.bytes
  draft.put('mailbox', entity, number, wake)
  transition(draft, entity, 'enqueue')
  transition(draft, entity, 'begin')
}

export function headWake(draft: Draft, entity: EntityRecord): MaybePromise<StoredWake | undefined> {
  return entity.pending === 0 ? undefined : draft.get('mailbox', entity, entity.first)
}

/** Removes a wake from the mailbox, whether it is the first or a later one. */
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
  // Only a mailbox with gaps is searched, since the next wake may be large.
  while (entity.first + entity.pending < entity.next && !(await headWake(draft, entity)))
    entity.first++
  lowerPriority(entity)
  transition(draft, entity, 'end')
}

/** Records a wake's status, in the stream and in the `outcomes` table, where its id finds it. */
export function setOutcome(
  draft: Draft,
  entity: EntityRecord,
  outcome: StoredOutcome,
  operation: 'insert' | 'update',
): void {
  const { id, status, result, text, error, forOwner, withdrawn } = outcome
  draft.put('outcomes', entity, id, outcome)
  const row = { key: id, status, result, text, error, forOwner, withdrawn }
  draft.append(entity, timelineChange('outcomes', row, operation))
}

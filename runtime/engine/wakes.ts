/** The life of a wake after it is queued: taken up, waiting, ended. */
import type { Outcome } from '../../protocol/entities.js'
import type { Failure, WakelogError } from '../../protocol/errors.js'
import { timelineChange } from '../../protocol/timeline.js'
import { closeUnfinished } from '../../protocol/unfinished.js'
import type { Checkpoint } from '../../protocol/work.js'
import type { EntityRecord, StoredWake } from '../store/records.js'
import type { Draft } from './draft.js'
import { readEvents } from './log.js'
import { dequeue, setOutcome } from './mailbox.js'
import { clearWaits } from './waits.js'

/** A wake that no message is behind enters the stream when it is taken up. */
export function announce(draft: Draft, entity: EntityRecord, wake: StoredWake): StoredWake {
  if (wake.cause.type !== 'wake' || wake.causeOffset !== undefined) return wake
  const causeOffset = entity.head
  draft.append(entity, timelineChange('wakes', { key: wake.id, ...wake.cause.payload }))
  return { ...wake, causeOffset }
}

export async function readJournal(draft: Draft, entity: EntityRecord): Promise<Checkpoint[]> {
  const rows = await draft.list('journal', entity)
  return rows.sort((a, b) => Number(a.key) - Number(b.key)).map((row) => row.value)
}

export function addCheckpoint(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  checkpoint: Omit<Checkpoint, 'offset'>,
): StoredWake {
  draft.put('journal', entity, wake.checkpoints, { ...checkpoint, offset: entity.head })
  return { ...wake, checkpoints: wake.checkpoints + 1 }
}

export function recordError(
  draft: Draft,
  entity: EntityRecord,
  wakeId: string,
  { code, message }: Failure,
): void {
  const key = `error-${entity.head}`
  draft.append(
    entity,
    timelineChange('errors', { key, error_code: code, message, wake_id: wakeId }),
  )
}

/** Ends the first wake of a mailbox, and with it everything that it had begun. */
export async function endWake(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  outcome: Omit<Outcome, 'id'>,
): Promise<void> {
  const number = entity.first
  if (wake.begunAt !== undefined) await closeOpenRows(draft, entity, wake.begunAt, outcome)
  if (wake.hasWaits) await clearWaits(draft, entity)

  const keepsJournal = outcome.status === 'failed' && wake.checkpoints > 0
  const journal = keepsJournal ? await readJournal(draft, entity) : []
  for (let index = 0; index < wake.checkpoints; index++) draft.delete('journal', entity, index)

  const failed = outcome.status === 'failed' ? { wake, journal } : undefined
  const operation = wake.begunAt === undefined ? 'insert' : 'update'
  setOutcome(draft, entity, { id: wake.id, ...outcome, number, failed }, operation)
  await dequeue(draft, entity, number, wake)
}

/** Ends the first wake from outside. Its handler, if it is in memory, can commit nothing more. */
export async function cancelWake(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  reason: WakelogError,
): Promise<void> {
  const error = { code: reason.code, message: reason.message }
  await endWake(draft, entity, announce(draft, entity, wake), { status: 'cancelled', error })
  draft.notices.push({ kind: 'interrupted', stream: entity.id, wakeId: wake.id, reason })
}

async function closeOpenRows(
  draft: Draft,
  entity: EntityRecord,
  since: number,
  { status }: Pick<Outcome, 'status'>,
): Promise<void> {
  const events = await readEvents(draft.stored, entity.id, since, entity.head, draft.tail(entity))
  const changes = closeUnfinished(events, status === 'failed' ? 'failed' : 'cancelled')
  for (const change of changes) draft.append(entity, change)
}

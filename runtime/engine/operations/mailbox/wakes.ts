/** The life of a wake after it is queued: started, checkpointed, ended. */
import type { Outcome } from '../../../../protocol/api/entities.js'
import type { WakelogError } from '../../../../protocol/errors.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import { closeUnfinished } from '../../../../protocol/log/endings.js'
import type { Checkpoint } from '../../../../protocol/work/commits.js'
import type { EntityRecord, StoredWake } from '../../../store/records.js'
import { releaseWaiters } from '../triggers/entity-waits.js'
import type { Draft } from '../../write/draft.js'
import { readJournal } from '../../read/claims.js'
import { readEvents } from '../../read/log.js'
import { dequeue, setOutcome } from './mailbox.js'
import { report } from './reports.js'
import { clearWaits } from '../triggers/waits.js'

/** Appends the `wakes` row of a schedule's or subscription's wake, which has none while queued. */
export function appendCause(draft: Draft, entity: EntityRecord, wake: StoredWake): StoredWake {
  if (wake.cause.type !== 'wake' || wake.causeOffset !== undefined) return wake
  const causeOffset = entity.head
  draft.append(entity, timelineChange('wakes', { key: wake.id, ...wake.cause.payload }))
  return { ...wake, causeOffset }
}

export function addCheckpoint(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  checkpoint: Omit<Checkpoint, 'offset'>,
): StoredWake {
  draft.put('journal', entity, wake.checkpoints, { offset: entity.head, ...checkpoint })
  return { ...wake, checkpoints: wake.checkpoints + 1 }
}

interface EndOptions {
  /** Where the stream ended before this commit. */
  since?: number
  /** Entities that are being cancelled or stopped too, and so must not be woken by the report. */
  quiet?: ReadonlySet<number>
}

/** Ends the first wake: closes its rows and waits, stores its outcome, and tells those who wait. */
export async function endWake(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  outcome: Omit<Outcome, 'id'>,
  { since = entity.head, quiet }: EndOptions = {},
): Promise<void> {
  const tail = draft.tail(entity)
  const start = entity.begun ? (wake.begunAt ?? since) : since
  const events =
    start >= tail.from
      ? tail.events.slice(start - tail.from)
      : await readEvents(draft.stored, entity.id, start, entity.head, tail)

  const hasFailed = outcome.status === 'failed'
  if (entity.begun) {
    for (const change of closeUnfinished(events, hasFailed ? 'failed' : 'cancelled'))
      draft.append(entity, change)
  }
  if (wake.hasWaits) await clearWaits(draft, entity)

  const journal = hasFailed && wake.checkpoints > 0 ? await readJournal(draft, entity, wake) : []
  for (let index = 0; index < wake.checkpoints; index++) draft.delete('journal', entity, index)

  const joined = wake.joined ?? []
  const ended = { offset: entity.head + joined.length + 1, version: entity.version }
  for (const id of joined) setOutcome(draft, entity, { id, ...outcome, ended }, 'update')
  const failed = hasFailed ? { wake, journal: wake.earlier ?? journal } : undefined
  const operation = wake.begunAt === undefined ? 'insert' : 'update'
  setOutcome(draft, entity, { id: wake.id, ...outcome, ended, failed }, operation)
  entity.lastEnded = wake.id
  if (hasFailed) entity.lastFailed = wake.id
  await dequeue(draft, entity, entity.first, wake)

  await report(draft, entity, wake, outcome, { events, quiet })
  if (wake.waiters) await releaseWaiters(draft, entity, wake.waiters, outcome)
}

/** Ends the first wake from outside. Its handler, if it is in memory, can commit nothing more. */
export async function cancelWake(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  reason: WakelogError,
  quiet?: ReadonlySet<number>,
): Promise<void> {
  const { code, message } = reason
  const outcome = { status: 'cancelled', error: { code, message } } as const
  await endWake(draft, entity, appendCause(draft, entity, wake), outcome, { quiet })
  draft.notices.push({ kind: 'interrupted', stream: entity.id, wakeId: wake.id, reason })
  if (entity.pausedBy) {
    const message = `The wake that paused ${entity.path} was cancelled. Run "agents resume ${entity.path}" to go on.`
    entity.pausedBy = { code: 'CANCELLED', message }
  }
}

/** The life of a wake after it is queued: started, checkpointed, ended. */
import type { Outcome } from '../../../../protocol/api/entities.js'
import { WakelogError } from '../../../../protocol/errors.js'
import type { Limits } from '../../../../protocol/limits.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import { closeUnfinished, closeWaiting, summarise } from '../../../../protocol/log/endings.js'
import type { Checkpoint } from '../../../../protocol/work/commits.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { StoredOutcome, StoredWake } from '../../../store/records/wakes.js'
import { releaseWaiters } from '../triggers/entity-waits.js'
import type { Draft } from '../../write/draft.js'
import { readJournal } from '../../read/claims.js'
import { summaryOf } from '../../read/failures.js'
import { DEADLINE_KEY, queueCleanups, recordSkipped } from './cleanups.js'
import { dequeue, setOutcome } from './mailbox.js'
import { report, type Quiet } from './reports.js'
import { readRunRanges } from './run-ranges.js'
import { withUntakenReplies } from '../triggers/results.js'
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

/** Adds an empty checkpoint, which moves a replay of the journal to the present. */
export function catchUp(draft: Draft, entity: EntityRecord, wake: StoredWake): StoredWake {
  return addCheckpoint(draft, entity, wake, { entries: [], effects: {} })
}

interface EndOptions {
  /** Where the stream ended before this commit. */
  since?: number
  quiet?: Quiet
  /** The wake's number in the mailbox, if it is not the first. */
  number?: number
  keepsJournal?: boolean
  /** Of the error that it has failed with. */
  stack?: string
}

/** Ends a wake: closes its rows and waits, stores its outcome, and tells those who wait. */
export async function endWake(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  outcome: Omit<Outcome, 'id'> & Pick<StoredOutcome, 'withdrawn'>,
  { since = entity.head, quiet, number = entity.first, keepsJournal, stack }: EndOptions = {},
): Promise<void> {
  const hasBegun = entity.begun && number === entity.first
  const tail = draft.tail(entity)
  const start = hasBegun ? (wake.begunAt ?? since) : since
  const events =
    start >= tail.from
      ? tail.events.slice(start - tail.from)
      : await readRunRanges(draft, entity, start)
  if (hasBegun) entity.runRanges = undefined

  const hasFailed = outcome.status === 'failed'
  const why = hasFailed ? 'failed' : 'cancelled'
  if (hasBegun) for (const change of closeUnfinished(events, why)) draft.append(entity, change)
  const { row } = wake
  if (row && !events.some(({ type, key }) => type === row.type && key === row.key))
    draft.append(entity, closeWaiting(row, why))
  const failed = hasFailed && !wake.cancelled ? await forRetry(draft, entity, wake) : undefined
  if (wake.hasWaits) await clearWaits(draft, entity)
  if (!keepsJournal) {
    for (let index = 0; index < wake.checkpoints; index++) draft.delete('journal', entity, index)
  }
  if (wake.cancelled) {
    draft.delete('triggers', entity, DEADLINE_KEY)
    return dequeue(draft, entity, number, wake)
  }

  const joined = wake.joined ?? []
  const ended = { offset: entity.head + joined.length + 1, version: entity.version }
  const forOwner = isForOwner(entity, wake) || undefined
  for (const id of joined) setOutcome(draft, entity, { id, ...outcome, forOwner, ended }, 'update')
  const operation = wake.begunAt === undefined ? 'insert' : 'update'
  const stored = { id: wake.id, ...outcome, forOwner, ended, failed, steps: wake.steps }
  setOutcome(draft, entity, stored, operation)
  if (failed) {
    const inRun = summarise(events).at(-1)?.status === 'failed' || undefined
    draft.put('failures', entity, wake.id, {
      at: draft.now,
      stack,
      inRun,
      summary: summaryOf(stored),
    })
  }
  if (outcome.status === 'completed' && outcome.text !== undefined) entity.answeredAt = ended.offset
  if (!outcome.withdrawn) entity.lastEnded = wake.id
  if (hasFailed) entity.lastFailed = wake.id
  await dequeue(draft, entity, number, wake)

  await report(draft, entity, wake, outcome, { events, quiet })
  if (wake.waiters) await releaseWaiters(draft, entity, wake.waiters, outcome)
}

function isForOwner({ subject }: EntityRecord, { cause }: StoredWake): boolean {
  return subject !== undefined && cause.principal?.subject === subject
}

async function forRetry(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
): Promise<StoredOutcome['failed']> {
  const journal = wake.checkpoints > 0 ? await readJournal(draft, entity, wake) : wake.earlier
  return { wake: await withUntakenReplies(draft, entity, wake), journal: journal ?? [] }
}

/** Ends a wake from outside, and queues its clean-ups. Its handler can commit nothing more. */
export async function cancelWake(
  draft: Draft,
  entity: EntityRecord,
  found: StoredWake,
  reason: WakelogError,
  limits: Limits,
  { quiet, number = entity.first }: Pick<EndOptions, 'quiet' | 'number'> = {},
): Promise<void> {
  const { code, message } = reason
  const outcome = { status: 'cancelled', error: { code, message } } as const
  const wake = appendCause(draft, entity, found)
  const { start = entity.head, firstWake = !entity.worked, cleanups = [] } = wake
  // A retry's journal is restored by its claim. Until then it stands as it did when it failed.
  const cleansUp = cleanups.length > 0 && !wake.earlier
  if (cleanups.length > 0 && !cleansUp)
    recordSkipped(draft, entity, wake, 'the wake had failed, and its retry had not begun.')

  await endWake(draft, entity, wake, outcome, { quiet, number, keepsJournal: cleansUp })
  draft.notices.push({ kind: 'interrupted', stream: entity.id, wakeId: wake.id, reason })
  if (cleansUp) {
    const caughtUp = catchUp(draft, entity, { ...wake, start, firstWake })
    queueCleanups(draft, entity, number, caughtUp, limits)
  }
}

/** Gives up on a clean-up wake. `why` is the end of a sentence. */
export async function abandonWake(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  why: string,
): Promise<void> {
  recordSkipped(draft, entity, wake, why)
  await endWake(draft, entity, wake, { status: 'cancelled' })
  const reason = new WakelogError('CANCELLED', `The clean-ups were abandoned, because ${why}`)
  draft.notices.push({ kind: 'interrupted', stream: entity.id, wakeId: wake.id, reason })
}

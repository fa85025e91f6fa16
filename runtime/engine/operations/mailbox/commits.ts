/** Applies a handler's commits: its checkpoints, and its ending. */
import { WakelogError } from '../../../../protocol/errors.js'
import type { Commit, Effect, Ending } from '../../../../protocol/work/commits.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import { publicWakeId, type StoredWake } from '../../../store/records/wakes.js'
import { beginWait } from '../triggers/entity-waits.js'
import type { Draft } from '../../write/draft.js'
import type { Tail } from '../../../../protocol/log/events.js'
import { Conflict } from '../../write/writer.js'
import { applyEffects } from '../effects.js'
import { resolveShared } from '../shared.js'
import { dropLease, type FencingToken } from './leases.js'
import { endCleanups } from '../lifecycle/cleanups.js'
import { stopEntity } from '../lifecycle/sweep.js'
import { headWake, setOutcome } from './mailbox.js'
import type { OperationDeps } from '../deps.js'
import { changePermit } from '../permits/granting.js'
import { lapsePermits } from '../permits/releasing.js'
import { transition } from '../status.js'
import { recordError } from './sending.js'
import { withStepTimes } from './step-times.js'
import { BACKOFF_KEY, setParked, takeWait } from '../triggers/waits.js'
import { addCheckpoint, appendCause, endWake } from './wakes.js'

/** Where a stream stands after a commit. */
export interface Committed {
  offset: number
  tail: Tail
}

export interface NumberedCommit extends Commit {
  /** Counts an entity's commits from 1, which makes one idempotent if it is sent again. */
  number: number
  /** How many settled waits the handler had heard of. */
  settled: number
}

/** Applies a commit in the middle of a wake. */
export async function applyCommit(
  draft: Draft,
  token: FencingToken,
  commit: NumberedCommit,
  deps: OperationDeps,
): Promise<Committed | Conflict> {
  const { entity, wake: found } = await fence(draft, token)
  if ((entity.commits ?? 0) >= commit.number) {
    return { offset: entity.committedAt ?? entity.head, tail: draft.tail(entity) }
  }

  const effects = await resolveShared(draft, entity, commit.effects, deps.views)
  if (effects instanceof Conflict) return effects

  let wake = begin(draft, entity, found, token)
  wake = (await applyEffects(draft, entity, effects, deps, wake)) ?? wake

  for (const key of commit.taken ?? []) await takeWait(draft, entity, key)
  for (const wait of commit.waits ?? []) await beginWait(draft, entity, wake, wait, deps)
  for (const change of commit.permits ?? []) await changePermit(draft, entity, wake, change)
  if (commit.waits?.length || (commit.permits && !wake.hasWaits)) wake = { ...wake, hasWaits: true }
  if (commit.steps) wake = { ...wake, steps: withStepTimes(wake.steps, commit.steps) }
  if (commit.cleanups) wake = { ...wake, cleanups: commit.cleanups }

  await setParked(draft, entity, commit.parked === true && commit.settled === entity.settled)
  // A parked entity no longer counts against its type's concurrency, so it must be claimed anew.
  if (entity.parked && token.node && deps.handlers.concurrency(entity) < Infinity) {
    dropLease(draft, entity, token.node)
  }
  if (commit.checkpoint) {
    const { start, firstWake } = token
    wake = addCheckpoint(draft, entity, { ...wake, start, firstWake }, commit.checkpoint)
    entity.worked = true
  }
  // A wake that waits for a permit with no journal will start afresh, at a time of its own.
  if (entity.parked && wake.checkpoints === 0) wake = { ...wake, startedAt: undefined }

  // The mailbox row holds the whole message, so a commit that has not changed it skips the write.
  if (wake !== found) draft.put('mailbox', entity, entity.first, wake)
  entity.commits = commit.number
  entity.committedAt = entity.head
  draft.save(entity)
  return { offset: entity.head, tail: draft.tail(entity) }
}

/** Applies a handler's last commit. `more` says whether the entity has another wake to run. */
export async function applyEnding(
  draft: Draft,
  token: FencingToken,
  given: Effect[],
  ending: Ending,
  deps: OperationDeps,
): Promise<(Committed & { more: boolean }) | Conflict> {
  const { entity, wake: found } = await fence(draft, token)
  const effects = await resolveShared(draft, entity, given, deps.views)
  if (effects instanceof Conflict) return effects

  const since = entity.head
  const ends = endsWake(entity, found, ending)
  let wake = ends ? appendCause(draft, entity, found) : begin(draft, entity, found, token)

  wake = (await applyEffects(draft, entity, effects, deps, wake)) ?? wake
  if (ending.status === 'completed' || effects.length > 0) entity.worked = true
  if (ending.status !== 'completed' && !ending.recorded) {
    recordError(draft, entity, publicWakeId(wake), ending.error)
  }
  if ('rerun' in ending && ending.rerun.length > 0) {
    wake = addCheckpoint(draft, entity, wake, { entries: [], effects: {}, rerun: ending.rerun })
  }

  if (ends && wake.cancelled) {
    const status = ending.status === 'completed' ? 'completed' : 'failed'
    await endCleanups(draft, entity, wake, status, deps)
  } else {
    await actOn(
      draft,
      entity,
      ending.status === 'failed' ? withStart(wake, token) : wake,
      ending,
      since,
    )
  }

  if (ends && wake.stop !== undefined) await stopEntity(draft, entity, wake.stop, deps)
  const more = entity.status === 'running'
  if (!more) dropLease(draft, entity, token.node)
  return { offset: entity.head, tail: draft.tail(entity), more }
}

/** Clean-ups are never retried. Nor do they pause an entity that is killed, or pause for crashes. */
function endsWake(entity: EntityRecord, wake: StoredWake, ending: Ending): boolean {
  if (ending.status === 'completed' || ending.status === 'failed') return true
  if (!wake.cancelled) return false
  return ending.status === 'retrying' || !!entity.stopping || ending.error.code === 'WAKE_PARKED'
}

/** Ends the wake, has it retried, or pauses its entity. The stream ended at `since` before. */
async function actOn(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  ending: Ending,
  since: number,
): Promise<void> {
  switch (ending.status) {
    case 'completed':
      await endWake(draft, entity, wake, ending, { since })
      break
    case 'failed': {
      const { status, error, text, stack } = ending
      await endWake(draft, entity, wake, { status, error, text }, { since, stack })
      break
    }
    case 'retrying':
      if (wake.hasWaits) await lapsePermits(draft, entity)
      wake = { ...wake, failures: wake.failures + 1, backingOff: true, hasWaits: true }
      // With no journal there is nothing to replay, so the next attempt has a time of its own.
      if (wake.checkpoints === 0) wake.startedAt = undefined
      draft.put('mailbox', entity, entity.first, wake)
      draft.put('triggers', entity, BACKOFF_KEY, {
        kind: 'backoff',
        dueAt: draft.now + ending.afterMs,
      })
      await setParked(draft, entity, true)
      break
    case 'stuck':
      if (wake.hasWaits) await lapsePermits(draft, entity)
      draft.put('mailbox', entity, entity.first, wake)
      entity.pausedBy = ending.error
      transition(draft, entity, 'pause')
      break
  }
}

/** Gives the entity and its first wake. Throws if the token is stale, so nothing is committed. */
async function fence(
  draft: Draft,
  token: FencingToken,
): Promise<{ entity: EntityRecord; wake: StoredWake }> {
  const entity = await draft.entity(token.stream)
  const wake = entity && (await headWake(draft, entity))
  if (!entity || wake?.id !== token.wakeId || entity.owner !== token.node) throw fenced()
  // A claim is not stored, so before the first commit retention may drop the events at its start.
  if (wake.start === undefined && token.start < (entity.trimmedTo ?? 0)) throw fenced()
  return { entity, wake }
}

export function fenced(): WakelogError {
  const message = 'The wake has ended or moved, so its handler can commit nothing more.'
  return new WakelogError('FENCED', message)
}

/** A wake shows as `running` from its first commit, unless that is also its last. */
function begin(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  token: FencingToken,
): StoredWake {
  if (entity.begun) return withStart(wake, token)
  transition(draft, entity, 'begin')
  entity.runRanges = []
  // `begunAt` is an offset. Until a checkpoint stores `start`, retention keeps the events from it.
  const begunAt = wake.start === undefined ? token.start : entity.head
  const withCause = appendCause(draft, entity, wake)
  const outcome = { id: wake.id, status: 'running', number: entity.first } as const
  setOutcome(draft, entity, outcome, wake.begunAt === undefined ? 'insert' : 'update')
  return { ...withCause, begunAt, startedAt: token.startedAt }
}

function withStart(wake: StoredWake, { startedAt }: FencingToken): StoredWake {
  return wake.startedAt === undefined ? { ...wake, startedAt } : wake
}

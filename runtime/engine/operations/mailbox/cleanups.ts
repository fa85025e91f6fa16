/**
 * Clean-up wakes. A cancel ends its wake in one commit. If that wake has clean-ups, its journal is
 * kept, and passes to a new wake at the front of the mailbox, which replays it and then runs them.
 *
 * Invariants:
 * 1. A clean-up wake is always the first, counts as begun, and has a deadline unless it is paused.
 * 2. Its id and its mailbox number differ from the cancelled wake's, so the cancelled handler is
 *    fenced, and a node that sees only the entity's record notices the cancel.
 * 3. It has no outcome, report or waiter. The cancelled wake has had those.
 */
import type { Limits } from '../../../../protocol/limits.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import { publicWakeId, type StoredWake } from '../../../store/records/wakes.js'
import type { Draft } from '../../write/draft.js'
import { enqueueFirst, newWakeId } from './mailbox.js'
import { recordError } from './sending.js'

export const DEADLINE_KEY = 'cleanup'

/** Queues the clean-ups of a wake that has just been cancelled, and had that mailbox number. */
export function queueCleanups(
  draft: Draft,
  entity: EntityRecord,
  number: number,
  cancelled: StoredWake,
  limits: Limits,
): void {
  const { id, cause, causeOffset, trace, bytes, start, firstWake, startedAt } = cancelled
  const { checkpoints, failures, journalVersion, accepted, priority, cleanups = [] } = cancelled
  enqueueFirst(draft, entity, number - 1, {
    ...{ cause, causeOffset, trace, bytes, start, firstWake, startedAt },
    ...{ checkpoints, failures, journalVersion, accepted, priority },
    id: newWakeId(draft),
    begunAt: entity.head,
    cancelled: { id, checkpoints, cleanups },
  })
  armDeadline(draft, entity, limits)
}

/** Gives the clean-ups their full time, from now. */
export function armDeadline(draft: Draft, entity: EntityRecord, { cleanupMs }: Limits): void {
  draft.put('triggers', entity, DEADLINE_KEY, {
    kind: 'cleanup',
    dueAt: draft.now + Math.ceil(cleanupMs),
  })
}

export function recordSkipped(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  why: string,
): void {
  const message = `The clean-ups of ${entity.path} that had not finished were skipped, because ${why}`
  recordError(draft, entity, publicWakeId(wake), { code: 'CLEANUP_SKIPPED', message })
}

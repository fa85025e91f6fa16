/** The ways in which a clean-up wake ends. mailbox/cleanups.ts has how one begins. */
import { WakelogError } from '../../../../protocol/errors.js'
import type { EntityRecord, StoredWake } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { armDeadline, DEADLINE_KEY, recordSkipped } from '../mailbox/cleanups.js'
import { headWake } from '../mailbox/mailbox.js'
import { endWake } from '../mailbox/wakes.js'
import { killTree } from './lifecycle.js'

/** A deadline that fires later than this has passed while no server ran. */
const LATE_MS = 5000

/** Ends a clean-up wake, and finishes a kill that has waited for it. */
export async function endCleanups(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  status: 'completed' | 'failed' | 'cancelled',
  deps: OperationDeps,
): Promise<void> {
  await endWake(draft, entity, wake, { status })
  // The kill is made again in full, since clean-ups may have spawned, scheduled or subscribed.
  if (entity.stopping) await killTree(draft, entity, { purge: entity.purging }, deps)
}

/** Gives up on clean-ups. `why` is the end of a sentence. */
export async function abandonCleanups(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  why: string,
  deps: OperationDeps,
): Promise<void> {
  recordSkipped(draft, entity, wake, why)
  await endCleanups(draft, entity, wake, 'cancelled', deps)
  const reason = new WakelogError('CANCELLED', `The clean-ups were abandoned, because ${why}`)
  draft.notices.push({ kind: 'interrupted', stream: entity.id, wakeId: wake.id, reason })
}

/** Clean-ups are not charged for a pause or for downtime. A resume arms their deadline anew. */
export async function fireDeadline(
  draft: Draft,
  entity: EntityRecord,
  dueAt: number,
  deps: OperationDeps,
): Promise<void> {
  const wake = await headWake(draft, entity)
  if (!wake?.cancelled || entity.paused) return draft.delete('triggers', entity, DEADLINE_KEY)
  if (draft.now - dueAt > LATE_MS) return armDeadline(draft, entity, deps.limits)

  const why = `they took longer than ${deps.limits.cleanupMs} ms. Raise limits.cleanupMs in the config if they need more.`
  await abandonCleanups(draft, entity, wake, why, deps)
}

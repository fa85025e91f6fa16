/** The ways in which a clean-up wake ends. mailbox/cleanups.ts has how one begins. */
import type { EntityRecord } from '../../../store/records/streams.js'
import type { StoredWake } from '../../../store/records/wakes.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { armDeadline, DEADLINE_KEY } from '../mailbox/cleanups.js'
import { headWake } from '../mailbox/mailbox.js'
import { abandonWake, endWake } from '../mailbox/wakes.js'
import { killTree } from './sweep.js'

/** A deadline that fires later than this has passed while no server ran. */
const LATE_MS = 5000

/** Ends a clean-up wake, and finishes a kill that has waited for it. */
export async function endCleanups(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  status: 'completed' | 'failed',
  deps: OperationDeps,
): Promise<void> {
  await endWake(draft, entity, wake, { status })
  await finishKill(draft, entity, deps)
}

/** The kill is made again in full, since clean-ups may have spawned, scheduled or subscribed. */
async function finishKill(draft: Draft, entity: EntityRecord, deps: OperationDeps): Promise<void> {
  if (entity.stopping) await killTree(draft, entity, { purge: entity.purging }, deps)
}

/** Clean-ups are not charged for a pause, a sweep or downtime. A resume arms their deadline anew. */
export async function fireDeadline(
  draft: Draft,
  entity: EntityRecord,
  dueAt: number,
  deps: OperationDeps,
): Promise<void> {
  const wake = await headWake(draft, entity)
  if (!wake?.cancelled || entity.paused) return draft.delete('triggers', entity, DEADLINE_KEY)
  if (entity.sweep || draft.now - dueAt > LATE_MS) return armDeadline(draft, entity, deps.limits)

  const why = `they took longer than ${deps.limits.cleanupMs} ms. Raise limits.cleanupMs in the config if they need more.`
  await abandonWake(draft, entity, wake, why)
  await finishKill(draft, entity, deps)
}

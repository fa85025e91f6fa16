/** Controlling an entity from outside: cancel, pause and retry. */
import { quote, WakelogError, type Failure } from '../../../../protocol/errors.js'
import type { EntityRecord } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { abandonCleanups } from './cleanups.js'
import { forgetDeaths } from './crash-ledger.js'
import { treeOf } from './lifecycle.js'
import { armDeadline } from '../mailbox/cleanups.js'
import { enqueue, headWake, setOutcome } from '../mailbox/mailbox.js'
import { cancelWake } from '../mailbox/wakes.js'
import { checkLiving, transition } from '../status.js'

/**
 * Ends the current wake of an entity and of each descendant. Gives the URLs of those that had one.
 * A cancel from outside also abandons clean-ups. One that is the effect of `caller` leaves them be.
 */
export async function cancelTree(
  draft: Draft,
  root: EntityRecord,
  deps: OperationDeps,
  caller?: EntityRecord,
): Promise<string[]> {
  const tree = (await treeOf(draft, root)).filter((entity) => entity !== caller)
  const quiet = new Set(tree.map(({ id }) => id))
  const reason = new WakelogError('CANCELLED', `The work of ${root.path} was cancelled.`)

  // The wakes are chosen first: abandoning one can finish a kill, which cancels those below it.
  const current: [EntityRecord, string][] = []
  for (const entity of tree) {
    // In a paused entity, a wake that has not begun is only queued, so a cancel leaves it.
    const wake = entity.paused && !entity.begun ? undefined : await headWake(draft, entity)
    if (wake && !(wake.cancelled && caller)) current.push([entity, wake.id])
  }

  for (const [entity, id] of current) {
    const wake = await headWake(draft, entity)
    if (wake?.id !== id) continue
    if (wake.cancelled) await abandonCleanups(draft, entity, wake, 'it was cancelled again.', deps)
    else await cancelWake(draft, entity, wake, reason, deps.limits, { quiet })
    if (entity.pausedBy) {
      const message = `The wake that paused ${entity.path} was cancelled. Run "agents resume ${entity.path}" to go on.`
      entity.pausedBy = { code: 'CANCELLED', message }
    }
  }
  return current.map(([{ path }]) => path)
}

/** A running handler stops before its next step, and resumes from there. */
export function pauseEntity(draft: Draft, entity: EntityRecord): void {
  checkLiving(entity)
  transition(draft, entity, 'pause')
  draft.notices.push({ kind: 'paused', stream: entity.id })
}

/** Pauses an entity whose first wake the engine can neither run nor fail. Nothing is lost. */
export async function pauseForFault(
  draft: Draft,
  stream: number,
  wakeId: string | undefined,
  { code, message }: Failure,
): Promise<void> {
  const entity = await draft.entity(stream)
  if (!entity || entity.pending === 0 || entity.stopping) return
  if (wakeId !== undefined && (await headWake(draft, entity))?.id !== wakeId) return
  const advice = `${entity.path} is paused. Resume it once that is mended, or cancel the wake.`
  entity.pausedBy = { code, message: `${message} ${advice}` }
  pauseEntity(draft, entity)
}

/** With `accept`, the first wake goes on even if a replay of its journal so far differs. */
export async function resumeEntity(
  draft: Draft,
  entity: EntityRecord,
  { accept = false },
  { limits }: OperationDeps,
): Promise<void> {
  checkLiving(entity)
  const wake = await headWake(draft, entity)
  if (wake && accept) {
    const accepted = wake.earlier?.length ?? wake.checkpoints
    draft.put('mailbox', entity, entity.first, { ...wake, accepted })
  }
  if (wake?.cancelled && entity.paused) armDeadline(draft, entity, limits)
  if (entity.pausedBy?.code === 'WAKE_PARKED') await forgetDeaths(draft, entity)
  transition(draft, entity, 'resume')
}

/** Queues a failed wake again, with its journal. Gives its id. */
export async function retryWake(
  draft: Draft,
  entity: EntityRecord,
  given: string | undefined,
): Promise<string> {
  checkLiving(entity)
  const id = given ?? entity.lastFailed
  const outcome = id === undefined ? undefined : await draft.get('outcomes', entity, id)
  const failed = outcome?.failed
  if (!failed || (failed.wake.start ?? Infinity) < (entity.trimmedTo ?? 0)) {
    const which = given === undefined ? 'no failed wake' : `no failed wake ${quote(given)}`
    const message = `${entity.path} has ${which} to retry. "agents inspect" shows its errors.`
    throw new WakelogError('NOT_RETRYABLE', message)
  }

  const { cause, causeOffset, bytes, start, firstWake, joined, stop } = failed.wake
  const kept = { id: failed.wake.id, cause, causeOffset, bytes, start, firstWake, joined, stop }
  const reset = { begunAt: entity.head, checkpoints: 0, failures: 0 }
  const {
    startedAt,
    accepted,
    cleanups,
    replies,
    journalVersion = outcome.ended?.version,
  } = failed.wake
  const ofJournal = failed.journal.length > 0 && {
    startedAt,
    accepted,
    cleanups,
    replies,
    journalVersion,
  }
  const wake = {
    ...kept,
    ...reset,
    ...ofJournal,
    earlier: failed.journal,
    priority: failed.wake.priority,
  }
  const number = enqueue(draft, entity, wake)
  setOutcome(draft, entity, { id: wake.id, status: 'queued', number }, 'update')
  return wake.id
}

/** Controlling an entity from outside: cancel, pause, retry and kill. */
import { entityStopped, quote, WakelogError } from '../../../../protocol/errors.js'
import type { EntityRecord } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import { stopEntity, treeOf } from './lifecycle.js'
import { enqueue, headWake, setOutcome } from '../mailbox/mailbox.js'
import { recordError } from '../mailbox/sending.js'
import { appendCause, cancelWake, endWake } from '../mailbox/wakes.js'
import { transition } from '../status.js'

/** Ends the current wake of an entity and of each descendant. Gives the URLs of those that had one. */
export async function cancelTree(
  draft: Draft,
  root: EntityRecord,
  spared?: EntityRecord,
): Promise<string[]> {
  const tree = (await treeOf(draft, root)).filter((entity) => entity !== spared)
  const quiet = new Set(tree.map(({ id }) => id))
  const reason = new WakelogError('CANCELLED', `The work of ${root.path} was cancelled.`)

  const cancelled: string[] = []
  for (const entity of tree) {
    // In a paused entity, a wake that has not begun is only queued, so a cancel leaves it.
    const wake = entity.paused && !entity.begun ? undefined : await headWake(draft, entity)
    if (!wake) continue
    await cancelWake(draft, entity, wake, reason, quiet)
    cancelled.push(entity.path)
  }
  return cancelled
}

export async function killTree(draft: Draft, root: EntityRecord, { purge = false }): Promise<void> {
  const tree = await treeOf(draft, root)
  const quiet = new Set(tree.map(({ id }) => id))
  for (const entity of tree) await stopEntity(draft, entity, 'killed', quiet)
  if (purge) for (const entity of tree) draft.erase(entity)
}

/** A running handler stops before its next step, and resumes from there. */
export function pauseEntity(draft: Draft, entity: EntityRecord): void {
  if (entity.stopped) throw entityStopped(entity.path)
  transition(draft, entity, 'pause')
  draft.notices.push({ kind: 'paused', stream: entity.id })
}

/** With `accept`, the first wake goes on even if a replay of its journal so far differs. */
export async function resumeEntity(
  draft: Draft,
  entity: EntityRecord,
  { accept = false },
): Promise<void> {
  if (entity.stopped) throw entityStopped(entity.path)
  const wake = await headWake(draft, entity)
  if (wake && accept) {
    const accepted = wake.earlier?.length ?? wake.checkpoints
    draft.put('mailbox', entity, entity.first, { ...wake, accepted })
  }
  transition(draft, entity, 'resume')
}

/** Queues a failed wake again, with its journal. Gives its id. */
export async function retryWake(
  draft: Draft,
  entity: EntityRecord,
  given: string | undefined,
): Promise<string> {
  if (entity.stopped) throw entityStopped(entity.path)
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
  const { startedAt, accepted, journalVersion = outcome.ended?.version } = failed.wake
  const ofJournal = failed.journal.length > 0 && { startedAt, accepted, journalVersion }
  const wake = { ...kept, ...reset, ...ofJournal, earlier: failed.journal }
  const number = enqueue(draft, entity, wake)
  setOutcome(draft, entity, { id: wake.id, status: 'queued', number }, 'update')
  return wake.id
}

/** A wake that has been running in this many crashes of the process is taken to be their cause. */
const CRASHES_TO_PARK = 3

/** Counts a crash of the process against a wake. Says whether that failed it (`WAKE_PARKED`). */
export async function recordCrash(
  draft: Draft,
  entity: EntityRecord,
  wakeId: string,
): Promise<boolean> {
  const found = await headWake(draft, entity)
  if (found?.id !== wakeId) return false
  const wake = { ...found, crashes: (found.crashes ?? 0) + 1 }
  draft.put('mailbox', entity, entity.first, wake)
  if (wake.crashes < CRASHES_TO_PARK) return false

  const message = `The process died ${wake.crashes} times while running this wake, so it is parked. Mend the handler, then run "agents retry ${entity.path}".`
  const error = { code: 'WAKE_PARKED', message }
  const withCause = appendCause(draft, entity, wake)
  recordError(draft, entity, wakeId, error)
  await endWake(draft, entity, withCause, { status: 'failed', error })
  return true
}

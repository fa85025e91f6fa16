/** Controlling an entity from outside: pause, resume and retry. */
import { quote, WakelogError, type Failure } from '../../../../protocol/errors.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import { hasItsStart, isAnsweredSince } from '../../read/failures.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { forgetDeaths } from './crash-ledger.js'
import { armDeadline } from '../mailbox/cleanups.js'
import { enqueue, headWake, setOutcome } from '../mailbox/mailbox.js'
import { checkLiving, transition } from '../status.js'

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
  if (!failed || !hasItsStart(entity, failed.wake.start)) {
    const which = given === undefined ? 'no failed wake' : `no failed wake ${quote(given)}`
    const message = `${entity.path} has ${which} to retry. "agents inspect" shows its errors.`
    throw new WakelogError('NOT_RETRYABLE', message)
  }

  if (
    isAnsweredSince(
      entity,
      await draft.get('failures', entity, failed.wake.id),
      outcome.ended?.offset,
    )
  ) {
    const message = `The agent of ${entity.path} has replied since, with ${quote(failed.wake.id)} in view, so a retry would answer it twice. Send it again if it needs more.`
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
    steps: failed.wake.steps,
    retries: (failed.wake.retries ?? 0) + 1,
  }
  draft.delete('failures', entity, wake.id)
  const number = enqueue(draft, entity, wake)
  entity.retries = (entity.retries ?? 0) + 1
  setOutcome(draft, entity, { id: wake.id, status: 'queued', number }, 'update')
  return wake.id
}

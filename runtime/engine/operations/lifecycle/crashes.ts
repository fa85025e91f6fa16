/** Counting the deaths of a process against the wake that may have caused them. */
import { publicWakeId, type EntityRecord } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { headWake } from '../mailbox/mailbox.js'
import { recordError } from '../mailbox/sending.js'
import { appendCause, endWake } from '../mailbox/wakes.js'
import { endCleanups } from './cleanups.js'

/** A wake that has been running in this many crashes of the process is taken to be their cause. */
const CRASHES_TO_PARK = 3

/** Counts a crash of the process against a wake. Says whether that failed it (`WAKE_PARKED`). */
export async function recordCrash(
  draft: Draft,
  entity: EntityRecord,
  wakeId: string,
  deps: OperationDeps,
): Promise<boolean> {
  const found = await headWake(draft, entity)
  if (found?.id !== wakeId) return false
  const wake = { ...found, crashes: (found.crashes ?? 0) + 1 }
  draft.put('mailbox', entity, entity.first, wake)
  if (wake.crashes < CRASHES_TO_PARK) return false

  const what = wake.cancelled
    ? "this wake's clean-ups, so the rest of them are skipped."
    : `this wake, so it is parked. Mend the handler, then run "agents retry ${entity.path}".`
  const message = `The process died ${wake.crashes} times while running ${what}`
  const error = { code: 'WAKE_PARKED', message }
  const withCause = appendCause(draft, entity, wake)
  recordError(draft, entity, publicWakeId(wake), error)
  if (wake.cancelled) await endCleanups(draft, entity, wake, 'failed', deps)
  else await endWake(draft, entity, withCause, { status: 'failed', error })
  return true
}

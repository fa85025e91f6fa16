/** The end of one entity. A sweep takes it through these steps, in one commit or in many. */
import { WakelogError } from '../../../../protocol/errors.js'
import type { Limits } from '../../../../protocol/limits.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import type { EntityRecord, Sweep } from '../../../store/records/streams.js'
import type { Trigger } from '../../../store/records/triggers.js'
import type { Draft } from '../../write/draft.js'
import { armDeadline } from '../mailbox/cleanups.js'
import { headWake, takeDelayed } from '../mailbox/mailbox.js'
import type { Quiet } from '../mailbox/reports.js'
import { cancelWake } from '../mailbox/wakes.js'
import { transition } from '../status.js'
import { closeRequest } from '../triggers/requests.js'
import { disarmRetention } from './retention.js'
import { ancestorsOf } from './tree.js'

type Stop = NonNullable<Sweep['stop']>

/** A payload of this size counts as one more wake of a slice. */
const BYTES_PER_WAKE = 10_000

const stopped = ({ path }: EntityRecord) => new WakelogError('CANCELLED', `${path} was stopped.`)

/** Cancels the first wake, and has the entity refuse all further work. */
export async function beginStop(
  draft: Draft,
  entity: EntityRecord,
  reason: string,
  limits: Limits,
  quiet: Quiet,
): Promise<Stop> {
  await cancelQueued(draft, entity, entity.first, limits, quiet)
  if (entity.paused && (await hasCleanups(draft, entity))) armDeadline(draft, entity, limits)
  const root = entity.stopping ? undefined : (await ancestorsOf(draft, entity)).at(-1)
  if (root?.descendants) {
    root.descendants--
    draft.save(root)
  }
  transition(draft, entity, 'kill')
  return { reason, afterTrigger: '', wake: entity.first }
}

/**
 * Cancels what is scheduled and what is queued, and gives the rest if the slice ends first. The
 * timeline stays. An entity with clean-ups is left `stopping`, and `endCleanups` comes back to it.
 */
export async function continueStop(
  draft: Draft,
  entity: EntityRecord,
  stop: Stop,
  limits: Limits,
  quiet: Quiet,
): Promise<Stop | undefined> {
  // Triggers go first, since they would add to the mailbox.
  if (stop.afterTrigger !== undefined) {
    const cleansUp = await hasCleanups(draft, entity)
    const { rows, next } = await draft.page('triggers', entity, stop.afterTrigger, limits.slice)
    for (const { key, value } of rows) {
      if (!outlivesStop(value, cleansUp)) await cancelTrigger(draft, entity, key, value)
    }
    if (next !== undefined) return { ...stop, afterTrigger: next }
  }

  for (let wake = Math.max(stop.wake, entity.first); wake < entity.next; wake++) {
    if (draft.swept >= limits.slice) return { reason: stop.reason, wake }
    await cancelQueued(draft, entity, wake, limits, quiet)
  }
  if (entity.pending === 0) endStop(draft, entity, stop.reason)
  return undefined
}

async function hasCleanups(draft: Draft, entity: EntityRecord): Promise<boolean> {
  return entity.begun === true && (await headWake(draft, entity))?.cancelled !== undefined
}

function outlivesStop({ kind }: Trigger, cleansUp: boolean): boolean {
  if (kind === 'wait' || kind === 'cleanup') return cleansUp
  return kind === 'sweep' || kind === 'retention' || kind === 'trim'
}

async function cancelTrigger(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  trigger: Trigger,
): Promise<void> {
  draft.swept++
  if (trigger.kind === 'request') return closeRequest(draft, entity, trigger.id, 'cancelled')
  if (trigger.kind !== 'message') return draft.delete('triggers', entity, key)
  const { id } = takeDelayed(draft, entity, key, trigger)
  const { code, message } = stopped(entity)
  draft.put('outcomes', entity, id, { id, status: 'cancelled', error: { code, message } })
}

async function cancelQueued(
  draft: Draft,
  entity: EntityRecord,
  number: number,
  limits: Limits,
  quiet: Quiet,
): Promise<void> {
  const wake = entity.pending > 0 ? await draft.get('mailbox', entity, number) : undefined
  if (!wake || wake.cancelled) return
  draft.swept += 1 + wake.bytes / BYTES_PER_WAKE
  await cancelWake(draft, entity, wake, stopped(entity), limits, { quiet, number })
}

function endStop(draft: Draft, entity: EntityRecord, reason: string): void {
  // A stopped entity's retention counts from now.
  disarmRetention(draft, entity)
  const row = { key: 'stopped', timestamp: draft.timestamp, reason }
  draft.append(entity, timelineChange('entityStopped', row))
  transition(draft, entity, 'stop')
}

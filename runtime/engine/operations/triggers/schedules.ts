/** Named schedules. Each is a trigger, and a manifest row that shows it. */
import { sameJson, type JsonObject } from '../../../../support/json.js'
import type { Schedule } from '../../../../protocol/api/schedules.js'
import { firstTick, foldTicks } from '../../../../protocol/api/timing.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Trigger } from '../../../store/records/triggers.js'
import type { Draft } from '../../write/draft.js'
import { updateQueuedWake, enqueueWake } from '../mailbox/mailbox.js'
import { deleteManifest, putManifest } from '../lifecycle/manifests.js'
import type { OperationDeps } from '../deps.js'
import { send } from '../mailbox/sending.js'

type ScheduleTrigger = Extract<Trigger, { kind: 'schedule' }>

const keyOf = (id: string) => `schedule:${id}`

/** Adds or replaces a schedule. The same timing as before does not move its next firing. */
export async function putSchedule(
  draft: Draft,
  entity: EntityRecord,
  given: Schedule,
): Promise<void> {
  const schedule = JSON.parse(JSON.stringify(given)) as Schedule
  const found = await draft.get('triggers', entity, keyOf(schedule.id))
  const before = found?.kind === 'schedule' ? found : undefined
  if (sameJson(before?.schedule, schedule)) return

  const kept = sameJson(before?.schedule.timing, schedule.timing) ? before : undefined
  const dueAt = kept ? kept.dueAt : firstTick(schedule.timing, draft.now)
  const isNew = before?.dueAt === undefined
  arm(draft, entity, { kind: 'schedule', schedule, dueAt, wake: kept?.wake }, isNew)
}

export async function deleteSchedule(
  draft: Draft,
  entity: EntityRecord,
  id: string,
): Promise<void> {
  const trigger = await draft.get('triggers', entity, keyOf(id))
  if (trigger) draft.delete('triggers', entity, keyOf(id))
  if (trigger?.dueAt !== undefined) deleteManifest(draft, entity, keyOf(id))
}

export async function fireSchedule(
  draft: Draft,
  entity: EntityRecord,
  trigger: ScheduleTrigger,
  deps: OperationDeps,
): Promise<void> {
  const { id, timing, payload, send: target } = trigger.schedule
  const { last, missed, next } = foldTicks(timing, trigger.dueAt ?? draft.now, draft.now)
  let { wake } = trigger

  if (target) {
    await send(draft, entity, { ...target, payload: payload ?? null }, deps)
  } else {
    const schedule = { id, payload, scheduledAt: new Date(last).toISOString(), missed }
    // If an earlier tick's wake is still queued, this tick takes it over, and that one is missed.
    const merged = await updateQueuedWake(draft, entity, wake, (queued) => ({
      ...queued,
      schedule: { ...schedule, missed: missed + (queued.schedule?.missed ?? 0) + 1 },
    }))
    const source = id.startsWith('cron:') ? id : keyOf(id)
    if (!merged) wake = enqueueWake(draft, entity, { source, schedule })
  }

  if (next !== undefined) return arm(draft, entity, { ...trigger, dueAt: next, wake }, false)
  await deleteSchedule(draft, entity, id)
  // A fixed time stays stored once fired, or a handler that declares it on every wake would loop.
  if ('at' in timing) arm(draft, entity, { ...trigger, dueAt: undefined }, false)
}

function arm(draft: Draft, entity: EntityRecord, trigger: ScheduleTrigger, isNew: boolean): void {
  const key = keyOf(trigger.schedule.id)
  draft.put('triggers', entity, key, trigger)
  if (trigger.dueAt === undefined) return

  const fields = trigger.schedule as unknown as JsonObject
  const next_at = new Date(trigger.dueAt).toISOString()
  putManifest(draft, entity, key, { kind: 'schedule', ...fields, next_at }, isNew)
}

/** The schedules that are still to fire, soonest first. */
import type { ScheduleInfo, SchedulePage } from '../../../protocol/api/schedules.js'
import type { Limits } from '../../../protocol/limits.js'
import type { EntityRecord, StreamRecord } from '../../store/records/streams.js'
import type { Trigger } from '../../store/records/triggers.js'
import type { Reader } from '../../store/store.js'
import { readTimedPage } from './timed-pages.js'

export async function schedulesOf(store: Reader, entity: EntityRecord): Promise<ScheduleInfo[]> {
  const triggers = await store.rows('triggers', entity.id)
  return triggers
    .flatMap(({ value }) => scheduleInfo(entity, value) ?? [])
    .sort((a, b) => Date.parse(a.nextAt) - Date.parse(b.nextAt))
}

export async function listSchedules(
  store: Reader,
  limits: Limits,
  query: { workspace: string; prefix?: string; cursor?: string; limit?: number },
): Promise<SchedulePage> {
  const { cursor, limit = limits.pageSize, ...filter } = query
  const page = await readTimedPage(
    { cursor, limit },
    limits,
    (range) => store.schedules(filter, range),
    async ({ stream, value }) => scheduleInfo(await store.stream(stream), value),
  )
  return { schedules: page.rows, cursor: page.cursor }
}

function scheduleInfo(owner: StreamRecord | undefined, trigger: Trigger): ScheduleInfo | undefined {
  if (!owner || trigger.kind !== 'schedule' || trigger.dueAt === undefined) return undefined
  const nextAt = new Date(trigger.dueAt).toISOString()
  return { entityUrl: owner.path, ...trigger.schedule, nextAt }
}

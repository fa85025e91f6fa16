import { isWithin } from '../../../protocol/api/access.js'
import type { Keyed, Trigger } from '../../store/records.js'
import type { Reader } from '../../store/store.js'

/** The soonest schedules of the entities within a prefix. Each try reads further than the last. */
export async function schedulesWithin(
  store: Reader,
  workspace: string,
  prefix: string | undefined,
  wanted: number,
): Promise<Keyed<Trigger>[]> {
  if (prefix === undefined) return store.schedules(workspace, wanted)
  for (let limit = wanted; ; limit *= 4) {
    const rows = await store.schedules(workspace, limit)
    const kept: Keyed<Trigger>[] = []
    for (const row of rows) {
      if (isWithin(prefix, (await store.stream(row.stream))?.path ?? '')) kept.push(row)
    }
    if (kept.length >= wanted || rows.length < limit) return kept.slice(0, wanted)
  }
}

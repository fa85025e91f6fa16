/** What waits to run, summed for each of those who may ask. */
import { queueReasons } from '../../../protocol/api/queue.js'
import type { Queued, QueueReason, QueueRow } from '../../../protocol/api/queue.js'

/** Gives the rows of every workspace. Several may be for the same type and reason. */
export type QueueSource = () => Promise<QueueRow[]>

/** One row for each workspace, reason, and type or key, the longest first. */
export function merged(rows: readonly QueueRow[]): QueueRow[] {
  const sums = new Map<string, QueueRow>()
  for (const row of rows) {
    const key = `${row.reason} ${row.workspace} ${row.type ?? row.key}`
    sums.set(key, { ...row, entities: row.entities + (sums.get(key)?.entities ?? 0) })
  }
  return [...sums.values()].sort((a, b) => b.entities - a.entities)
}

/** It has only the reasons for which something waits. */
export function byReason(rows: readonly Queued[]): Partial<Record<QueueReason, number>> {
  const sums = queueReasons.map((reason) => {
    const sum = rows.reduce((sum, row) => sum + (row.reason === reason ? row.entities : 0), 0)
    return [reason, sum] as const
  })
  return Object.fromEntries(sums.filter(([, sum]) => sum > 0))
}

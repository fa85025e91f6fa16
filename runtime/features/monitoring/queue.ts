/** What waits to run, summed for each of those who may ask. */
import { queueReasons, type Queued, type QueueReason } from '../../../protocol/api/queue.js'
import type { TypeRef } from '../../../protocol/work/claims.js'
import type { MaybePromise } from '../../../support/deferred.js'

export type QueueRow = TypeRef & Queued

/** Gives the rows of every workspace. Several may be for the same type and reason. */
export type QueueSource = () => MaybePromise<QueueRow[]>

/** One row for each workspace, type and reason, the longest first. */
export function merged(rows: readonly QueueRow[]): QueueRow[] {
  const sums = new Map<string, QueueRow>()
  for (const row of rows) {
    const key = `${row.reason} ${row.type} ${row.workspace}`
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

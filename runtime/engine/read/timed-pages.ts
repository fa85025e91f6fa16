/** Pages of the rows that a workspace lists by time: its schedules and its failures. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { overLimit, type Limits } from '../../../protocol/limits.js'
import { heapSizeOf } from '../../../support/json.js'
import type { Timed, TimedRange } from '../../store/store.js'
import { Room } from './batches.js'

/** A row may be as large as a message, and the store parses all that it reads. */
const AT_ONCE = 16

export function defaultPageSize({ pageSize }: Limits): number {
  return Math.min(100, pageSize)
}

/** `show` gives a row as callers see it, or nothing for one that has gone meanwhile. */
export async function readTimedPage<Value, Info>(
  { cursor, limit }: { cursor?: string; limit: number },
  limits: Limits,
  read: (range: TimedRange) => Promise<Timed<Value>[]>,
  show: (row: Timed<Value>) => Promise<Info | undefined>,
): Promise<{ rows: Info[]; cursor: string | null }> {
  if (limit > limits.pageSize) throw overLimit(`A page of ${limit}`, 'pageSize', limits)
  const rows: Info[] = []
  const room = new Room(limits.recentBytes)
  let after = cursor === undefined ? undefined : parseCursor(cursor)
  for (;;) {
    const found = await read({ after, limit: AT_ONCE })
    for (const row of found) {
      if (after && (rows.length === limit || room.isFull))
        return { rows, cursor: `${after.time}-${after.place}` }
      const info = await show(row)
      if (info) rows.push(info)
      after = row
      await room.take(heapSizeOf(row.value))
    }
    if (found.length < AT_ONCE) return { rows, cursor: null }
  }
}

/** A cursor is the time of a page's last row, and that row's place among those with that time. */
export function parseCursor(cursor: string): { time: number; place: number } {
  const match = /^(-?\d{1,16}(?:\.\d+)?)-(\d{1,15})$/.exec(cursor)
  if (match) return { time: Number(match[1]), place: Number(match[2]) }
  const message = `${quote(cursor)} is not a cursor. Use the one from the page before.`
  throw new WakelogError('INVALID_REQUEST', message)
}

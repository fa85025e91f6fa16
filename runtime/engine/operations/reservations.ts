/**
 * A reservation is a short time in which only its holder writes to some shared state. It is stored
 * in the stream's record, as `turns`, so every node honours it, and it expires by itself.
 */
import { WakelogError } from '../../../protocol/errors.js'
import type { SharedRecord } from '../../store/records.js'
import type { Draft } from '../write/draft.js'

/** The time between two reservations, in which the writers that have waited get through. */
const GAP_MS = 100

/** Reserves one span on all of the streams, after the reservations that they have. Gives its end. */
export function reserve(
  draft: Draft,
  records: SharedRecord[],
  holder: string,
  milliseconds: number,
): number {
  const others = ({ turns = [] }: SharedRecord) =>
    turns.filter((each) => each.holder !== holder && each.until + GAP_MS > draft.now)
  const from = Math.max(draft.now, ...records.flatMap(others).map(({ until }) => until + GAP_MS))
  const reservation = { holder, from, until: from + milliseconds }

  for (const record of records) {
    record.turns = [...others(record), reservation]
    draft.save(record)
  }
  return reservation.until
}

export function checkNotReserved({ now }: Draft, record: SharedRecord, writer: string): void {
  if (
    record.turns?.some(({ holder, from, until }) => holder !== writer && from <= now && now < until)
  )
    throw new WakelogError('SHARED_STATE_BUSY', `${record.path} is being updated. Try again.`)
}

/** A write ends its writer's own reservation, and clears away those that have expired. */
export function endReservation(draft: Draft, record: SharedRecord, writer: string): void {
  if (!record.turns) return
  const left = record.turns.filter(({ holder, until }) => holder !== writer && until > draft.now)
  record.turns = left.length > 0 ? left : undefined
  draft.save(record)
}

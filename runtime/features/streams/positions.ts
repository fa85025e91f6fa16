/**
 * Places in a general stream. One is a count of appends, those that a fork inherits included. A
 * fork copies nothing: what it inherits is read from the streams that hold it.
 */
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { GeneralRecord } from '../../store/records.js'

/** The appends from `start` up to `end` are the first events of `stream`. */
export interface Stretch {
  stream: number
  start: number
  end: number
}

/** The stretch that holds the append at a place, or will hold it. */
export function stretchAt({ id, inherited }: GeneralRecord, place: number): Stretch {
  let start = 0
  for (const { stream, end } of inherited) {
    if (place < end) return { stream, start, end }
    start = end
  }
  return { stream: id, start, end: Infinity }
}

/** What a fork of the stream at a place inherits. */
export function inheritanceAt(source: GeneralRecord, place: number): GeneralRecord['inherited'] {
  if (place === 0) return []
  const { stream, start } = stretchAt(source, place - 1)
  return [...source.inherited.filter(({ end }) => end <= start), { stream, end: place }]
}

/**
 * On the wire a place also names the stream that holds the append before it. So a fork shares its
 * source's offsets as far as it shares its data, and a stream that takes over a path shares none.
 */
export function offsetAt(record: GeneralRecord, place: number): string {
  const stream = place === 0 ? 0 : stretchAt(record, place - 1).stream
  return [place, stream].map((part) => String(part).padStart(16, '0')).join('_')
}

export function placeOf(record: GeneralRecord, offset: string): number {
  if (offset === '-1') return 0
  if (offset === 'now') return record.length
  if (!/^\d{16}_\d{16}$/.test(offset)) {
    const message = `${quote(offset)} is not an offset. Use -1 for the start, "now", or an offset that the server gave.`
    throw new WakelogError('INVALID_OFFSET', message)
  }

  const place = Number(offset.slice(0, 16))
  if (place <= record.length && offsetAt(record, place) === offset) return place
  const message = `The offset ${quote(offset)} is not one of this stream's. If the stream was deleted and created again, read from -1 to start afresh.`
  throw new WakelogError('STREAM_GONE', message)
}

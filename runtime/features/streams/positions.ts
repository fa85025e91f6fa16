/**
 * Positions in a general stream. An index is a count of appends, those that a fork inherits included.
 * A fork copies nothing: what it inherits is read from the streams that hold it.
 */
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { GeneralRecord } from '../../store/records/streams.js'

/** The appends from `start` up to `end` are the first events of `stream`. */
export interface Segment {
  stream: number
  start: number
  end: number
}

/** The segment that holds the append at an index, or will hold it. */
export function segmentAt({ id, inherited }: GeneralRecord, index: number): Segment {
  let start = 0
  for (const { stream, end } of inherited) {
    if (index < end) return { stream, start, end }
    start = end
  }
  return { stream: id, start, end: Infinity }
}

/** What a fork of the stream at an index inherits. */
export function inheritanceAt(source: GeneralRecord, index: number): GeneralRecord['inherited'] {
  if (index === 0) return []
  const { stream, start } = segmentAt(source, index - 1)
  return [...source.inherited.filter(({ end }) => end <= start), { stream, end: index }]
}

/**
 * On the wire an index also names the stream that holds the append before it. So a fork shares its
 * source's offsets as far as it shares its data, and a stream that takes over a path shares none.
 */
export function offsetAt(record: GeneralRecord, index: number): string {
  const stream = index === 0 ? 0 : segmentAt(record, index - 1).stream
  return [index, stream].map((part) => String(part).padStart(16, '0')).join('_')
}

export function indexOfOffset(record: GeneralRecord, offset: string): number {
  if (offset === '-1') return 0
  if (offset === 'now') return record.length
  if (!/^\d{16}_\d{16}$/.test(offset)) {
    const message = `${quote(offset)} is not an offset. Use -1 for the start, "now", or an offset that the server gave.`
    throw new WakelogError('INVALID_OFFSET', message)
  }

  const index = Number(offset.slice(0, 16))
  if (index <= record.length && offsetAt(record, index) === offset) return index
  const message = `The offset ${quote(offset)} is not one of this stream's. If the stream was deleted and created again, read from -1 to start afresh.`
  throw new WakelogError('STREAM_GONE', message)
}

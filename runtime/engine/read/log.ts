/** Reading a stream's events back. */
import { WakelogError } from '../../../protocol/errors.js'
import { slim } from '../../../protocol/log/asides.js'
import type { StreamEvent, Tail } from '../../../protocol/log/events.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { heapSizeOf } from '../../../support/json.js'
import { Pace } from '../../../support/event-loop.js'
import { CONDENSED, type Chunk } from '../../store/records/streams.js'
import { PAGE_BYTES, type Reader } from '../../store/store.js'

/** How much is parsed in one turn of the event loop, unless a single event is larger. */
const SLICE_BYTES = 128 * 1024
const INBOX = timelineTypes.inbox

/** Whole lines of a chunk, from one character up to another. */
export interface Slice {
  chunk: Chunk
  start: number
  end: number
}

/** A chunk's events from an offset on, and before `end`, as lines of JSON. */
export function linesFrom(chunk: Chunk, offset: number, end = chunk.to): string {
  return chunk.lines.slice(...rangeOf(chunk, offset, end))
}

function rangeOf({ from, to, lines }: Chunk, offset: number, end: number): [number, number] {
  if (from === CONDENSED) {
    if (offset > 0 || end < to) throw streamGone()
    return [0, lines.length]
  }
  let start = 0
  for (let skipped = from; skipped < offset; skipped++) start = lines.indexOf('\n', start) + 1
  if (end >= to) return [start, lines.length]
  let stop = start
  for (let taken = offset; taken < end; taken++) stop = lines.indexOf('\n', stop) + 1
  return [start, stop - 1]
}

/** Lines of JSON as one JSON array. JSON never holds a raw line break. */
export function linesToArray(lines: string): string {
  return `[${lines.replaceAll('\n', ',')}]`
}

/**
 * The stored events from one offset to another, as lines of JSON. A long read comes in slices, even
 * of one large chunk, and yields to the event loop between them.
 */
export async function* readSlices(
  store: Reader,
  stream: number,
  from: number,
  to: number,
): AsyncGenerator<Slice> {
  const pace = new Pace(SLICE_BYTES)
  for (let offset = from; offset < to;) {
    const chunks = await store.chunks(stream, offset, PAGE_BYTES, to)
    if (chunks.length === 0) throw streamGone()

    for (const chunk of chunks) {
      if (offset >= to) break
      const [first, last] = rangeOf(chunk, offset, to)
      for (let start = first, end; start < last; start = end + 1) {
        await pace.standBackIfDue()
        end = start + SLICE_BYTES < last ? chunk.lines.indexOf('\n', start + SLICE_BYTES) : -1
        if (end === -1 || end > last) end = last
        pace.add(end - start)
        yield { chunk, start, end }
      }
      offset = Math.min(chunk.to, to)
    }
  }
}

/** The events from one offset to another, a page at a time. A tail adds those not yet durable. */
export async function* readPages(
  store: Reader,
  stream: number,
  from: number,
  to: number,
  tail?: Tail,
): AsyncGenerator<StreamEvent[]> {
  const durableEnd = Math.min(to, tail?.from ?? to)
  if (from < durableEnd) {
    for await (const { chunk, start, end } of readSlices(store, stream, from, durableEnd))
      yield JSON.parse(linesToArray(chunk.lines.slice(start, end))) as StreamEvent[]
  }
  const offset = Math.max(from, durableEnd)
  if (tail && offset < to) yield tail.events.slice(offset - tail.from, to - tail.from)
}

export async function readEvents(...range: Parameters<typeof readPages>): Promise<StreamEvent[]> {
  const pages: StreamEvent[][] = []
  for await (const page of readPages(...range)) pages.push(page)
  return pages.flat()
}

/**
 * A long wake's events may hold a whole mailbox of payloads. This keeps them while there is room on the
 * heap, which it takes from `room`, and omits the rest.
 */
export async function readSlim(
  room: { bytes: number },
  ...range: Parameters<typeof readPages>
): Promise<StreamEvent[]> {
  const events: StreamEvent[] = []
  for await (const page of readPages(...range)) {
    for (const given of page) {
      const event = given.type === INBOX ? slim(given, room.bytes) : given
      if (event.type === INBOX) room.bytes -= heapSizeOf(event.value)
      events.push(event)
    }
  }
  return events
}

export function readWithoutPayloads(
  ...range: Parameters<typeof readPages>
): Promise<StreamEvent[]> {
  return readSlim({ bytes: 0 }, ...range)
}

export function streamGone(): WakelogError {
  const message =
    'The stream at this offset was purged or is past its retention. Read from offset -1 to start afresh.'
  return new WakelogError('STREAM_GONE', message)
}

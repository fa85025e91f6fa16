/** Reading a stream's events back. */
import { WakelogError } from '../../../protocol/errors.js'
import type { StreamEvent, Tail } from '../../../protocol/log/events.js'
import { CONDENSED, type Chunk } from '../../store/records.js'
import type { Reader } from '../../store/store.js'

const PAGE_BYTES = 1024 * 1024

/** A chunk's events from an offset on, and before `end`, as lines of JSON. */
export function linesFrom({ from, to, lines }: Chunk, offset: number, end = to): string {
  if (from === CONDENSED) {
    if (offset > 0 || end < to) throw streamGone()
    return lines
  }
  let start = 0
  for (let skipped = from; skipped < offset; skipped++) start = lines.indexOf('\n', start) + 1
  if (end >= to) return lines.slice(start)
  let stop = start
  for (let taken = offset; taken < end; taken++) stop = lines.indexOf('\n', stop) + 1
  return lines.slice(start, stop - 1)
}

/** Lines of JSON as one JSON array. JSON never holds a raw line break. */
export function linesToArray(lines: string): string {
  return `[${lines.replaceAll('\n', ',')}]`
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
  let offset = from
  while (offset < durableEnd) {
    const chunks = await store.chunks(stream, offset, PAGE_BYTES, durableEnd)
    if (chunks.length === 0) throw streamGone()

    for (const chunk of chunks) {
      if (offset >= durableEnd) break
      yield JSON.parse(linesToArray(linesFrom(chunk, offset, durableEnd))) as StreamEvent[]
      offset = Math.min(chunk.to, durableEnd)
    }
    // A long read yields to the event loop between pages.
    if (offset < durableEnd) await new Promise(setImmediate)
  }
  if (tail && offset < to) yield tail.events.slice(offset - tail.from, to - tail.from)
}

export async function readEvents(...range: Parameters<typeof readPages>): Promise<StreamEvent[]> {
  const pages: StreamEvent[][] = []
  for await (const page of readPages(...range)) pages.push(page)
  return pages.flat()
}

export function streamGone(): WakelogError {
  const message =
    'The stream at this offset was purged or is past its retention. Read from offset -1 to start afresh.'
  return new WakelogError('STREAM_GONE', message)
}

/**
 * Replies that are made of a stream's rows, with no row parsed. A scan notes where in the log each row's
 * JSON is, and that text is fetched when its part of the reply is about to be sent.
 */
import { collectionOf, type Row, type StreamEvent } from '../../../protocol/log/events.js'
import { Pace } from '../../../support/event-loop.js'
import { CONDENSED, type Chunk } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'
import { readSlices, streamGone } from './log.js'
import type { PublicView } from './public/view.js'

/** A piece of a reply's text. It gives the same each time that it is called. */
export type Part = () => string | Promise<string>

/** Where a row's JSON is: in the chunk that ends at the offset `to`, between two characters. */
export interface Span {
  to: number
  start: number
  end: number
}

/** An event whose row is left in the log. */
export interface Located {
  type: string
  key: string
  headers: Pick<StreamEvent['headers'], 'collection'>
  /** Absent for a delete. */
  span?: Span
  /** The reader may not see it. */
  isHidden?: boolean
}

/** The size of a part, unless one row is larger. */
const PART_BYTES = 512 * 1024
/** A scan keeps the chunks that it has read while they are this small, so most replies read once. */
const KEPT_BYTES = 1024 * 1024
/** Chunks that are at most this many events apart are fetched in one read. */
const NEAR = 32

const [VALUE, HEADERS] = [',"value":', ',"headers":']

export class Spans {
  #kept? = new Map<number, string>()
  #keptBytes = 0
  /** Where the condensed chunks that the scan has met end. */
  readonly #condensed = new Set<number>()

  constructor(
    private readonly store: Reader,
    private readonly stream: number,
    private readonly view?: PublicView,
  ) {}

  /** The events between two offsets, some at a time, with the text of their chunk. */
  async *scan(from: number, to: number): AsyncGenerator<{ events: Located[]; lines: string }> {
    for await (const { chunk, start, end } of readSlices(this.store, this.stream, from, to)) {
      this.#keep(chunk)
      const events: Located[] = []
      for (let at = start, stop; at < end; at = stop + 1) {
        stop = chunk.lines.indexOf('\n', at)
        if (stop === -1) stop = end
        events.push(locate(chunk, at, stop))
      }
      if (this.view) for (const event of events) markIfHidden(event, chunk.lines, this.view)
      yield { events, lines: chunk.lines }
    }
  }

  /** The text of each row as the reader sees it, in their order. `types` are their event types. */
  async texts(spans: readonly Span[], types: () => readonly string[]): Promise<string[]> {
    const texts = await this.#stored(spans)
    return this.view ? this.view.texts(types(), texts) : texts
  }

  async #stored(spans: readonly Span[]): Promise<string[]> {
    const kept = this.#kept
    if (kept) return spans.map(({ to, start, end }) => kept.get(to)?.slice(start, end) ?? '')

    const texts = new Array<string>(spans.length)
    const wanted = spans.map((span, place) => ({ ...span, place })).sort((a, b) => a.to - b.to)
    const pace = new Pace(PART_BYTES)
    for (let next = 0, first; (first = wanted[next]);) {
      // Short rows may lie in long chunks.
      await pace.standBackIfDue()
      let last = first.to
      for (let at = next + 1, near; (near = wanted[at]) && near.to - last <= NEAR; at++)
        last = near.to
      const before = next
      for (const chunk of await this.store.chunks(this.stream, first.to - 1, PART_BYTES, last)) {
        pace.add(chunk.lines.length)
        // Retention has moved the rows since the scan.
        if (chunk.from === CONDENSED && !this.#condensed.has(chunk.to)) throw streamGone()
        for (let span; (span = wanted[next]) && span.to === chunk.to; next++)
          texts[span.place] = detached(chunk.lines, span)
      }
      if (next === before) throw streamGone()
    }
    return texts
  }

  #keep({ from, to, lines }: Chunk): void {
    if (from === CONDENSED) this.#condensed.add(to)
    if (!this.#kept || this.#kept.has(to)) return
    this.#keptBytes += lines.length
    if (this.#keptBytes > KEPT_BYTES) this.#kept = undefined
    else this.#kept.set(to, lines)
  }
}

/**
 * A line is `{"type":…,"key":…,"value":…,"headers":{…}}`. Only the value nests, and no string holds a
 * bare quote, so the first `VALUE` and the last `HEADERS` are the line's own.
 */
function locate({ lines, to }: Chunk, start: number, end: number): Located {
  const line = lines.slice(start, end)
  const [value, headers] = [line.indexOf(VALUE), line.lastIndexOf(HEADERS)]
  if (value === -1) return JSON.parse(line) as Located
  const event = JSON.parse(line.slice(0, value) + line.slice(headers)) as Located
  event.span = { to, start: start + value + VALUE.length, end: start + headers }
  return event
}

function markIfHidden(event: Located, lines: string, view: PublicView): void {
  const { type, key, span } = event
  const row = () => span && (JSON.parse(lines.slice(span.start, span.end)) as Row)
  event.isHidden = !view.shows({ type, key, collection: collectionOf(event), row })
}

/** A slice holds the whole of its string in memory, so a small one of a large chunk is copied. */
function detached(lines: string, { start, end }: Span): string {
  const text = lines.slice(start, end)
  return lines.length > 4 * text.length ? Buffer.from(text).toString() : text
}

/** Splits items into runs of about `PART_BYTES`. Gives where each begins and ends. */
export function runsOf<Item>(
  items: Iterable<Item>,
  sizeOf: (item: Item) => number,
): [from: number, to: number][] {
  const runs: [number, number][] = []
  let [from, to, bytes] = [0, 0, 0]
  for (const item of items) {
    to++
    bytes += sizeOf(item)
    if (bytes < PART_BYTES) continue
    runs.push([from, to])
    ;[from, bytes] = [to, 0]
  }
  return from < to ? [...runs, [from, to]] : runs
}

export function lengthOf(span: Span | undefined): number {
  return span ? span.end - span.start : 0
}

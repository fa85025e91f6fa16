/** Every row that a stream has, with its whole timeline, as the text of a JSON object. */
import { collectionOf } from '../../../protocol/log/events.js'
import type { StreamRecord } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'
import type { PublicView } from './public/view.js'
import { lengthOf, runsOf, Spans, type Part, type Span } from './spans.js'

export interface StateQuery {
  /** The collections to give. The default is all. */
  only?: readonly string[]
  /** Collections that come first, and are there even if they have never had a row. */
  always?: readonly string[]
}

export async function readState(
  store: Reader,
  record: StreamRecord,
  { only, always = [] }: StateQuery,
  view?: PublicView,
): Promise<Part[]> {
  const spans = new Spans(store, record.id, view)
  const types = new Map<string, string>()
  const collections = new Map(always.map((name) => [name, new Map<string, Span>()]))
  for await (const { events } of spans.scan(0, record.head)) {
    for (const event of events) {
      const name = collectionOf(event)
      if (event.isHidden || (only && !only.includes(name))) continue
      types.set(name, event.type)
      const rows = collections.get(name) ?? new Map<string, Span>()
      collections.set(name, rows)
      if (event.span) rows.set(event.key, event.span)
      else rows.delete(event.key)
    }
  }

  const parts = [...collections].flatMap(([name, rows], index) => [
    constant(`${index === 0 ? '' : '],'}${JSON.stringify(name)}:[`),
    ...rowParts(spans, types.get(name) ?? '', pack(rows), runsOf(rows.values(), lengthOf)),
  ])
  return [constant('{'), ...parts, constant(parts.length === 0 ? '}' : ']}')]
}

export function constant(text: string): Part {
  return () => text
}

/** A reader may take its time, so what it is still to get is kept off the heap. */
function pack(rows: Map<string, Span>): Float64Array {
  const packed = new Float64Array(3 * rows.size)
  let at = 0
  for (const { to, start, end } of rows.values()) {
    packed[at++] = to
    packed[at++] = start
    packed[at++] = end
  }
  return packed
}

function rowParts(
  spans: Spans,
  type: string,
  packed: Float64Array,
  runs: [number, number][],
): Part[] {
  return runs.map(([first, last]) => async () => {
    const run = Array.from({ length: last - first }, (_, index) => {
      const [to = 0, start = 0, end = 0] = packed.subarray(3 * (first + index))
      return { to, start, end }
    })
    const texts = await spans.texts(run, () => run.map(() => type))
    return `${first === 0 ? '' : ','}${texts.join(',')}`
  })
}

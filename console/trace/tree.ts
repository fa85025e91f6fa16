/** One wake and the work that it gave to its descendants, as the rows of a waterfall. */
import type { AgentsClient, EntityInfo, StreamEvent } from 'wakelog/client'
import { wakesOf, type Span, type WakeSpan } from './spans.js'

export interface TraceRow {
  url: string
  depth: number
  span: Span
}

export interface Trace {
  rows: TraceRow[]
  /** How many children were not read. */
  omitted: number
}

const MOST_CHILDREN = 50

/** Reads descendants' streams, each from where the last read of it ended. */
export class TraceReader {
  readonly #logs = new Map<
    string,
    { events: StreamEvent[]; wakes: WakeSpan[]; offset: string; version?: EntityInfo }
  >()

  constructor(private readonly client: AgentsClient) {}

  async read(root: string, wake: WakeSpan, entities: EntityInfo[]): Promise<Trace> {
    const byParent = Map.groupBy(entities, ({ parent }) => parent)
    const trace: Trace = { rows: [], omitted: 0 }
    const read = new Set<string>()

    const branch = async (url: string, parent: WakeSpan, depth: number): Promise<TraceRow[]> => {
      const isDuring = (time: number) => time >= parent.start && time <= (parent.end ?? Infinity)
      const parts = parent.calls.map((span) => [{ url, depth: depth + 1, span }])

      for (const child of (byParent.get(url) ?? []).filter((each) => mayOverlap(each, parent))) {
        if (read.size >= MOST_CHILDREN && !read.has(child.url)) {
          trace.omitted++
          continue
        }
        read.add(child.url)
        for (const each of await this.#wakes(child)) {
          const isGiven = (each.from ?? url) === url && isDuring(each.arrived)
          if (isGiven) parts.push(await branch(child.url, each, depth + 1))
        }
      }
      parts.sort(([a], [b]) => (a?.span.start ?? 0) - (b?.span.start ?? 0))
      return [{ url, depth, span: parent }, ...parts.flat()]
    }

    trace.rows = await branch(root, wake, 0)
    return trace
  }

  async #wakes(child: EntityInfo): Promise<WakeSpan[]> {
    const log = this.#logs.get(child.url) ?? { events: [], wakes: [], offset: '-1' }
    if (log.version === child && child.status !== 'running') return log.wakes

    let { events, offset } = log
    for await (const batch of this.client.events(child.url, { offset, follow: false })) {
      events = events.concat(batch.events)
      offset = batch.offset
    }
    const wakes = wakesOf(events)
    this.#logs.set(child.url, { events, wakes, offset, version: child })
    return wakes
  }
}

function mayOverlap(
  { createdAt, lastActiveAt }: EntityInfo,
  { start, end = Infinity }: Span,
): boolean {
  return Date.parse(createdAt) <= end && Date.parse(lastActiveAt) >= start
}

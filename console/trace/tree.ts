/** One wake and the work that it gave to its descendants, as the rows of a waterfall. */
import type { AgentsClient, EntityInfo, StreamEvent, WakeSteps } from 'wakelog/client'
import { hasCode } from '../parts/errors.js'
import { stepSpan, wakesOf, type Span, type WakeSpan } from './spans.js'

export interface TraceRow {
  url: string
  /** The id of the wake that the span is, or is part of. */
  wake: string
  depth: number
  span: Span
}

export interface Trace {
  rows: TraceRow[]
  omitted: { children: number; steps: number }
  /** Some of its work is still under way. */
  isOpen: boolean
}

interface Log {
  events: StreamEvent[]
  wakes: WakeSpan[]
  offset: string
  /** How its entity stood when it was read. */
  version?: string
}

const MOST_CHILDREN = 200
/** A browser has six connections to a server. */
const AT_ONCE = 4

/** Asks the server only for what may have changed: each stream from where its last read ended. */
export class TraceReader {
  readonly #logs = new Map<string, Log>()
  readonly #knownSteps = new Map<string, WakeSteps>()
  #last?: { wake: WakeSpan; trace: Trace }

  constructor(private readonly client: AgentsClient) {}

  async read(root: EntityInfo, wake: WakeSpan): Promise<Trace> {
    if (this.#last?.wake === wake && !this.#last.trace.isOpen) return this.#last.trace
    const trace: Trace = { rows: [], omitted: { children: 0, steps: 0 }, isOpen: false }
    let room = MOST_CHILDREN

    const branch = async (
      entity: EntityInfo,
      own: WakeSpan,
      depth: number,
    ): Promise<TraceRow[]> => {
      const { url } = entity
      const [{ steps, omitted }, children] = await Promise.all([
        this.#steps(url, own),
        this.#children(entity, own),
      ])
      const read = children.slice(0, room)
      room -= read.length
      trace.omitted.children += children.length - read.length
      trace.omitted.steps += omitted
      trace.isOpen ||= own.end === undefined || read.some(({ queued }) => queued > 0)

      const calls = [...own.calls, ...steps.map(stepSpan)]
      const parts = calls.map((span) => [{ url, wake: own.key, depth: depth + 1, span }])
      const isGiven = ({ from = url, arrived }: WakeSpan) =>
        from === url && arrived >= own.start && arrived <= (own.end ?? Infinity)
      const work = async () => {
        for (let child; (child = read.shift());) {
          for (const each of (await this.#wakes(child)).filter(isGiven))
            parts.push(await branch(child, each, depth + 1))
        }
      }
      await Promise.all(Array.from({ length: AT_ONCE }, work))
      parts.sort(([a], [b]) => (a && b ? byStart(a, b) : 0))
      return [{ url, wake: own.key, depth, span: own }, ...parts.flat()]
    }

    // The root's record may be older than its events.
    trace.rows = await branch({ ...root, hasChildren: true }, wake, 0)
    this.#last = { wake, trace }
    return trace
  }

  /** Those that may have worked during a wake, the slowest first. */
  async #children({ url, hasChildren }: EntityInfo, wake: Span): Promise<EntityInfo[]> {
    const { start, end = Infinity } = wake
    const found = new Map<string, EntityInfo>()
    for (let cursor: string | undefined | null = hasChildren ? undefined : null; cursor !== null;) {
      const page = await this.client.list({ parent: url, cursor })
      const recent = page.entities.filter(({ lastActiveAt }) => Date.parse(lastActiveAt) >= start)
      for (const child of recent)
        if (Date.parse(child.createdAt) <= end) found.set(child.url, child)
      cursor = recent.length < page.entities.length ? null : page.cursor
    }

    const now = Date.now()
    const lengthOf = ({ status, createdAt, lastActiveAt }: EntityInfo) =>
      (status === 'idle' || status === 'stopped' ? Date.parse(lastActiveAt) : now) -
      Math.max(start, Date.parse(createdAt))
    return [...found.values()].sort((a, b) => lengthOf(b) - lengthOf(a))
  }

  async #wakes({ url, status, lastActiveAt }: EntityInfo): Promise<WakeSpan[]> {
    const log = this.#logs.get(url) ?? { events: [], wakes: [], offset: '-1' }
    const version = `${status} ${lastActiveAt}`
    if (log.version === version && status !== 'running') return log.wakes

    let { events, offset } = log
    try {
      for await (const batch of this.client.events(url, { offset, follow: false })) {
        events = events.concat(batch.events)
        offset = batch.offset
      }
    } catch (error) {
      if (!isGone(error)) throw error
    }
    const wakes = wakesOf(events)
    this.#logs.set(url, { events, wakes, offset, version })
    return wakes
  }

  async #steps(url: string, { key, status, waits }: WakeSpan): Promise<WakeSteps> {
    const name = `${url} ${key} ${status} ${waits.length}`
    const steps =
      this.#knownSteps.get(name) ??
      (await this.client.steps(url, key).catch((error: unknown) => {
        if (isGone(error)) return { steps: [], omitted: 0 }
        throw error
      }))
    if (status !== 'running') this.#knownSteps.set(name, steps)
    return steps
  }
}

/** A purge or retention has taken it since it was listed. */
const isGone = (error: unknown) =>
  hasCode(error, 'ENTITY_NOT_FOUND', 'MESSAGE_NOT_FOUND', 'STREAM_GONE')

/** An entity's own calls keep their order. Children that start together go by name. */
function byStart(a: TraceRow, b: TraceRow): number {
  const isChild = ({ span }: TraceRow) => Number(span.kind === 'wake')
  return (
    a.span.start - b.span.start ||
    isChild(a) - isChild(b) ||
    a.url.localeCompare(b.url, 'en', { numeric: true })
  )
}

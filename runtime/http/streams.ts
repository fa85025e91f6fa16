/** Durable Streams reads: catching up, long-polling and server-sent events. */
import { formatOffset } from '../../protocol/offsets.js'
import type { Page, Position } from '../engine/queries.js'
import type { StreamRecord } from '../store/records.js'
import { choiceQuery, type RouteContext } from './input.js'
import type { Services } from './services.js'

/** Short enough for proxies that close quiet connections after 30 seconds. */
const QUIET_MS = 20_000

export async function serveStream(
  c: RouteContext,
  record: StreamRecord,
  services: Services,
): Promise<Response> {
  const { queries, patience } = services
  const live = choiceQuery(c, 'live', ['long-poll', 'sse'])
  const isHead = c.req.method === 'HEAD'
  const position = queries.position(record, isHead ? 'now' : (c.req.query('offset') ?? '-1'))
  c.header('Cache-Control', 'no-store')

  if (live === 'sse' && !isHead) {
    const headers = { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' }
    return c.body(eventStream(c, position, services), 200, headers)
  }

  const waits = live === 'long-poll' && !isHead
  const page = await (waits
    ? patience.during(QUIET_MS, c.req.raw.signal, (signal) => queries.read(position, signal))
    : queries.read(position))

  c.header('Stream-Next-Offset', formatOffset(page.stream, page.offset))
  if (page.upToDate) c.header('Stream-Up-To-Date', 'true')
  if (waits) c.header('Stream-Cursor', nextCursor(c))
  if (waits && page.isEmpty) return c.body(null, 204)
  return c.body(page.json, 200, { 'Content-Type': 'application/json' })
}

/** It reads a page only when the connection has taken the last, so a slow observer costs nothing. */
function eventStream(
  c: RouteContext,
  start: Position,
  { queries, patience }: Services,
): ReadableStream<Uint8Array> {
  const encoder = new TextEncoder()
  const left = new AbortController()
  const streamCursor = nextCursor(c)
  let last: Page | undefined

  async function nextPage(): Promise<Page | undefined> {
    if (!last) return queries.read(start)
    const position = last
    const page = await patience.during(QUIET_MS, left.signal, (signal) =>
      queries.read(position, signal),
    )
    return patience.closed && page.isEmpty ? undefined : page
  }

  return new ReadableStream(
    {
      async pull(controller) {
        // After an error the observer connects again, and is told the cause then.
        last = await nextPage().catch(() => undefined)
        if (left.signal.aborted) return
        if (!last) return controller.close()

        const streamNextOffset = formatOffset(last.stream, last.offset)
        const control = { streamNextOffset, streamCursor, upToDate: last.upToDate || undefined }
        const data = last.isEmpty ? '' : `event: data\ndata:${last.json}\n\n`
        controller.enqueue(
          encoder.encode(`${data}event: control\ndata:${JSON.stringify(control)}\n\n`),
        )
      },
      cancel: () => left.abort(),
    },
    { highWaterMark: 0 },
  )
}

/** The protocol's cursor only keeps caches from answering a live read twice. It must always grow. */
function nextCursor(c: RouteContext): string {
  const given = Number(c.req.query('cursor'))
  return String(
    Math.max(Math.floor(Date.now() / QUIET_MS), Number.isSafeInteger(given) ? given + 1 : 0),
  )
}

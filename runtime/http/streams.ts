/** Durable Streams reads: catching up, long-polling and server-sent events. */
import { formatOf } from '../../protocol/log/appends.js'
import { WakelogError } from '../../protocol/errors.js'
import { formatOffset } from '../../protocol/log/offsets.js'
import type { PublicView } from '../engine/read/public/view.js'
import type { Queries } from '../engine/read/queries.js'
import type { StreamRecord } from '../store/records/streams.js'
import { choiceQuery, type RouteContext } from './input.js'
import type { LongPolls } from './long-polls.js'
import { bodyOf, PIECE_BYTES, type Bulk, type Content, type Pieces } from './outbox.js'
import { eventsOf } from './replies.js'
import type { RouteOptions } from './route.js'
import { text } from './schemas.js'

/** Short enough for proxies that close quiet connections after 30 seconds. */
export const QUIET_MS = 20_000

/** What one response, or one event of a live one, carries. */
export interface FeedPage {
  body: Bulk
  isEmpty: boolean
  offset: string
  upToDate: boolean
  closed?: boolean
}

/** A stream, from the place that the caller asked for. */
export interface Feed {
  contentType: string
  /** Names the view, if the reader does not see everything. */
  view?: string
  /** The next page. With a signal, it long-polls until there is data or the signal fires. */
  next(signal?: AbortSignal): Promise<FeedPage>
}

/** What every route that reads a stream declares. */
export const streamRead = {
  scope: 'read',
  query: { offset: text, live: { enum: ['long-poll', 'sse'] }, cursor: text },
  statuses: [200, 204, 304],
  reply: '*/*',
} as const satisfies Partial<RouteOptions>

/** What a request for a stream was allowed, for the live socket, which goes on reading from there. */
export const admitted = new WeakMap<Request, { view?: PublicView; expiresInMs(): number }>()

/** Serves the events of an entity or of shared state. */
export async function serveStream(
  c: RouteContext,
  record: StreamRecord,
  queries: Queries,
  longPolls: LongPolls,
): Promise<Response> {
  const from = c.req.method === 'HEAD' ? 'now' : (offsetQuery(c) ?? '-1')
  let position = queries.position(record, from)
  let isBehind = false
  const view = c.get('endUser')?.viewOf(record.kind === 'entity' ? record.type : '')
  admitted.set(c.req.raw, { view, expiresInMs: c.get('expiresInMs') })

  async function next(signal?: AbortSignal): Promise<FeedPage> {
    // A reader that is behind must hear when it no longer is, even if all the rest is hidden.
    const page = await queries.read(position, isBehind ? undefined : signal, view)
    const { isEmpty, upToDate, stream, offset } = page
    position = { stream, offset }
    isBehind = !upToDate
    return {
      body: eventsOf(queries, page, view),
      isEmpty,
      upToDate,
      offset: formatOffset(stream, offset),
    }
  }
  return serveFeed(c, { contentType: 'application/json', view: view?.name, next }, longPolls)
}

export function offsetQuery(c: RouteContext): string | undefined {
  const [offset, ...more] = c.req.queries('offset') ?? []
  if (more.length === 0) return offset
  throw new WakelogError('INVALID_OFFSET', '"offset" is given more than once. Give one.')
}

export async function serveFeed(
  c: RouteContext,
  feed: Feed,
  longPolls: LongPolls,
): Promise<Response> {
  const live = c.req.method === 'HEAD' ? undefined : choiceQuery(c, 'live', ['long-poll', 'sse'])
  if (live === 'sse') {
    if (formatOf(feed.contentType) === 'binary') c.header('Stream-SSE-Data-Encoding', 'base64')
    return c.body(eventStream(c, feed, longPolls), 200, {
      'Content-Type': 'text/event-stream',
      'Cache-Control': 'no-cache, no-store',
      'X-Accel-Buffering': 'no',
    })
  }

  const page = await (live ? awaitNext(c, feed, c.req.raw.signal, longPolls) : feed.next())
  c.header('Cache-Control', 'no-store')
  describeEnd(c, page)
  if (page.upToDate) c.header('Stream-Up-To-Date', 'true')
  if (live && !page.closed) c.header('Stream-Cursor', streamCursorOf(c))
  if (live && page.isEmpty) return c.body(null, 204)

  const from = offsetQuery(c) ?? '-1'
  if (from !== 'now') {
    const state = page.closed ? ':closed' : page.upToDate ? '' : ':more'
    const tag = `"${from}:${page.offset}${state}${feed.view ? `:${feed.view}` : ''}"`
    c.header('ETag', tag)
    if (c.req.header('if-none-match')?.includes(tag)) return c.body(null, 304)
  }
  c.header('Content-Type', feed.contentType)
  if (page.body.size <= PIECE_BYTES) return c.body(page.body.read(), 200)
  const { pieces, length } = c.get('outbox').send(c.get('workspace'), page.body)
  return c.body(bodyOf(pieces), 200, { 'Content-Length': String(length) })
}

export function describeEnd(c: RouteContext, end: Pick<FeedPage, 'offset' | 'closed'>): void {
  c.header('Stream-Next-Offset', end.offset)
  if (end.closed) c.header('Stream-Closed', 'true')
}

async function awaitNext(
  c: RouteContext,
  feed: Feed,
  disconnected: AbortSignal,
  longPolls: LongPolls,
): Promise<FeedPage> {
  const quietMs = Math.min(QUIET_MS, Math.max(longPolls.longestMs, 1000), c.get('expiresInMs')())
  const page = await longPolls.during(quietMs, disconnected, (signal) => feed.next(signal))
  await c.get('confirm')()
  return page
}

/** It reads a page only when the connection has taken the last, so a slow observer costs little. */
function eventStream(
  c: RouteContext,
  feed: Feed,
  longPolls: LongPolls,
): ReadableStream<Uint8Array> {
  const disconnected = new AbortController()
  const streamCursor = streamCursorOf(c)
  const isBinary = formatOf(feed.contentType) === 'binary'
  const encode = isBinary ? base64Event : textEvent

  /** No variable of the generator's may hold a page, since it stays suspended for a slow observer. */
  function toEvents({ body, isEmpty, offset, upToDate, closed }: FeedPage) {
    const state = closed ? { streamClosed: true } : { streamCursor }
    const control = { streamNextOffset: offset, ...state, upToDate: upToDate || undefined }
    const end = event('control', JSON.stringify(control))
    if (isEmpty || body.size <= PIECE_BYTES)
      return { last: Buffer.from(isEmpty ? end : encode(body.read()) + end), closed }
    const { pieces } = c.get('outbox').send(c.get('workspace'), encoded(body, encode))
    return { pieces, last: Buffer.from(end), closed }
  }

  async function nextPage(isFirst: boolean): Promise<FeedPage | undefined> {
    if (isFirst) return feed.next()
    const page = await awaitNext(c, feed, disconnected.signal, longPolls)
    return longPolls.closed && page.isEmpty ? undefined : page
  }

  async function* events(): Pieces {
    for (let isFirst = true; ; isFirst = false) {
      const next = await nextPage(isFirst)
        .then((page) => page && toEvents(page))
        // After an error the observer connects again, and is told the cause then.
        .catch(() => undefined)
      if (!next || disconnected.signal.aborted) return
      if (next.pieces) yield* next.pieces
      yield next.last
      if (next.closed) return
    }
  }

  return bodyOf(events(), () => disconnected.abort())
}

type Encode = (content: Content) => string

const textEvent: Encode = (content) => event('data', content.toString())
const base64Event: Encode = (content) => event('data', content.toString('base64'))

function encoded({ key, size, read, reread }: Bulk, encode: Encode): Bulk {
  return { key: `sse ${key}`, size, read: () => encode(read()), reread: then(reread, encode) }
}

function then(reread: Bulk['reread'], encode: Encode): Bulk['reread'] {
  return () => reread().then(encode)
}

/** A reader drops one space after `data:`, so a line that begins with one gets another. */
function event(name: string, data: string): string {
  const isOneLine = !data.includes('\n') && !data.includes('\r')
  const lines = (isOneLine ? [data] : data.split(/\r\n|\r|\n/)).map(
    (line) => `data:${line.startsWith(' ') ? ' ' : ''}${line}\n`,
  )
  return `event: ${name}\n${lines.join('')}\n`
}

const streamCursorOf = (c: RouteContext) => nextCursor(c, Math.floor(Date.now() / QUIET_MS))

/** The client puts the cursor in its next URL. It always grows, so that no cache answers. */
export function nextCursor(c: RouteContext, least: number): string {
  const given = Number(c.req.query('cursor'))
  return String(Math.max(least, Number.isSafeInteger(given) ? given + 1 : 0))
}

/** `/v1/live`. It decides nothing: each read is put to the ordinary routes, with its own token. */
import { setMaxListeners } from 'node:events'
import type { App } from '../../../client/on-behalf.js'
import { messageOf, WakelogError } from '../../../protocol/errors.js'
import { overLimit, type Limits } from '../../../protocol/limits.js'
import {
  FRAMES_POSTED,
  HEARTBEAT_MS,
  PAGES_AHEAD,
  parseClientFrame,
  type ReadFrame,
  type ResponseFrame,
} from '../../../protocol/api/live.js'
import { formatOffset, parseOffset } from '../../../protocol/log/offsets.js'
import type { Page, Position } from '../../engine/read/follower.js'
import type { PublicView } from '../../engine/read/public/view.js'
import type { Queries } from '../../engine/read/queries.js'
import { plainError } from '../access/plain-errors.js'
import { bodyBytes, jsonBody, param } from '../input.js'
import type { LongPolls } from '../long-polls.js'
import { PIECE_BYTES, type Outbox } from '../outbox.js'
import { eventsOf } from '../replies.js'
import { defineRoute, type Route } from '../route.js'
import { fields, listOf, text } from '../schemas.js'
import { SendBuffer, type LongMessage } from '../sockets/send-buffer.js'
import { acceptSocket, type WebSocketEnd } from '../sockets/sockets.js'
import { Tunnels } from '../sockets/tunnels.js'
import { admitted } from '../streams.js'

const FRAME_BYTES = 64 * 1024

/** A socket's reads may be of many workspaces, so all sockets take their turns as one. */
const SOCKETS = '/v1/live'

/** A frame sets no other header, since a proxy in front may vouch for the rest. */
const SETTABLE = /^(authorization|wakelog-[a-z-]+)$/i

/** The paths that each kind of frame may read: a stream to follow, or one long poll of a shape. */
const readable = {
  follow: /^\/v1\/(entities\/[^/]+|shared)\/[^/]+\/stream$/,
  get: /^\/v1\/shape$/,
}

const postedBody = {
  ...fields({ frames: { ...listOf(text), maxItems: FRAMES_POSTED } }),
  required: ['frames'],
}

export function liveRoutes(queries: Queries, longPolls: LongPolls, limits: Limits): Route[] {
  const tunnels = new Tunnels(longPolls)
  return [
    defineRoute('GET /v1/live', {
      id: 'connectLive',
      summary: 'A WebSocket for any number of reads.',
      scope: 'public',
      query: { live: { enum: ['sse'], description: 'Opens a tunnel in place of a WebSocket.' } },
      statuses: [101, 200],
      handler({ c, request, app }) {
        const outbox = c.get('outbox')
        const serve = (socket: WebSocketEnd) =>
          new LiveConnection(socket, request, app, queries, longPolls, limits, outbox).start()
        if (c.req.query('live') === 'sse' && c.req.method === 'GET') return tunnels.open(c, serve)
        return acceptSocket(c, { frameBytes: FRAME_BYTES }, serve)
      },
    }),

    defineRoute('POST /v1/live/:tunnel', {
      id: 'postLiveFrames',
      summary: "A client's frames for a tunnel.",
      scope: 'public',
      takes: 'application/json',
      async handler({ c }) {
        // Anybody may call this, so the body is read only for a tunnel that is open.
        const deliver = tunnels.receiver(param(c, 'tunnel'))
        const body = await jsonBody(
          await bodyBytes(c, { ...limits, messageBytes: FRAME_BYTES }),
          postedBody,
        )
        for (const frame of (body as { frames: string[] }).frames) deliver(frame)
        return {}
      },
    }),
  ]
}

interface Read {
  ending: AbortController
  /** Flow control: how many more pages may be sent before the client asks for more. */
  credit: number
  onCredit?: () => void
  /** Set for an end user, each time that the route lets the read go on. */
  view?: PublicView
}

class LiveConnection {
  readonly #reads = new Map<number, Read>()
  readonly #buffer: SendBuffer

  constructor(
    private readonly socket: WebSocketEnd,
    private readonly upgrade: Request,
    private readonly app: App,
    private readonly queries: Queries,
    private readonly longPolls: LongPolls,
    private readonly limits: Limits,
    private readonly outbox: Outbox,
  ) {
    this.#buffer = new SendBuffer(socket, limits.observerBytes, outbox.unsent)
  }

  start(): void {
    const { socket } = this
    const heartbeat = setInterval(() => this.#buffer.send('{}'), HEARTBEAT_MS)
    socket.closed.addEventListener('abort', () => {
      clearInterval(heartbeat)
      for (const id of this.#reads.keys()) this.#end(id)
    })
    socket.onMessage((text) => {
      try {
        if (!socket.closed.aborted) this.#take(text)
      } catch (error) {
        socket.close(messageOf(error))
      }
    })
  }

  #take(text: string): void {
    const frame = parseClientFrame(text)
    const known = this.#reads.get(frame.id)
    if (!('path' in frame)) {
      if (frame.op === 'close') return this.#end(frame.id)
      if (known) known.credit += frame.pages
      return known?.onCredit?.()
    }

    const { limits } = this
    if (known) throw new WakelogError('INVALID_REQUEST', `The id ${frame.id} is in use.`)
    const read: Read = { ending: new AbortController(), credit: PAGES_AHEAD }
    if (this.#reads.size >= limits.observations) {
      const refusal = overLimit('The connection has too many reads', 'observations', limits)
      // A client that keeps asking and never reads is disconnected, or its refusals would pile up.
      if (this.#buffer.isFull) throw refusal
      return this.#buffer.send(JSON.stringify(refusalFrame(frame.id, refusal)))
    }
    setMaxListeners(0, read.ending.signal)
    this.#reads.set(frame.id, read)
    void this.#serve(frame, read)
  }

  #end(id: number): void {
    const read = this.#reads.get(id)
    this.#reads.delete(id)
    read?.ending.abort()
    read?.onCredit?.()
  }

  async #serve(frame: ReadFrame, read: Read): Promise<void> {
    const { signal } = read.ending
    const work = frame.op === 'get' ? this.#get(frame, signal) : this.#follow(frame, read)
    const last = await work
      .catch((error: unknown) => refusalFrame(frame.id, error, read))
      .then((response) => response && this.#toMessage(response))
    await this.#buffer.room()
    if (signal.aborted || !last) return
    this.#buffer.send(last)
    this.#end(frame.id)
  }

  #toMessage(response: ResponseFrame): string | LongMessage {
    const text = JSON.stringify(response)
    if (text.length <= PIECE_BYTES) return text
    return { start: '', ...this.outbox.hold(SOCKETS, text), end: '' }
  }

  /** If the socket is full when the response comes, that is dropped and requested again later. */
  async #get(frame: ReadFrame, signal: AbortSignal): Promise<ResponseFrame> {
    for (;;) {
      await this.#buffer.room()
      const answer = await responseFrame(frame.id, await this.app(this.#request(frame, signal)))
      if (!this.#buffer.isFull || signal.aborted) return answer
    }
  }

  async #follow(frame: ReadFrame, read: Read): Promise<ResponseFrame | undefined> {
    const { queries, longPolls } = this
    const { signal } = read.ending
    const from = this.#url(frame).searchParams.get('offset') ?? '-1'
    let position: Position | undefined

    // A token may expire or be revoked, so the route is asked again at each heartbeat.
    while (!signal.aborted) {
      longPolls.checkOpen()
      const request = this.#request(frame, signal)
      const response = await this.app(request)
      const allowed = admitted.get(request)
      if (!response.ok || !allowed) return responseFrame(frame.id, response)

      read.view = allowed.view
      const isFirst = !position
      const { stream = 0 } = parseOffset(response.headers.get('Stream-Next-Offset') ?? '')
      const trustedMs = Math.min(HEARTBEAT_MS, allowed.expiresInMs())
      const start = position ?? (await queries.positionIn(stream, from))
      try {
        position = await longPolls.during(trustedMs, signal, (until) =>
          this.#sendPages(frame.id, read, start, isFirst, until),
        )
      } catch (error) {
        // If the stream has gone, the route's own error says why.
        const again = await this.app(this.#request(frame, signal))
        if (again.ok) throw error
        return responseFrame(frame.id, again)
      }
    }
    return undefined
  }

  /** Sends pages until the signal fires. Gives the place after the last. */
  async #sendPages(
    id: number,
    read: Read,
    start: Position,
    isFirst: boolean,
    until: AbortSignal,
  ): Promise<Position> {
    const { queries } = this
    const { stream } = start
    let { offset } = start
    let isBehind = isFirst
    const { view } = read
    const follower = queries.follow(stream, until, view)
    until.addEventListener('abort', () => read.onCredit?.())
    try {
      // An empty page is sent if it is the first, or has passed events that the reader may not see.
      while (isFirst ? !read.ending.signal.aborted : !until.aborted) {
        if (read.credit <= 0) {
          await new Promise<void>((resolve) => (read.onCredit = resolve))
          continue
        }
        if (this.#buffer.isFull) await this.#buffer.room()
        // The page is in no variable here, which would hold it for as long as the socket is full.
        const sent = await (
          isBehind ? queries.read({ stream, offset }, undefined, view) : follower.next(offset)
        ).then((page) =>
          this.#buffer.isFull || (page.offset === offset && !isBehind)
            ? undefined
            : this.#sendPage(id, page, view),
        )
        if (!sent) continue

        offset = sent.offset
        isBehind = !sent.upToDate
        read.credit--
        isFirst = false
      }
    } finally {
      follower.close()
    }
    return { stream, offset }
  }

  #sendPage(id: number, page: Page, view?: PublicView): Pick<Page, 'offset' | 'upToDate'> {
    const { stream, offset, upToDate, json } = page
    const start = `{"id":${id},"offset":"${formatOffset(stream, offset)}","upToDate":${upToDate},"events":`
    this.#buffer.send(
      json.length <= PIECE_BYTES
        ? `${start}${json}}`
        : { start, ...this.outbox.send(SOCKETS, eventsOf(this.queries, page, view)), end: '}' },
    )
    return { offset, upToDate }
  }

  #url({ op, path }: ReadFrame): URL {
    const url = new URL(path, this.upgrade.url)
    if (readable[op].test(url.pathname)) return url
    const fits = op === 'get' ? '/v1/shape' : 'the stream of an entity or of shared state'
    throw new WakelogError('INVALID_REQUEST', `"${op}" takes ${fits}.`)
  }

  /** A read as its route takes it. For `follow`, that only checks access and finds the stream. */
  #request(frame: ReadFrame, signal: AbortSignal): Request {
    const url = this.#url(frame)
    if (frame.op === 'follow') {
      url.searchParams.delete('live')
      url.searchParams.set('offset', 'now')
    }
    const headers = new Headers(this.upgrade.headers)
    for (const name of ['upgrade', 'connection']) headers.delete(name)
    for (const [name, value] of Object.entries(frame.headers)) {
      if (SETTABLE.test(name)) headers.set(name, value)
    }
    return new Request(url, { headers, signal })
  }
}

async function responseFrame(id: number, response: Response): Promise<ResponseFrame> {
  const { status, headers } = response
  return { id, status, headers: Object.fromEntries(headers), body: await response.text() }
}

function refusalFrame(id: number, thrown: unknown, read?: Read): ResponseFrame {
  const error =
    thrown instanceof WakelogError ? thrown : new WakelogError('STORE_FAILED', 'The read failed.')
  const { code, message, status } = read?.view ? plainError(error) : error
  return { id, status, headers: {}, body: JSON.stringify({ error: { code, message } }) }
}

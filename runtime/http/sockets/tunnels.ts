/**
 * A socket made of plain requests, for where no WebSocket gets through. The server's frames are the
 * server-sent events of one response, whose first event names the tunnel. The client posts its own.
 */
import { WakelogError } from '../../../protocol/errors.js'
import type { RouteContext } from '../input.js'
import type { LongPolls } from '../long-polls.js'
import type { WebSocketEnd } from './sockets.js'

/** A tunnel ends after this long, and its client opens another. */
const LONGEST_MS = 86_400_000

export class Tunnels {
  readonly #listeners = new Map<string, (text: string) => void>()

  constructor(private readonly longPolls: LongPolls) {}

  /** The route returns what this gives. */
  open(c: RouteContext, onOpen: (socket: WebSocketEnd) => void): Response {
    this.longPolls.checkOpen()
    const id = crypto.randomUUID()
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>()
    const writer = writable.getWriter()
    const closed = new AbortController()
    const close = () => {
      closed.abort()
      this.#listeners.delete(id)
      writer.close().catch(() => {})
    }
    const write = (text: string | Buffer) => writer.write(Buffer.from(text)).catch(close)
    let isInFrame = false

    const ended = AbortSignal.any([c.req.raw.signal, closed.signal])
    void this.longPolls.during(LONGEST_MS, ended, async (until) => {
      if (!until.aborted) await new Promise((done) => until.addEventListener('abort', done))
      close()
    })
    writer.closed.catch(close)

    void write(`data: ${JSON.stringify({ tunnel: id })}\n\n`)
    onOpen({
      send: (text, onSent) => void write(`data: ${text}\n\n`).then(onSent),
      async sendFragment(text, isLast) {
        if (!isInFrame) void write('data: ')
        isInFrame = !isLast
        await Promise.all([write(text), isLast && write('\n\n')])
      },
      onMessage: (listener) => this.#listeners.set(id, listener),
      closed: closed.signal,
      close,
    })
    return c.body(readable, 200, {
      'Content-Type': 'text/event-stream',
      'Cache-Control': 'no-store, no-transform',
      'X-Accel-Buffering': 'no',
    })
  }

  /** What takes the frames of a tunnel's client. */
  receiver(id: string): (frame: string) => void {
    const listener = this.#listeners.get(id)
    if (listener) return listener
    const message = 'This connection has ended, or is to another node. Open a new one.'
    throw new WakelogError('STREAM_NOT_FOUND', message)
  }
}

/** The shared socket over plain requests: server-sent events one way, and posts the other. */
import { EventSourceParserStream } from 'eventsource-parser/stream'
import { hasCode, WakelogError } from '../../protocol/errors.js'
import { FRAMES_POSTED } from '../../protocol/api/live.js'
import { OPENING_MS, type ClientSocket, type SocketHandlers } from '../socket.js'
import type { Transport } from '../transport.js'

interface TunnelHandlers extends SocketHandlers {
  /** A post has reached a node that does not know the tunnel. It is then closed. */
  onAstray(): void
}

export async function openTunnel(
  transport: Transport,
  handlers: TunnelHandlers,
): Promise<ClientSocket> {
  const connection = new AbortController()
  const { signal } = connection
  const opening = setTimeout(() => connection.abort(), OPENING_MS)
  let reader: ReadableStreamDefaultReader<{ data: string }> | undefined
  const next = async () => (await reader?.read().catch(() => undefined))?.value?.data
  let first: string | undefined
  try {
    const { body } = await transport.open('/v1/live', { query: { live: 'sse' }, signal })
    reader = body
      ?.pipeThrough(new TextDecoderStream(), { signal })
      .pipeThrough(new EventSourceParserStream())
      .getReader()
    first = await next()
  } catch (error) {
    if (!signal.aborted) throw error
  } finally {
    clearTimeout(opening)
  }
  if (first === undefined)
    throw new WakelogError('SERVER_UNREACHABLE', 'No live connection could be opened.')

  const path = `/v1/live/${(JSON.parse(first) as { tunnel: string }).tunnel}`
  const waiting: string[] = []
  let isPosting = false

  function close(): void {
    if (signal.aborted) return
    connection.abort()
    handlers.onClose('')
  }

  /** One post at a time keeps the frames in order, and takes one connection. */
  async function post(): Promise<void> {
    isPosting = true
    try {
      while (waiting.length > 0) {
        const body = { frames: waiting.splice(0, FRAMES_POSTED) }
        await transport.json(path, { method: 'POST', body, signal, once: true })
      }
      isPosting = false
    } catch (error) {
      if (hasCode(error, 'STREAM_NOT_FOUND')) handlers.onAstray()
      close()
    }
  }

  void (async () => {
    for (let text; (text = await next()) !== undefined && !signal.aborted;) handlers.onMessage(text)
  })().then(close, close)

  return {
    send(text) {
      waiting.push(text)
      if (!isPosting) void post()
    },
    close,
  }
}

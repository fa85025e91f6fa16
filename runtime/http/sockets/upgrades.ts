/** Turns Node's upgrade requests into requests for the routes, and accepted ones into sockets. */
import { STATUS_CODES, type IncomingMessage, type Server } from 'node:http'
import type { Duplex } from 'node:stream'
import type { WebSocket } from 'ws'
import { HEARTBEAT_MS, SOCKET_PROTOCOL, TOKEN_PROTOCOL } from '../../../protocol/api/live.js'
import type { SocketBindings, SocketOptions, WebSocketEnd } from './sockets.js'

export type Fetch = (request: Request, bindings?: object) => Response | Promise<Response>

/** The longest reason that a close frame can hold. */
const REASON_BYTES = 123

/** Gives a function that ends every socket. */
export function serveUpgrades(server: Server, fetch: Fetch): () => void {
  const open = new Set<Duplex>()

  server.on('upgrade', (request, connection, head) => {
    if (request.headers.upgrade?.toLowerCase() !== 'websocket') {
      return decline(server, request, connection, head)
    }
    open.add(connection)
    connection.on('close', () => open.delete(connection)).on('error', () => {})
    upgrade(fetch, request, connection, head).catch(() => connection.destroy())
  })
  return () => open.forEach((connection) => connection.destroy())
}

async function upgrade(
  fetch: Fetch,
  request: IncomingMessage,
  connection: Duplex,
  head: Buffer,
): Promise<void> {
  let accepted: [onOpen: (socket: WebSocketEnd) => void, options: SocketOptions] | undefined
  const bindings: SocketBindings = { accept: (...given) => (accepted = given) }
  const response = await fetch(toRequest(request), bindings)
  if (!accepted) return refuse(connection, response)

  const [onOpen, { frameBytes }] = accepted
  const { WebSocketServer } = await import('ws')
  new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: frameBytes,
    handleProtocols: (offered) => offered.has(SOCKET_PROTOCOL) && SOCKET_PROTOCOL,
  }).handleUpgrade(request, connection, head, (socket) => onOpen(wrap(socket)))
}

/** The web's WebSocket cannot set a header, so a token may come as a subprotocol. */
function toRequest({ url = '/', headers: given }: IncomingMessage): Request {
  const headers = new Headers()
  for (const [name, value = ''] of Object.entries(given)) headers.set(name, String(value))

  const offered = given['sec-websocket-protocol']?.split(/, */) ?? []
  const token = offered.find((each) => each.startsWith(TOKEN_PROTOCOL))
  if (token) {
    const text = Buffer.from(token.slice(TOKEN_PROTOCOL.length), 'hex').toString('latin1')
    headers.set('Authorization', `Bearer ${text}`)
  }
  return new Request(`http://${given.host ?? 'localhost'}${url}`, { headers })
}

async function refuse(connection: Duplex, response: Response): Promise<void> {
  const isRefusal = response.status >= 400
  const status = isRefusal ? response.status : 400
  const body = isRefusal ? await response.text() : ''
  if (!isRefusal) await response.body?.cancel()
  const lines = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
  ]
  connection.end(`${lines.join('\r\n')}\r\n\r\n${body}`, () => connection.destroy())
}

/**
 * Java's client and `curl --http2` offer an upgrade with each request. Node has let go of the
 * connection by now, so the request is put back on it without the offer.
 */
function decline(server: Server, request: IncomingMessage, connection: Duplex, head: Buffer): void {
  const lines = [`${request.method} ${request.url} HTTP/${request.httpVersion}`]
  for (const [name, values = []] of Object.entries(request.headersDistinct)) {
    if (name !== 'upgrade') lines.push(...values.map((value) => `${name}: ${value}`))
  }
  connection.unshift(Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), head]))
  server.emit('connection', connection)
}

function wrap(socket: WebSocket): WebSocketEnd {
  const closed = new AbortController()
  let isAlive = true
  const heartbeat = setInterval(() => {
    if (!isAlive) return socket.terminate()
    isAlive = false
    socket.ping()
  }, HEARTBEAT_MS)

  socket.on('error', () => {})
  for (const sign of ['pong', 'message']) socket.on(sign, () => (isAlive = true))
  socket.on('close', () => {
    clearInterval(heartbeat)
    closed.abort()
  })

  return {
    send: (text, onSent) => socket.send(text, onSent),
    sendFragment: (text, fin) =>
      new Promise((done) => socket.send(text, { binary: false, fin }, () => done())),
    onMessage: (listener) => socket.on('message', (data: Buffer) => listener(data.toString())),
    closed: closed.signal,
    close(reason) {
      if (reason === undefined) socket.close(1000)
      else socket.close(1008, reason.replace(/[^ -~]/g, '?').slice(0, REASON_BYTES))
      closed.abort()
    },
  }
}

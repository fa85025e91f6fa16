/** The one WebSocket that all of a client's reads share. It is open only while there are some. */
import { deferred } from '../../support/deferred.js'
import { hasCode, WakelogError } from '../../protocol/errors.js'
import {
  HEARTBEAT_MS,
  PAGES_AHEAD,
  type ClientFrame,
  type PageFrame,
  type ReadFrame,
  type ResponseFrame,
  type ServerFrame,
} from '../../protocol/api/live.js'
import { openSocket, type ClientSocket, type SocketHandlers } from '../socket.js'
import type { Transport } from '../transport.js'
import { openTunnel } from './tunnel.js'

/** The server sends a frame at each heartbeat, so a longer silence means a dead connection. */
export const IDLE_TIMEOUT_MS = 2 * HEARTBEAT_MS + 5000

/** Back-pressure: more pages are requested after half the window, so the server seldom waits. */
const PAGES_ASKED = PAGES_AHEAD / 2

/** After this many posts to the wrong node, a load balancer is taken to be spreading them. */
const MOST_STRAY_POSTS = 3

type Frame = PageFrame | ResponseFrame

export class SharedSocket {
  #socket?: Promise<ClientSocket | undefined>
  #hasOpened = false
  #isUsable: boolean
  #usesTunnel = false
  #strayPosts = 0
  #references = 0
  #lastId = 0
  readonly #readers = new Map<number, (frame?: Frame) => void>()

  constructor(private readonly transport: Transport) {
    this.#isUsable = transport.allowsSockets
  }

  /** Keeps the socket open between reads, until the function that this gives is called. */
  hold(): () => void {
    this.#references++
    return () => {
      if (--this.#references > 0) return
      void this.#socket?.then(
        (socket) => this.#references === 0 && socket?.close(),
        () => {},
      )
    }
  }

  /** The open socket, or undefined where only HTTP gets through. Call `hold` first. */
  async connect(): Promise<ClientSocket | undefined> {
    if (!this.#isUsable) return undefined
    return (this.#socket ??= this.#openOrFallBack().catch((error: unknown) => {
      this.#socket = undefined
      throw error
    }))
  }

  /** The frames of one read. It throws when the connection is lost. */
  async *read(
    socket: ClientSocket,
    op: ReadFrame['op'],
    path: string,
    signal?: AbortSignal | null,
  ): AsyncGenerator<Frame> {
    const id = ++this.#lastId
    const send = (frame: ClientFrame) => socket.send(JSON.stringify(frame))
    const queue: (Frame | undefined)[] = []
    let arrived = deferred()
    const take = (frame?: Frame) => {
      queue.push(frame)
      arrived.resolve()
    }
    const stop = () => take()

    const headers = await this.transport.credentials()
    if (socket !== (await this.#socket)) throw connectionLost()
    this.#readers.set(id, take)
    signal?.addEventListener('abort', stop)
    try {
      send({ op, id, path, headers })
      for (let taken = 1; ; taken++) {
        signal?.throwIfAborted()
        if (queue.length === 0) await (arrived = deferred()).promise
        const frame = queue.shift()
        signal?.throwIfAborted()
        if (!frame) throw connectionLost()
        yield frame
        if (taken % PAGES_ASKED === 0) send({ op: 'more', id, pages: PAGES_ASKED })
      }
    } finally {
      signal?.removeEventListener('abort', stop)
      this.#readers.delete(id)
      send({ op: 'close', id })
    }
  }

  /** A WebSocket does not say why it failed. If it fails twice while HTTP works, it is blocked. */
  async #openOrFallBack(): Promise<ClientSocket | undefined> {
    try {
      return await this.#open()
    } catch (error) {
      if (this.#hasOpened) throw error
    }
    // A proxy may pass on nothing but /v1. A refusal is an answer too, and the read will report it.
    const checkHttp = () =>
      this.transport.json('/v1/access', { once: true }).catch((error: unknown) => {
        if (!hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN')) throw error
      })
    await checkHttp()
    return this.#open().catch(async () => {
      await checkHttp()
      // Only a browser limits its connections, so elsewhere each read has a request of its own.
      this.#usesTunnel = 'location' in globalThis
      const tunnel =
        this.#usesTunnel && (await this.#open().catch(() => checkHttp().then(() => {})))
      if (tunnel) return tunnel
      this.#isUsable = false
      return undefined
    })
  }

  async #open(): Promise<ClientSocket> {
    let idleTimer: ReturnType<typeof setTimeout> | undefined
    const resetIdleTimer = () => {
      clearTimeout(idleTimer)
      idleTimer = setTimeout(() => socket.close(), IDLE_TIMEOUT_MS)
    }

    const handlers: SocketHandlers = {
      onMessage: (text) => {
        resetIdleTimer()
        const frame = JSON.parse(text) as ServerFrame
        if (frame.id !== undefined) this.#readers.get(frame.id)?.(frame)
      },
      onClose: () => {
        clearTimeout(idleTimer)
        this.#socket = undefined
        for (const reader of this.#readers.values()) reader()
      },
    }
    const onAstray = () => void (this.#isUsable = ++this.#strayPosts < MOST_STRAY_POSTS)
    const socket = await (this.#usesTunnel
      ? openTunnel(this.transport, { ...handlers, onAstray })
      : openSocket(`${this.transport.baseUrl}/v1/live`, handlers))
    resetIdleTimer()
    this.#hasOpened = true
    return socket
  }
}

export function toResponse({ status, headers, body }: Omit<ResponseFrame, 'id'>): Response {
  return new Response(body, { status, headers })
}

export function connectionLost(): WakelogError {
  return new WakelogError('SERVER_UNREACHABLE', 'The connection to the server was lost.')
}

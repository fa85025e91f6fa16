/** WebSockets, as a route sees them. An upgrade passes the guard and the routes like any request. */
import type { Context } from 'hono'
import { WakelogError } from '../../../protocol/errors.js'

export interface Socket {
  /** `onSent` is called when the text has left this process, or never will. */
  send(text: string, onSent?: () => void): void
  onMessage(listener: (text: string) => void): void
  /** Fires when the connection is over, for whatever reason. */
  readonly closed: AbortSignal
  close(reason?: string): void
}

export interface WebSocketEnd extends Socket {
  /** Sends a part of a text message, as UTF-8. Resolves when it has left this process, or never will. */
  sendFragment(text: string | Buffer, isLast: boolean): Promise<void>
}

export interface SocketOptions {
  /** A larger frame closes the connection. */
  frameBytes: number
}

/** What the listener gives the routes along with a request to upgrade. */
export interface SocketBindings {
  accept?: (onOpen: (socket: WebSocketEnd) => void, options: SocketOptions) => void
}

/** Accepts the request as a WebSocket. The route returns what this gives. */
export function acceptSocket(
  c: Context,
  options: SocketOptions,
  onOpen: (socket: WebSocketEnd) => void,
): Response {
  const accept = (c.env as SocketBindings | undefined)?.accept
  if (!accept) {
    const message = `${c.req.path} is a WebSocket. Connect to it with ws: or wss:, at the server's own port.`
    throw new WakelogError('UPGRADE_REQUIRED', message)
  }
  accept(onOpen, options)
  return c.body(null, 204)
}

import { WakelogError } from '../protocol/errors.js'
import { SOCKET_PROTOCOL, TOKEN_PROTOCOL } from '../protocol/api/live.js'

export interface ClientSocket {
  send(text: string): void
  /** `onClose` is called at once, without waiting for the other side. */
  close(): void
}

export interface SocketHandlers {
  onMessage(text: string): void
  /** Called once, and only for a socket that had opened. */
  onClose(reason: string): void
}

export const OPENING_MS = 10_000

/** Opens a WebSocket to an `http:` or `https:` address, in Node, a browser or a Worker. */
export async function openSocket(
  address: string,
  { token, ...handlers }: SocketHandlers & { token?: string },
): Promise<ClientSocket> {
  // Node 20 has none of its own. Bundlers for the web are given an empty "ws".
  const Socket = globalThis.WebSocket ?? ((await import('ws')).default as never)
  const url = new URL(address, globalThis.location?.href)
  const hex = token?.replace(/./g, (letter) => letter.charCodeAt(0).toString(16))
  const socket = new Socket(
    url.href.replace(/^http/, 'ws'),
    hex ? [SOCKET_PROTOCOL, TOKEN_PROTOCOL + hex] : [SOCKET_PROTOCOL],
  )

  return new Promise((resolve, reject) => {
    let state: 'opening' | 'open' | 'closed' = 'opening'
    const opening = setTimeout(() => end(''), OPENING_MS)

    function end(reason: string): void {
      const before = state
      if (before === 'closed') return
      state = 'closed'
      clearTimeout(opening)
      // In Node, `close` would keep the process alive for a closing handshake that may never end.
      if ('terminate' in socket) (socket.terminate as () => void)()
      else socket.close()
      if (before === 'open') return handlers.onClose(reason)
      reject(new WakelogError('SERVER_UNREACHABLE', `No WebSocket could be opened to ${address}.`))
    }

    socket.addEventListener('error', () => end(''))
    socket.addEventListener('close', ({ reason }) => end(reason))
    socket.addEventListener('message', ({ data }) => {
      if (state === 'open') handlers.onMessage(String(data))
    })
    socket.addEventListener('open', () => {
      clearTimeout(opening)
      state = 'open'
      resolve({
        send: (text) => void (state === 'open' && socket.send(text)),
        close: () => end(''),
      })
    })
  })
}

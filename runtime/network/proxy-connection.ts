/** Connections to an HTTP proxy, and tunnels through it. */
import type { Socket } from 'node:net'
import { codeOf, messageOf } from '../../protocol/errors.js'
import { hostOf, portOf, type ProxyServer } from './proxy-settings.js'

/** For the connection, the tunnel and the TLS handshakes together. */
const CONNECT_MS = 30_000
const LONGEST_ANSWER = 64 * 1024

/** Where a tunnel leads. */
export interface Destination {
  url: URL
  /** What the proxy is asked for in place of the URL's host. TLS still checks the host. */
  address?: string
}

/** The error has no `cause`, because callers show the deepest one, which would not name the proxy. */
function proxyError({ url, variable }: ProxyServer, problem: string): Error {
  return new Error(`The proxy ${url.host} (${variable}) ${problem}.`)
}

export function credentialsRefused(proxy: ProxyServer): Error {
  return proxyError(
    proxy,
    proxy.authorization
      ? 'refused the user and the password in its URL (status 407)'
      : 'wants a user and a password (status 407). Put them in its URL',
  )
}

/** A socket to the proxy itself, or with a `destination`, one that leads through it. */
export async function connectThrough(
  proxy: ProxyServer,
  destination?: Destination,
): Promise<Socket> {
  const [net, tls] = await Promise.all([
    builtin<typeof import('node:net')>('net'),
    builtin<typeof import('node:tls')>('tls'),
  ])
  const endpoint = (url: URL) => {
    const host = hostOf(url)
    return { host, port: portOf(url), servername: net.isIP(host) ? undefined : host }
  }
  const isSecure = proxy.url.protocol === 'https:'
  let socket = isSecure ? tls.connect(endpoint(proxy.url)) : net.connect(endpoint(proxy.url))
  socket.setNoDelay(true).setKeepAlive(true, 60_000)
  const timer = setTimeout(
    () => socket.destroy(new Error(`no answer within ${CONNECT_MS / 1000} seconds`)),
    CONNECT_MS,
  ).unref()
  const unreachable = (error: unknown): never => {
    if (codeOf(error) === 'ERR_SSL_WRONG_VERSION_NUMBER')
      throw proxyError(proxy, 'does not speak TLS. Begin its URL with http://')
    throw proxyError(proxy, `cannot be reached: ${codeOf(error) ?? messageOf(error)}`)
  }

  try {
    await next(socket, isSecure ? 'secureConnect' : 'connect').catch(unreachable)
    if (!destination) return socket

    const { url, address } = destination
    const host = address?.includes(':') ? `[${address}]` : (address ?? url.hostname)
    const status = await askForTunnel(socket, `${host}:${portOf(url)}`, proxy).catch(unreachable)
    if (status === 407) throw credentialsRefused(proxy)
    if (!status) throw proxyError(proxy, 'does not answer in HTTP. Check its scheme and its port')
    if (status >= 300) {
      const hint = address ? '. It was asked for the address that was checked, not the name' : ''
      throw proxyError(proxy, `refused a tunnel to ${url.host} (status ${status})${hint}`)
    }
    if (url.protocol !== 'https:') return socket

    socket = tls.connect({ ...endpoint(url), socket, ALPNProtocols: ['http/1.1'] })
    await next(socket, 'secureConnect')
    return socket
  } catch (error) {
    socket.destroy()
    throw error
  } finally {
    clearTimeout(timer)
  }
}

/** Gives the status of the answer to `CONNECT`, or nothing if that answer is not HTTP. */
async function askForTunnel(
  socket: Socket,
  authority: string,
  { authorization }: ProxyServer,
): Promise<number | undefined> {
  const credentials = authorization ? `Proxy-Authorization: ${authorization}\r\n` : ''
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${credentials}\r\n`)

  // In HTTP and in TLS the client speaks first, so nothing of the tunnel follows this answer.
  let answer = ''
  while (!/\n\r?\n/.test(answer)) {
    if (answer.length > LONGEST_ANSWER || !'HTTP/'.startsWith(answer.slice(0, 5))) return undefined
    const piece = socket.read() as Buffer | null
    if (piece) answer += piece.toString('latin1')
    else await next(socket, 'readable')
  }
  return Number(/^HTTP\/1\.[01] (\d{3})/.exec(answer)?.[1]) || undefined
}

/** Waits for an event, unless the socket fails or closes first. */
function next(socket: Socket, event: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const closed = () => reject(new Error('the connection was closed'))
    // The error listener stays, so that no error is unhandled before undici takes the socket over.
    socket.once('error', reject).once('close', closed)
    socket.once(event, () => {
      socket.off('close', closed)
      if (event === 'readable') socket.off('error', reject)
      resolve()
    })
  })
}

/** Imports a `node:` module by a name hidden from bundlers, since workers are bundled without them. */
async function builtin<Module>(name: string): Promise<Module> {
  const specifier = ['node', name].join(':')
  return (process.getBuiltinModule?.(specifier) ??
    (await import(/* @vite-ignore */ /* webpackIgnore: true */ specifier))) as Module
}

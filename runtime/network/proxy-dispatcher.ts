/**
 * An undici dispatcher that goes through a proxy. undici's own `ProxyAgent` fits only the `fetch` of
 * some versions of Node, so this builds on the `Agent` of whichever undici makes the request.
 */
import type { Agent, Dispatcher } from 'undici'
import { connectThrough, credentialsRefused } from './proxy-connection.js'
import type { ProxyServer } from './proxy-settings.js'

/** All that `fetch` uses of a dispatcher, and the way to close one. */
export interface Route {
  dispatch: Dispatcher['dispatch']
  destroy(): Promise<void>
}

/**
 * HTTPS goes in a tunnel. Plain HTTP is handed to the proxy, since many allow tunnels to port 443
 * alone. With an `address`, both go in a tunnel to that address, and the proxy looks up no name.
 */
export function proxyDispatcher(
  AgentClass: typeof Agent,
  proxy: ProxyServer,
  address?: string,
): Route {
  const isTunnelled = (url: URL) => url.protocol === 'https:' || address !== undefined
  const agent = new AgentClass({
    connect({ protocol, host }, done) {
      const url = new URL(`${protocol}//${host}`)
      connectThrough(proxy, isTunnelled(url) ? { url, address } : undefined).then(
        (socket) => done(null, socket),
        (error: Error) => done(error, null),
      )
    },
  })

  return {
    dispatch(options, handler) {
      const url = new URL(String(options.origin))
      if (isTunnelled(url)) return agent.dispatch(options, handler)
      const headers = withHeader(options.headers, 'proxy-authorization', proxy.authorization)
      const path = url.origin + options.path
      return agent.dispatch({ ...options, path, headers }, explaining407(handler, proxy))
    },
    destroy: () => agent.destroy(),
  }
}

type Headers = Dispatcher.DispatchOptions['headers']

/** `fetch` gives its headers as an object, or as a flat list of names and values. */
function withHeader(headers: Headers, name: string, value: string | undefined): Headers {
  if (value === undefined) return headers
  return Array.isArray(headers) ? [...headers, name, value] : { ...headers, [name]: value }
}

/** `fetch` turns the status 407 into an error with no message. */
function explaining407<Handler extends object>(handler: Handler, proxy: ProxyServer): Handler {
  // The status is the first argument up to undici 7, and the second from undici 8.
  const wrapped = ['onHeaders', 'onResponseStart'].flatMap((name, position) => {
    const original: unknown = Reflect.get(handler, name)
    if (typeof original !== 'function') return []
    function onStatus(this: Handler, ...args: unknown[]): unknown {
      if (args[position] === 407) throw credentialsRefused(proxy)
      return Reflect.apply(original as () => unknown, this, args)
    }
    return [[name, onStatus] as const]
  })
  return Object.assign(Object.create(handler) as Handler, Object.fromEntries(wrapped))
}

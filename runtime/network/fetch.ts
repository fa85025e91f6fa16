/**
 * `fetch` for outgoing requests. It calls the current global `fetch`, so a mock or a tracer that
 * has replaced it sees every request, and adds an undici dispatcher that picks the proxy anew for
 * each redirect. Platforms other than Node ignore that option. undici itself is not imported.
 */
import type { Agent, Dispatcher } from 'undici'
import { codeOf, messageOf, WakelogError } from '../../protocol/errors.js'
import { proxyDispatcher, type Route } from './proxy-dispatcher.js'
import { proxyFor } from './proxy-settings.js'

type Timeouts = Pick<Dispatcher.DispatchOptions, 'headersTimeout' | 'bodyTimeout'>

/** Turns off undici's idle timeouts, for a request whose caller has its own deadline. */
export const NO_TIMEOUTS: Timeouts = { headersTimeout: 0, bodyTimeout: 0 }

/** A `fetch` that honours the proxy variables, and waits for an answer until its `signal` aborts. */
export const outboundFetch = createFetch(NO_TIMEOUTS)

/** For callers with no deadline of their own: Node ends a request after 300 idle seconds. */
export const boundedFetch = createFetch({})

/** Why a request failed, in short. The error of `fetch` itself says only "fetch failed". */
export function reasonOf(error: unknown): string {
  const cause = (error instanceof Error && error.cause) || error
  const code = cause instanceof WakelogError ? undefined : codeOf(cause)
  return code ?? messageOf(cause).replace(/\.$/, '')
}

function createFetch(timeouts: Timeouts): typeof fetch {
  const dispatcher: Pick<Route, 'dispatch'> & { isMockActive: unknown } = {
    dispatch(options, handler) {
      const installed = globalDispatcher('onConnect' in handler ? 1 : 2)
      const route = routeTo(new URL(String(options.origin)), installed)
      return route.dispatch({ ...options, ...timeouts }, handler)
    },
    // undici's `fetch` reads this, to give a `MockAgent` the body in a form that it can match.
    get isMockActive(): unknown {
      return Reflect.get(globalDispatcher(2) ?? globalDispatcher(1), 'isMockActive') as unknown
    },
  }
  return (input, init) => fetch(input, { dispatcher, ...init } as RequestInit)
}

/** The global dispatcher that all copies of undici share. Version 2 is undici 8's, in Node 26. */
function globalDispatcher(version: 1 | 2): Dispatcher {
  return Reflect.get(globalThis, Symbol.for(`undici.globalDispatcher.${version}`)) as Dispatcher
}

/** One dispatcher for each proxy, cached so that its connections are reused. */
const proxyRoutes = new WeakMap<Dispatcher, Map<string, Route>>()

function routeTo(url: URL, installed: Dispatcher): Route {
  // Anything but a plain `Agent` is the program's own choice of route, such as a mock or a proxy.
  const proxy = installed.constructor.name === 'Agent' ? proxyFor(url) : undefined
  if (!proxy) return installed

  const routes = proxyRoutes.get(installed) ?? new Map<string, Route>()
  const key = JSON.stringify(proxy)
  const route = routes.get(key) ?? proxyDispatcher(installed.constructor as typeof Agent, proxy)
  proxyRoutes.set(installed, routes.set(key, route))
  return route
}

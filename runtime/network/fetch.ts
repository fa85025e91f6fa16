/**
 * The way out for HTTP requests. It calls the global `fetch` of the moment, so a mock or a tracer
 * that has replaced it sees every request, and adds a dispatcher that chooses the route for each
 * redirect anew. Platforms other than Node ignore that option. No module is loaded for it.
 */
import type { Agent, Dispatcher } from 'undici'
import { codeOf, messageOf, WakelogError } from '../../protocol/errors.js'
import { proxyDispatcher, type Route } from './proxy-dispatcher.js'
import { proxyFor } from './proxy-settings.js'

type Timeouts = Pick<Dispatcher.DispatchOptions, 'headersTimeout' | 'bodyTimeout'>

/** Lifts undici's own limits on silence, for a request whose caller keeps the time. */
export const NO_TIMEOUTS: Timeouts = { headersTimeout: 0, bodyTimeout: 0 }

/** A `fetch` that honours the proxy variables, and waits for an answer until its `signal` aborts. */
export const outboundFetch = createFetch(NO_TIMEOUTS)

/** For callers that keep no time themselves: Node ends a request after 300 seconds of silence. */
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
    // `fetch` asks this, to give a `MockAgent` the body in a form that it can match.
    get isMockActive(): unknown {
      return Reflect.get(globalDispatcher(2) ?? globalDispatcher(1), 'isMockActive') as unknown
    },
  }
  return (input, init) => fetch(input, { dispatcher, ...init } as RequestInit)
}

/** Where every copy of undici keeps it. Version 2 is for the handlers of undici 8, in Node 26. */
function globalDispatcher(version: 1 | 2): Dispatcher {
  return Reflect.get(globalThis, Symbol.for(`undici.globalDispatcher.${version}`)) as Dispatcher
}

/** Kept so that connections are used again. */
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

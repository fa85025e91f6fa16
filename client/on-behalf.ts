import { createAgentsClient, type AgentsClient } from './client.js'

export type App = (request: Request) => Response | Promise<Response>

/** Headers that describe the request itself and not its caller. They are not forwarded. */
const NOT_PASSED_ON =
  /^(content-|accept|mcp-|transfer-encoding|idempotency-key|last-event-id|upgrade)/

/**
 * A client for a route, such as `/mcp`, that calls other routes in process. Each call carries the
 * caller's own credentials, so it may do only what the caller may.
 */
export function clientOnBehalf(request: Request, app: App, identity?: string): AgentsClient {
  const { origin, searchParams } = new URL(request.url)
  const workspace = searchParams.get('workspace')
  const passed = [...request.headers].filter(([name]) => !NOT_PASSED_ON.test(name))

  return createAgentsClient({
    baseUrl: origin,
    identity,
    retryMs: 0,
    async fetch(given, init) {
      const url = new URL(given)
      if (workspace !== null) url.searchParams.set('workspace', workspace)
      return app(new Request(url, { ...init, headers: [...passed, ...new Headers(init.headers)] }))
    },
  })
}

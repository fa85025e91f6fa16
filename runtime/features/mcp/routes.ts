import { Hono, type MiddlewareHandler } from 'hono'
import { html } from 'hono/html'
import { hasCode, quote, WakelogError } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import {
  CLIENT_DOCUMENT,
  mcpActions,
  OAUTH_CALLBACK,
  type McpAction,
  type McpServerInfo,
  type McpSnapshot,
} from './wire.js'
import { DEFAULT_WORKSPACE } from '../../../protocol/api/urls.js'
import { param, type RouteContext, type RouteEnv } from '../../http/input.js'
import type { Services } from '../../http/services.js'

type App = (request: Request) => Response | Promise<Response>
type Control = (name: string) => Promise<McpServerInfo>

/** What the routes need of MCP. */
export interface McpService {
  registry: Record<'reauthorize' | 'reconnect' | 'disable' | 'enable', Control> & {
    snapshot(): McpSnapshot
    get(name: string): McpServerInfo
    clientMetadata(slug: string): object
    callback(
      slug: string,
      answer: { state: string; code?: string; iss?: string; error?: string },
    ): Promise<McpServerInfo>
  }
  /** Loads the MCP server. */
  server(): Promise<{ serveMcp(request: Request, app: App, limits: Limits): Promise<Response> }>
}

/** No route adds a server: that would let a token run any command. */
export function mcpRoutes({ mcp, limits }: Services, app: App): Hono<RouteEnv> {
  const { registry } = mcp
  const actions = new Map<string, Control>([
    ['authorize', (name) => registry.reauthorize(name)],
    ['reconnect', (name) => registry.reconnect(name)],
    ['disable', (name) => registry.disable(name)],
    ['enable', (name) => registry.enable(name)],
  ] satisfies [McpAction, Control][])

  return (
    new Hono<RouteEnv>()
      .post('/mcp', async (c) => (await mcp.server()).serveMcp(c.req.raw, app, limits))
      .get('/v1/mcp/servers', hostOnly, (c) => c.json(registry.snapshot()))
      .get('/v1/mcp/servers/:name', hostOnly, (c) => c.json(registry.get(param(c, 'name'))))
      .post('/v1/mcp/servers/:name/:action', hostOnly, async (c) => {
        const action = actions.get(param(c, 'action'))
        if (action) return c.json(await action(param(c, 'name')))
        const message = `An MCP server has no action ${quote(param(c, 'action'))}. Use ${mcpActions.join(', ')}.`
        throw new WakelogError('UNKNOWN_ROUTE', message)
      })

      // A browser comes here with no token. The state, which is random and good once, stands in for it.
      // An authorization server comes for the client's metadata, which is public.
      .get(`${OAUTH_CALLBACK}:server`, async (c) => {
        const slug = param(c, 'server')
        if (slug.endsWith(CLIENT_DOCUMENT))
          return c.json(registry.clientMetadata(slug.slice(0, -CLIENT_DOCUMENT.length)))

        const { state = '', code, iss, error, error_description: reason } = c.req.query()
        try {
          const answer = {
            state,
            code,
            iss,
            error: [error, reason].filter(Boolean).join(': ') || undefined,
          }
          const server = await registry.callback(slug, answer)
          if (server.status === 'ready')
            return await page(c, 200, `${server.name} is connected. You can close this page.`)
          throw new WakelogError(
            'INVALID_REQUEST',
            `${server.name} is not connected. ${server.error?.message ?? ''}`,
          )
        } catch (failure) {
          if (hasCode(failure, 'INVALID_REQUEST')) return page(c, 400, failure.message)
          throw failure
        }
      })
  )
}

/** All workspaces share the servers, so one tenant must not stop them or sign in for the rest. */
const hostOnly: MiddlewareHandler<RouteEnv> = (c, next) => {
  const { operator, workspace } = c.get('access')
  if (operator || workspace === DEFAULT_WORKSPACE) return next()
  const message =
    "MCP servers need the operator's token, or the admin scope in the default workspace."
  throw new WakelogError('FORBIDDEN', message)
}

async function page(c: RouteContext, status: 200 | 400, text: string): Promise<Response> {
  // prettier-ignore
  const body = await html`<!doctype html><html lang="en"><meta charset="utf-8"><title>Wakelog</title><p>${text}</p></html>`
  return c.html(body, status, {
    'Content-Security-Policy': "default-src 'none'",
    'Referrer-Policy': 'no-referrer',
    'Cache-Control': 'no-store',
  })
}

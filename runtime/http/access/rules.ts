/** Who may call each route. One that is not listed here is the operator's alone. */
import { hasScope, scopes, type Access, type Scope } from '../../../protocol/api/access.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import { entityAddress, type RouteContext } from '../input.js'
import { runAddress } from '../../features/runs/routes.js'
import { sharedId } from '../routes/shared.js'
import { forkedPath, streamPath } from '../../features/streams/input.js'
import { checkReach } from './prefix.js'

/** The names in a request that must be within the caller's prefix. */
type Names = (c: RouteContext) => (string | undefined)[]

/** One of `scopes` is enough. With no `names`, a caller that has a prefix is refused. */
export type Rule = 'public' | 'operator' | { scopes: readonly Scope[]; names?: Names }

const entity: Names = (c) => [entityAddress(c).path]
const run: Names = (c) => [runAddress(c).path]
const shared: Names = (c) => [sharedId(c)]
const stream: Names = (c) => [streamPath(c), forkedPath(c)]
/** The route itself leaves out what is beyond the prefix, or shows nothing of any entity. */
const none: Names = () => []

const needs = (names: Names | undefined, ...scopes: Scope[]): Rule => ({ scopes, names })

const E = '/v1/entities/:type/:id'
const S = '/v1/stream/:path{.+}'

/** By method and pattern, as Hono lists them. */
export const rules: Record<string, Rule> = {
  'GET /': 'public',
  'GET /assets/:name': 'public',
  'GET /health': 'public',
  'GET /openapi.json': 'public',
  'GET /metrics': 'operator',
  'GET /v1/access': needs(none, ...scopes),
  'GET /v1/tokens': 'operator',
  'POST /v1/tokens': 'operator',
  'DELETE /v1/tokens/:id': 'operator',
  'GET /v1/backup': 'operator',
  'POST /v1/files/prune': 'operator',

  'GET /v1/types': needs(none, ...scopes),
  'GET /v1/types/:name': needs(none, ...scopes),
  'DELETE /v1/types/:name': needs(undefined, 'admin'),
  'GET /v1/workers': needs(undefined, 'worker'),

  // Each read on the socket is put to its own route, with its own token.
  'GET /v1/live': 'public',
  'GET /v1/shape': needs(none, 'read'),

  // Each tool's calls are put to their own routes, with the same credentials.
  'POST /mcp': needs(none, ...scopes),
  'GET /oauth/callback/:server': 'public',
  'GET /v1/mcp/servers': needs(undefined, 'admin'),
  'GET /v1/mcp/servers/:name': needs(undefined, 'admin'),
  'POST /v1/mcp/servers/:name/:action': needs(undefined, 'admin'),

  'GET /v1/entities': needs(none, 'read'),
  [`GET ${E}`]: needs(entity, 'read'),
  [`GET ${E}/state`]: needs(entity, 'read'),
  [`GET ${E}/recent`]: needs(entity, 'read'),
  [`GET ${E}/stream`]: needs(entity, 'read'),
  [`PUT ${E}`]: needs(entity, 'send'),
  [`POST ${E}/messages`]: needs(entity, 'send'),
  [`GET ${E}/messages/:message`]: needs(entity, 'read', 'send'),
  [`POST ${E}/files`]: needs(entity, 'send'),
  [`GET ${E}/files/:name`]: needs(entity, 'read'),
  [`POST ${E}/cancel`]: needs(entity, 'send'),
  [`DELETE ${E}`]: needs(entity, 'admin'),
  [`POST ${E}/pause`]: needs(entity, 'admin'),
  [`POST ${E}/resume`]: needs(entity, 'admin'),
  [`POST ${E}/retry`]: needs(entity, 'admin'),
  [`POST ${E}/fork`]: needs(entity, 'admin'),
  [`PUT ${E}/tags/:key`]: needs(entity, 'admin'),
  [`DELETE ${E}/tags/:key`]: needs(entity, 'admin'),
  [`POST ${E}/subscriptions`]: needs(entity, 'admin'),

  'GET /v1/schedules': needs(none, 'read'),
  [`GET ${E}/schedules`]: needs(entity, 'read'),
  [`PUT ${E}/schedules/:name`]: needs(entity, 'admin'),
  [`DELETE ${E}/schedules/:name`]: needs(entity, 'admin'),

  'GET /v1/requests': needs(none, 'read', 'approve'),
  'GET /v1/requests/:id': needs(none, 'read', 'approve'),
  'POST /v1/requests/:id': needs(none, 'approve'),

  // Starting a run is spawning an entity, and its type decides what a caller may choose.
  'POST /v1/runs': needs(none, 'send'),
  'GET /v1/runs/:runId': needs(run, 'read', 'send', 'approve'),
  'POST /v1/runs/:runId/resume': needs(run, 'approve'),
  'POST /v1/runs/:runId/cancel': needs(run, 'send'),
  'POST /v1/runs/:runId/webhooks/:delivery/retry': needs(run, 'send'),

  // Each method's calls are put to their own routes, with the same credentials.
  'POST /rpc': needs(none, ...scopes),
  // The sender's signature stands in for a token.
  'POST /v1/webhooks/:name': 'public',

  'PUT /v1/shared/:id': needs(shared, 'send'),
  'GET /v1/shared/:id/state': needs(shared, 'read'),
  'GET /v1/shared/:id/recent': needs(shared, 'read'),
  'GET /v1/shared/:id/stream': needs(shared, 'read'),

  [`GET ${S}`]: needs(stream, 'read'),
  [`PUT ${S}`]: needs(stream, 'send'),
  [`POST ${S}`]: needs(stream, 'send'),
  [`DELETE ${S}`]: needs(stream, 'admin'),
}

/** Throws unless the rule lets the caller in. */
export function enforce(c: RouteContext, rule: Rule, access: Access): void {
  if (rule === 'public' || access.operator) return
  const route = `${c.req.method} ${quote(c.req.path)}`
  if (rule === 'operator') throw forbidden(`${route} needs the operator's token.`)

  if (!rule.scopes.some((scope) => hasScope(access, scope))) {
    const needed = rule.scopes.join(' or ')
    throw forbidden(
      `${route} needs the scope ${needed}. The token has ${access.scopes.join(', ')}.`,
    )
  }
  if (access.prefix === undefined) return
  if (!rule.names) throw forbidden(`${route} needs a token that has no prefix.`)
  checkReach(c, ...rule.names(c))
}

function forbidden(message: string): WakelogError {
  return new WakelogError('FORBIDDEN', message)
}

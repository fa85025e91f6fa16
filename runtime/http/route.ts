/** The one definition of a route. Its access rule and its OpenAPI entry both come from it. */
import type { AgentsClient } from '../../client/client.js'
import type { App } from '../../client/on-behalf.js'
import { scopes, type Access, type Scope } from '../../protocol/api/access.js'
import { quote, WakelogError } from '../../protocol/errors.js'
import type { Infer, Schema } from '../../protocol/schema.js'
import { unknownKey } from '../../support/suggest.js'
import type { RouteContext } from './input.js'

/** A request that a route's scope has let in. */
export interface RouteCall<Body = unknown> {
  readonly request: Request
  /** The path's parameters, decoded. */
  readonly params: Record<string, string>
  /** The JSON body, as the route's `body` has accepted it. */
  readonly body: Body
  /** Who is calling. A public route does not ask. */
  readonly access: Access | undefined
  /** A client with the caller's own credentials, so it may do just what the caller may. */
  readonly client: AgentsClient
  /** @internal */
  readonly c: RouteContext
  /** @internal Calls the other routes. */
  readonly app: App
}

/** What `defineRoute` takes. */
export interface RouteOptions<Body extends Schema | undefined = Schema | undefined> {
  /** Who may call it. Of a list, one scope is enough. The default is `operator`. */
  scope?: 'public' | 'operator' | Scope | readonly Scope[]
  /** The URLs that must be within a token's prefix. Without it, a token that has one is refused. */
  reach?: (call: Omit<RouteCall, 'body'>) => (string | undefined)[]
  /** The schema of a JSON body, which is checked before the handler is called. */
  body?: Body
  /** Gives a `Response`, a value to send as JSON with the first of `statuses`, or nothing for 204. */
  handler(call: RouteCall<Infer<Body, unknown>>): unknown

  /** For OpenAPI, as are the rest: the name of its method in a generated client. */
  id?: string
  summary?: string
  /** The reply's schema, or its media type. */
  reply?: Schema | `${string}/${string}`
  /** The statuses of success. The default is 200. */
  statuses?: readonly number[]
  /** The JSON Schema of each query parameter. */
  query?: Record<string, object>
  headers?: readonly string[]
  /** The media type of a body that the handler reads by itself. */
  takes?: string
}

/** A route of the HTTP API, as `defineRoute` gives it. */
export interface Route extends RouteOptions {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE'
  path: string
  /** @internal The handler reads `body` only as it starts, so that need not stay while it waits. */
  takesBodyAtOnce?: boolean
  /** @internal Those of its scopes that count for this request, where not all do. */
  scopesFor?: (c: RouteContext) => readonly Scope[]
  /** @internal Its path names an entity, whose type must be public for an end user. */
  isOfEntity?: true
}

const keys = 'scope reach body handler id summary reply statuses query headers takes'.split(' ')

/** Declares a route, such as `POST /v1/orders/:id/refund`. */
export function defineRoute<const Body extends Schema | undefined = undefined>(
  route: `${Route['method']} /${string}`,
  options: RouteOptions<Body>,
): Route {
  const [, method, path] = /^(GET|POST|PUT|DELETE) (\/\S*)$/.exec(route) ?? []
  const defined = { ...options, method, path } as unknown as Route
  const fault = path ? faultOf(defined) : 'is not GET, POST, PUT or DELETE, a space and a path.'
  if (fault) throw new WakelogError('INVALID_CONFIG', `The route ${quote(route)} ${fault}`)
  return defined
}

function faultOf({ method, path, ...options }: Route): string | undefined {
  if (typeof options.handler !== 'function') return 'needs a function as "handler".'
  const unknown = unknownKey(options, keys)
  if (unknown) return `has an ${unknown}`
  if (/\/\{|\?./.test(path))
    return 'cannot match. Write a parameter as ":name", and leave out the query.'
  const { body, reach } = options
  if (body && method === 'GET') return 'has a "body", which a GET cannot carry.'
  if (body && Object(body) !== body) return 'needs a schema as "body".'
  if (reach && typeof reach !== 'function') return 'needs a function as "reach".'
  for (const key of ['statuses', 'headers'] as const)
    if (!Array.isArray(options[key] ?? [])) return `needs a list as "${key}".`

  const { scope = 'operator' } = options
  const isKnown = (each: unknown) => scopes.some((known) => known === each)
  const named = [scope].flat()
  if (scope === 'public' || scope === 'operator' || (named.length > 0 && named.every(isKnown)))
    return undefined
  return `has the scope ${quote(scope)}. Give "public", "operator", or some of: ${scopes.join(', ')}.`
}

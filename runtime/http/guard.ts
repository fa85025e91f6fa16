/** What every request passes first: its origin, its caller, and the rule of its route. */
import type { MiddlewareHandler } from 'hono'
import { matchedRoutes } from 'hono/route'
import type { RouterRoute } from 'hono/types'
import type { Access } from '../../protocol/api/access.js'
import { WakelogError } from '../../protocol/errors.js'
import { AuthFailure, identifier, type AccessSettings } from './access/callers.js'
import { allowOrigin, checkHost, originRefused, standingOf } from './access/origins.js'
import { enforce, rules, type Rule } from './access/rules.js'
import type { RouteContext, RouteEnv } from './input.js'
import type { Services } from './services.js'

/** How long a live read goes on before its caller is checked again. */
const TRUSTED_MS = 20_000

export function guard(settings: AccessSettings, services: Services): MiddlewareHandler<RouteEnv> {
  const { clock } = services
  const identify = identifier(settings, services)

  async function admit(c: RouteContext, matched: Matched[]): Promise<Access> {
    const access = await identify(c)
    c.set('access', access)
    c.set('workspace', access.workspace)
    c.set('prefix', access.prefix)

    // Hono gives the parameters of the route at this index.
    const { routeIndex } = c.req
    try {
      for (const { index, rule } of matched) {
        c.req.routeIndex = index
        enforce(c, rule, access)
      }
    } finally {
      c.req.routeIndex = routeIndex
    }
    return access
  }

  function confirmer(c: RouteContext, matched: Matched[], first: Access): () => Promise<void> {
    const trustedUntil = ({ expiresAt }: Access) =>
      Math.min(clock.now() + TRUSTED_MS, expiresAt ? Date.parse(expiresAt) : Infinity)
    let until = trustedUntil(first)
    return async () => {
      if (clock.now() < until) return
      const access = await admit(c, matched).catch((error: unknown) => {
        // A function that throws at an expired credential must not keep a connection open.
        if (!(error instanceof AuthFailure)) throw error
        throw new WakelogError('UNAUTHORIZED', 'The caller could not be checked again.')
      })
      if (access.workspace !== first.workspace)
        throw new WakelogError('UNAUTHORIZED', 'The caller is now in another workspace.')
      until = trustedUntil(access)
    }
  }

  return async (c, next) => {
    const standing = standingOf(c.req.raw, settings.allowedOrigins)
    const isOpen = settings.token === undefined
    if (isOpen) checkHost(c.req.raw)
    // A browser lets any page read from a WebSocket, so there the server must refuse.
    if (standing === 'foreign' && (isOpen || c.req.header('upgrade') !== undefined))
      throw originRefused(c.req.raw)
    if (standing !== 'foreign' && c.req.header('origin') !== undefined) {
      allowOrigin(c, standing)
      if (c.req.method === 'OPTIONS') return c.body(null, 204)
    }

    const matched = rulesFor(c)
    if (matched.length === 0 || matched.some(({ rule }) => rule !== 'public'))
      c.set('confirm', confirmer(c, matched, await admit(c, matched)))
    await next()
  }
}

interface Matched {
  index: number
  rule: Rule
}

/** A route may pass a request on to the next that matches, so the rules of all of them count. */
function rulesFor(c: RouteContext): Matched[] {
  const matched: Matched[] = []
  matchedRoutes(c).forEach((route, index) => {
    if (!isMiddleware(route)) matched.push({ index, rule: ruleOf(route) })
  })
  return matched
}

const known = new WeakMap<RouterRoute, Rule>()

function ruleOf(route: RouterRoute): Rule {
  let rule = known.get(route)
  if (!rule) known.set(route, (rule = rules[`${route.method} ${route.path}`] ?? 'operator'))
  return rule
}

/** What `app.use(handler)` adds. */
export function isMiddleware({ method, path, handler }: RouterRoute): boolean {
  return method === 'ALL' && path === '/*' && handler.length > 1
}

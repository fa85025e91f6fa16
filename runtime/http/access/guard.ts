/** What every request passes first: its origin, its caller, and the scope of its route. */
import { hasScope, type Access } from '../../../protocol/api/access.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Clock } from '../../../support/clock.js'
import type { RouteContext } from '../input.js'
import type { Route, RouteCall } from '../route.js'
import { AuthFailure, identifier, type AccessSettings } from './callers.js'
import { allowOrigin, checkHost, originRefused, trustOf } from './origins.js'
import { checkReach } from './prefix.js'
import type { Tokens } from './tokens.js'

/** How long a live read goes on before its caller is checked again. */
const TRUSTED_MS = 20_000

export interface Guard {
  /** Throws if the request's page may not call. True if it has set CORS headers for the page. */
  checkOrigin(c: RouteContext): boolean
  /** Throws unless the caller is known and, given a route, may call it. */
  admit(call: RouteCall, route?: Route): Promise<void>
}

export function createGuard(settings: AccessSettings, tokens: Tokens, clock: Clock): Guard {
  const identify = identifier(settings, tokens, clock)
  const isOpen = settings.token === undefined
  const trustedUntil = ({ expiresAt }: Access) =>
    Math.min(clock.now() + TRUSTED_MS, expiresAt ? Date.parse(expiresAt) : Infinity)

  async function authorize(call: RouteCall, route?: Route): Promise<Access> {
    const { c } = call
    const access = await identify(c)
    c.set('access', access)
    c.set('workspace', access.workspace)
    c.set('prefix', access.prefix)
    if (route && !access.operator) enforce(call, route, access)
    return access
  }

  return {
    checkOrigin(c) {
      const trust = trustOf(c.req.raw, settings.allowedOrigins)
      if (isOpen) checkHost(c.req.raw)
      // A browser lets any page read from a WebSocket, so there the server must refuse.
      if (trust === 'foreign' && (isOpen || c.req.header('upgrade') !== undefined))
        throw originRefused(c.req.raw)
      const isCors = trust !== 'foreign' && c.req.header('origin') !== undefined
      if (isCors) allowOrigin(c, trust)
      return isCors
    },

    async admit(call, route) {
      const first = await authorize(call, route)
      let until = trustedUntil(first)
      call.c.set('confirm', async () => {
        if (clock.now() < until) return
        const access = await authorize(call, route).catch((error: unknown) => {
          // An `auth` that throws at an expired credential must not keep a connection open.
          if (!(error instanceof AuthFailure)) throw error
          throw new WakelogError('UNAUTHORIZED', 'The caller could not be checked again.')
        })
        if (access.workspace !== first.workspace)
          throw new WakelogError('UNAUTHORIZED', 'The caller is now in another workspace.')
        until = trustedUntil(access)
      })
    },
  }
}

/** Throws unless a caller who is not the operator may call the route. */
function enforce(call: RouteCall, { scope = 'operator', reach }: Route, access: Access): void {
  if (scope === 'public') return
  const { method, path } = call.c.req
  const needs = (what: string) =>
    new WakelogError('FORBIDDEN', `${method} ${quote(path)} needs ${what}.`)
  if (scope === 'operator') throw needs("the operator's token")

  const needed = [scope].flat()
  if (!needed.some((each) => hasScope(access, each)))
    throw needs(`the scope ${needed.join(' or ')}. The token has ${access.scopes.join(', ')}`)
  if (access.prefix === undefined) return
  if (!reach) throw needs('a token that has no prefix')
  checkReach(call.c, ...reach(call))
}

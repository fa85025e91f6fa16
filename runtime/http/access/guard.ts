/** What every request passes first: its origin, its caller, and the scope of its route. */
import { hasScope, type Access } from '../../../protocol/api/access.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Identity } from '../../../protocol/api/identity.js'
import type { ApplyRule, PublicRules } from '../../../protocol/work/rules.js'
import type { Clock } from '../../../support/clock.js'
import { EndUser } from '../../engine/read/public/end-user.js'
import { param, type RouteContext } from '../input.js'
import type { Route, RouteCall } from '../route.js'
import { AuthFailure, identifier, type AccessSettings } from './callers.js'
import { allowOrigin, checkHost, originRefused, trustOf } from './origins.js'
import { checkReach } from './prefix.js'
import type { Tokens } from './tokens.js'

/** How long a live read goes on before its caller is checked again. */
const TRUSTED_MS = 20_000

interface Admitted {
  access: Access
  caller: Identity
  /** The name of the public view that it reads. */
  view?: string
}

export interface Guard {
  /** Throws if the request's page may not call. True if it has set CORS headers for the page. */
  checkOrigin(c: RouteContext): boolean
  /** Throws unless the caller is known and, given a route, may call it. */
  admit(call: RouteCall, route?: Route): Promise<void>
}

interface PublicTypes {
  publicTypes(workspace: string): Promise<ReadonlyMap<string, PublicRules>>
  applyRule: ApplyRule
}

export function createGuard(
  settings: AccessSettings,
  tokens: Tokens,
  types: PublicTypes,
  clock: Clock,
): Guard {
  const identify = identifier(settings, tokens, clock)
  const isOpen = settings.token === undefined
  const expiryOf = ({ expiresAt }: Access) => (expiresAt ? Date.parse(expiresAt) : Infinity)
  const trustedUntil = (access: Access) => Math.min(clock.now() + TRUSTED_MS, expiryOf(access))

  async function authorize(call: RouteCall, route?: Route): Promise<Admitted> {
    const { c } = call
    const { access, name } = await identify(c)
    const { workspace, prefix, subject, claims } = access
    c.set('access', access)
    c.set('workspace', workspace)
    c.set('prefix', prefix)
    const isEndUser = route !== undefined && !access.operator && enforce(call, route, access)
    const caller = { name, subject, claims, isEndUser }
    c.set('caller', caller)
    if (!isEndUser) return { access, caller }

    const known = await types.publicTypes(workspace)
    const endUser = new EndUser({ workspace, subject: name }, known, types.applyRule)
    c.set('endUser', endUser)
    return { access, caller, view: route.isOfEntity && endUser.viewOf(param(c, 'type')).name }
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
      let until = trustedUntil(first.access)
      call.c.set('expiresInMs', () => expiryOf(call.c.get('access')) - clock.now())
      call.c.set('confirm', async (options) => {
        if (clock.now() < until && !options?.now) return
        const { access, caller, view } = await authorize(call, route).catch((error: unknown) => {
          // An `auth` that throws at an expired credential must not keep a connection open.
          if (!(error instanceof AuthFailure)) throw error
          throw new WakelogError('UNAUTHORIZED', 'The caller could not be checked again.')
        })
        if (access.workspace !== first.access.workspace)
          throw new WakelogError('UNAUTHORIZED', 'The caller is now in another workspace.')
        const isSame = caller.isEndUser ? caller.name === first.caller.name : true
        if (!isSame || caller.isEndUser !== first.caller.isEndUser || view !== first.view)
          throw new WakelogError('UNAUTHORIZED', 'What the caller may see has changed.')
        until = trustedUntil(access)
      })
    },
  }
}

/** Throws unless a caller who is not the operator may call the route. Says whether only `chat` lets it. */
function enforce(call: RouteCall, route: Route, access: Access): boolean {
  const { scope = 'operator', reach, scopesFor } = route
  if (scope === 'public') return false
  const { method, path } = call.c.req
  const needs = (what: string) =>
    new WakelogError('FORBIDDEN', `${method} ${quote(path)} needs ${what}.`)
  if (scope === 'operator') throw needs("the operator's token")

  const needed = scopesFor?.(call.c) ?? [scope].flat()
  const held = needed.filter((each) => hasScope(access, each))
  if (held.length === 0) {
    // `chat` is no remedy for staff, whose message stays about their own scopes.
    const named = needed.length > 1 ? needed.filter((each) => each !== 'chat') : needed
    throw needs(`the scope ${named.join(' or ')}. The token has ${access.scopes.join(', ')}`)
  }
  if (access.prefix !== undefined) {
    if (!reach) throw needs('a token that has no prefix')
    checkReach(call.c, ...reach(call))
  }
  return held.every((each) => each === 'chat')
}

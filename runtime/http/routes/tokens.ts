import { Hono } from 'hono'
import { parseGrant, tokenBody } from '../../../protocol/api/access.js'
import { parseDuration } from '../../../protocol/values.js'
import { checkName } from '../../../protocol/limits.js'
import { namedWorkspace } from '../access/callers.js'
import { jsonBody, param, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'

export function tokenRoutes({ tokens, limits }: Services): Hono<RouteEnv> {
  return new Hono<RouteEnv>()
    .get('/access', (c) => c.json<object>(c.get('access')))

    .post('/tokens', async (c) => {
      const { name, expiresIn, ...given } = await jsonBody(c, tokenBody, limits)
      const grant = parseGrant({ workspace: c.get('workspace'), ...given })
      if (name !== undefined) checkName('The name', name, limits)
      if (grant.prefix !== undefined) checkName('The prefix', grant.prefix, limits)
      const lifeMs = expiresIn === undefined ? undefined : parseDuration(expiresIn, 'The expiry')

      c.header('Cache-Control', 'no-store')
      return c.json<object>(await tokens.create(grant, { name, lifeMs }), 201)
    })

    .get('/tokens', async (c) => {
      const only = namedWorkspace(c)
      const all = await tokens.list()
      return c.json<object>({ tokens: all.filter(({ workspace }) => !only || workspace === only) })
    })

    .delete('/tokens/:id', async (c) => {
      await tokens.revoke(param(c, 'id'))
      return c.json({ id: param(c, 'id'), revoked: true })
    })
}

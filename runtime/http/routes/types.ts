import { Hono } from 'hono'
import type { TypeRef } from '../../../protocol/work/claims.js'
import { param, type RouteContext, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'

const refOf = (c: RouteContext): TypeRef => ({
  workspace: c.get('workspace'),
  type: param(c, 'name'),
})

export function typeRoutes({ types }: Services): Hono<RouteEnv> {
  return new Hono<RouteEnv>()
    .get('/types', async (c) => c.json<object>({ types: await types.list(c.get('workspace')) }))

    .get('/types/:name', async (c) => c.json<object>(await types.describe(refOf(c))))

    .delete('/types/:name', async (c) => {
      await types.delete(refOf(c))
      return c.json({})
    })
}

import { Hono } from 'hono'
import { WakelogError } from '../../../protocol/errors.js'
import { param, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'

export function typeRoutes({ types }: Services): Hono<RouteEnv> {
  return new Hono<RouteEnv>()
    .get('/types', (c) => c.json<object>({ types: types.list() }))

    .get('/types/:name', (c) => c.json<object>(types.describe(param(c, 'name'))))

    .delete('/types/:name', (c) => {
      const { name } = types.describe(param(c, 'name'))
      const message = `The type "${name}" is defined in the server's own code. Remove it there, and restart the server.`
      throw new WakelogError('TYPE_IN_USE', message)
    })
}

import { Hono } from 'hono'
import type { RouteEnv } from '../input.js'

/** It is the same on every server and holds nobody's data, so it needs no token. */
export function openApiRoutes(app: Hono<RouteEnv>): Hono<RouteEnv> {
  return new Hono<RouteEnv>().get('/openapi.json', async (c) => {
    const { describeApi } = await import('../openapi/document.js')
    return c.json(describeApi(app.routes))
  })
}

import { Hono } from 'hono'
import { parseJson } from '../../../protocol/decode.js'
import { param, type RouteContext, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'
import { serveStream } from '../streams.js'

/** An id that no path can hold, such as "..", comes as a JSON string in `?id=`. */
export function sharedId(c: RouteContext): string {
  const quoted = c.req.query('id')
  return quoted === undefined ? param(c, 'id') : String(parseJson(quoted, '"id"'))
}

export function sharedRoutes(services: Services): Hono<RouteEnv> {
  const { commands, queries } = services
  const find = (c: RouteContext) => queries.shared(c.get('workspace'), sharedId(c))

  return new Hono<RouteEnv>()
    .put('/shared/:id', async (c) => {
      await commands.ensureShared(c.get('workspace'), sharedId(c))
      return c.json({ id: sharedId(c) })
    })

    .get('/shared/:id/state', async (c) =>
      c.json<object>(Object.fromEntries(await queries.state(await find(c)))),
    )

    .get('/shared/:id/recent', async (c) => c.json<object>(await queries.recent(await find(c), 0)))

    .get('/shared/:id/stream', async (c) => serveStream(c, await find(c), services))
}

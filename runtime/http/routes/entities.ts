import { Hono } from 'hono'
import { spawnBody } from '../../../protocol/api/bodies.js'
import { entityStatuses } from '../../../protocol/api/entities.js'
import { RECENT_WAKES } from '../../../protocol/api/live.js'
import { parseTags } from '../../../protocol/api/tags.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { checkReach, checkSender } from '../access/prefix.js'
import { choiceQuery, entityAddress, jsonBody, numberQuery, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'
import { serveStream } from '../streams.js'

export function entityRoutes(services: Services): Hono<RouteEnv> {
  const { commands, queries, types, limits } = services

  return new Hono<RouteEnv>()
    .get('/entities', async (c) => {
      const { type, parent, cursor } = c.req.query()
      const page = await queries.list(c.get('workspace'), {
        prefix: c.get('prefix'),
        type: type || undefined,
        status: choiceQuery(c, 'status', entityStatuses),
        parent: parent ? parseEntityUrl(parent).url : undefined,
        tags: parseTags(c.req.queries('tag')?.filter(Boolean) ?? []),
        cursor: cursor || undefined,
        limit: numberQuery(c, 'limit', 1),
      })
      return c.json<object>(page)
    })

    .put('/entities/:type/:id', async (c) => {
      const address = entityAddress(c)
      const body = await jsonBody(c, spawnBody, limits)
      checkReach(c, body.parent)
      checkSender(c, body.from)
      const { entity, created } = await commands.spawn(address, body)
      return c.json<object>({ ...(await queries.describe(entity)), created }, created ? 201 : 200)
    })

    .get('/entities/:type/:id', async (c) => {
      return c.json<object>(await queries.describe(await queries.entity(entityAddress(c))))
    })

    .delete('/entities/:type/:id', async (c) => {
      const address = entityAddress(c)
      const purge = choiceQuery(c, 'purge', ['true', 'false']) === 'true'
      await commands.kill(address, { purge })
      return c.json({ url: address.path, status: 'stopped', purged: purge })
    })

    .get('/entities/:type/:id/state', async (c) => {
      const entity = await queries.entity(entityAddress(c))
      const only = c.req.query('collections')?.split(',')
      const declared = (await types.describe(entity).catch(() => undefined))?.state ?? {}

      const names = only ?? [...Object.keys(declared), ...Object.keys(timelineTypes)]
      const empty = names.map((name): [string, unknown[]] => [name, []])
      return c.json<object>(Object.fromEntries([...empty, ...(await queries.state(entity, only))]))
    })

    .get('/entities/:type/:id/recent', async (c) => {
      const entity = await queries.entity(entityAddress(c))
      const wakes = numberQuery(c, 'wakes', 1) ?? RECENT_WAKES
      return c.json<object>(await queries.recent(entity, wakes, c.req.query('before')))
    })

    .get('/entities/:type/:id/stream', async (c) => {
      return serveStream(c, await queries.entity(entityAddress(c)), services)
    })
}

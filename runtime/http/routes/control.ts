/** Stepping in on an entity from outside. */
import { randomUUID } from 'node:crypto'
import { Hono } from 'hono'
import { forkBody, retryBody, subscriptionBody, tagBody } from '../../../protocol/api/bodies.js'
import { entity } from '../../../protocol/api/sources.js'
import { parseCondition } from '../../../protocol/api/conditions.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import type { Effect } from '../../../protocol/work/commits.js'
import { checkReach } from '../access/prefix.js'
import { entityAddress, jsonBody, param, type RouteContext, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'

export function controlRoutes({ commands, queries, limits }: Services): Hono<RouteEnv> {
  const describe = async (c: RouteContext) =>
    c.json<object>(await queries.describe(await queries.entity(entityAddress(c))))

  async function writeTag(c: RouteContext, value?: string): Promise<Response> {
    const key = param(c, 'key')
    await commands.act(entityAddress(c), ({ tags }): Effect[] => {
      const has = Object.hasOwn(tags, key)
      if (value === (has ? tags[key] : undefined)) return []
      if (value !== undefined) checkTags({ ...tags, [key]: value }, limits)
      const operation = value === undefined ? 'delete' : has ? 'update' : 'insert'
      const row = value === undefined ? undefined : { key, value }
      return [{ kind: 'change', change: { type: timelineTypes.tags, key, operation, value: row } }]
    })
    return describe(c)
  }

  return new Hono<RouteEnv>()
    .post('/entities/:type/:id/cancel', async (c) =>
      c.json({ cancelled: await commands.cancel(entityAddress(c)) }),
    )

    .post('/entities/:type/:id/pause', async (c) => {
      await commands.setPaused(entityAddress(c), true)
      return describe(c)
    })

    .post('/entities/:type/:id/resume', async (c) => {
      await commands.setPaused(entityAddress(c), false)
      return describe(c)
    })

    .post('/entities/:type/:id/retry', async (c) => {
      const { id } = await jsonBody(c, retryBody, limits)
      return c.json({ id: await commands.retry(entityAddress(c), id) }, 202)
    })

    .post('/entities/:type/:id/fork', async (c) => {
      const { id = randomUUID(), message } = await jsonBody(c, forkBody, limits)
      checkReach(c, `/${param(c, 'type')}/${id}`)
      return c.json<object>(
        await queries.describe(await commands.fork(entityAddress(c), id, message)),
        201,
      )
    })

    .put('/entities/:type/:id/tags/:key', async (c) =>
      writeTag(c, (await jsonBody(c, tagBody, limits)).value),
    )

    .delete('/entities/:type/:id/tags/:key', (c) => writeTag(c))

    .post('/entities/:type/:id/subscriptions', async (c) => {
      const body = await jsonBody(c, subscriptionBody, limits)
      const source = entity(body.source)
      checkReach(c, source.url)
      const condition = parseCondition(body.condition, source)
      await commands.act(entityAddress(c), () => [{ kind: 'observe', source, condition }])
      return c.json<object>({ source: source.url, condition })
    })
}

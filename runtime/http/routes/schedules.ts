import { Hono } from 'hono'
import { scheduleBody } from '../../../protocol/api/bodies.js'
import { toJson } from '../../../protocol/values.js'
import { checkName } from '../../../protocol/limits.js'
import { parseTiming } from '../../../protocol/api/timing.js'
import { checkReach } from '../access/prefix.js'
import { entityAddress, jsonBody, param, type RouteContext, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'

export function scheduleRoutes({ commands, queries, limits }: Services): Hono<RouteEnv> {
  async function list(c: RouteContext): Promise<Response> {
    const entity = await queries.entity(entityAddress(c))
    return c.json<object>({ schedules: await queries.schedules(entity.workspace, entity) })
  }

  return new Hono<RouteEnv>()
    .get('/schedules', async (c) =>
      c.json<object>({
        schedules: await queries.schedules(c.get('workspace'), undefined, c.get('prefix')),
      }),
    )

    .get('/entities/:type/:id/schedules', list)

    .put('/entities/:type/:id/schedules/:name', async (c) => {
      const { payload, send, ...when } = await jsonBody(c, scheduleBody, limits)
      checkReach(c, send?.url)
      await commands.schedule(entityAddress(c), {
        id: checkName('The id of a schedule', param(c, 'name'), limits),
        timing: parseTiming(when),
        payload: toJson(payload, 'The payload', limits, 'messageBytes'),
        send,
      })
      return list(c)
    })

    .delete('/entities/:type/:id/schedules/:name', async (c) => {
      await commands.act(entityAddress(c), () => [{ kind: 'unschedule', id: param(c, 'name') }])
      return list(c)
    })
}

import type { Commands } from '../../engine/operations/commands.js'
import type { Queries } from '../../engine/read/queries.js'
import { anyPrefix, checkReach } from '../access/prefix.js'
import { defineEntityRoute } from '../entity-route.js'
import { entityAddress, numberQuery, param, type RouteContext } from '../input.js'
import { defineRoute, type Route } from '../route.js'
import { count, fields, text } from '../schemas.js'

const send = { ...fields({ url: text, type: text }), required: ['url'] } as const

export function scheduleRoutes(commands: Commands, queries: Queries): Route[] {
  async function list(c: RouteContext): Promise<object> {
    const entity = await queries.entity(entityAddress(c))
    return { schedules: await queries.schedulesOf(entity) }
  }

  return [
    defineRoute('GET /v1/schedules', {
      id: 'listAllSchedules',
      summary: 'Schedules, soonest first.',
      scope: 'read',
      reach: anyPrefix,
      query: { limit: count, cursor: text },
      handler: ({ c }) =>
        queries.schedules({
          workspace: c.get('workspace'),
          prefix: c.get('prefix'),
          cursor: c.req.query('cursor') || undefined,
          limit: numberQuery(c, 'limit', 1),
        }),
    }),

    defineEntityRoute('GET /schedules', {
      id: 'listSchedules',
      summary: "An entity's schedules.",
      scope: 'read',
      handler: ({ c }) => list(c),
    }),

    defineEntityRoute('PUT /schedules/:name', {
      id: 'schedule',
      summary: 'Sets a schedule.',
      scope: 'admin',
      body: fields({ cron: {}, timezone: {}, every: {}, at: {}, after: {}, payload: {}, send }),
      async handler({ c, body }) {
        checkReach(c, body.send?.url)
        await commands.schedule(entityAddress(c), { ...body, id: param(c, 'name') })
        return list(c)
      },
    }),

    defineEntityRoute('DELETE /schedules/:name', {
      id: 'unschedule',
      summary: 'Ends a schedule.',
      scope: 'admin',
      async handler({ c }) {
        await commands.unschedule(entityAddress(c), { id: param(c, 'name') })
        return list(c)
      },
    }),
  ]
}

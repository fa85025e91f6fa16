import type { Commands } from '../../engine/operations/commands.js'
import type { Queries } from '../../engine/read/queries.js'
import { anyPrefix, checkReach } from '../access/prefix.js'
import { defineEntityRoute } from '../entity-route.js'
import { entityAddress, param, type RouteContext } from '../input.js'
import { defineRoute, type Route } from '../route.js'
import { fields, text } from '../schemas.js'

const send = { ...fields({ url: text, type: text }), required: ['url'] } as const

export function scheduleRoutes(commands: Commands, queries: Queries): Route[] {
  async function list(c: RouteContext): Promise<object> {
    const entity = await queries.entity(entityAddress(c))
    return { schedules: await queries.schedules(entity.workspace, entity) }
  }

  return [
    defineRoute('GET /v1/schedules', {
      id: 'listAllSchedules',
      summary: 'The soonest schedules.',
      scope: 'read',
      reach: anyPrefix,
      handler: async ({ c }) => ({
        schedules: await queries.schedules(c.get('workspace'), undefined, c.get('prefix')),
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

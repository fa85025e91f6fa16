import { Hono } from 'hono'
import { answerBody } from '../../../protocol/api/bodies.js'
import { requestStatuses } from '../../../protocol/api/requests.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { choiceQuery, jsonBody, numberQuery, param, type RouteEnv } from '../input.js'
import type { Services } from '../services.js'

export function requestRoutes({ commands, queries, limits }: Services): Hono<RouteEnv> {
  return new Hono<RouteEnv>()
    .get('/requests', async (c) => {
      const entity = c.req.query('entity')
      const status = choiceQuery(c, 'status', [...requestStatuses, 'all']) ?? 'open'
      const page = await queries.requests({
        workspace: c.get('workspace'),
        prefix: c.get('prefix'),
        status: status === 'all' ? undefined : status,
        entity: entity ? parseEntityUrl(entity).url : undefined,
        after: numberQuery(c, 'cursor'),
      })
      return c.json<object>(page)
    })

    .get('/requests/:id', async (c) =>
      c.json<object>(await queries.request(c.get('workspace'), param(c, 'id'), c.get('prefix'))),
    )

    .post('/requests/:id', async (c) => {
      const [workspace, id] = [c.get('workspace'), param(c, 'id')]
      if (c.get('prefix')) await queries.request(workspace, id, c.get('prefix'))
      await commands.answer(workspace, id, await jsonBody(c, answerBody, limits))
      return c.json<object>(await queries.request(workspace, id))
    })
}

import { Hono } from 'hono'
import { messageBody } from '../../../protocol/api/bodies.js'
import { isFinal } from '../../../protocol/api/entities.js'
import type { Sent } from '../../engine/operations/commands.js'
import { shuttingDown } from '../../engine/write/writer.js'
import { checkSender } from '../access/prefix.js'
import {
  entityAddress,
  jsonBody,
  numberQuery,
  param,
  type RouteContext,
  type RouteEnv,
} from '../input.js'
import type { Services } from '../services.js'

export function messageRoutes({ commands, queries, limits, longPolls }: Services): Hono<RouteEnv> {
  async function answer(
    c: RouteContext,
    { stream, id, outcome: known }: Sent,
    wait = 0,
  ): Promise<Response> {
    let outcome = known ?? (await queries.outcome(stream, id))
    if (wait > 0 && !isFinal(outcome.status)) {
      outcome = await longPolls.during(Math.min(wait, limits.waitMs), c.req.raw.signal, (signal) =>
        queries.outcome(stream, id, signal),
      )
    }
    return c.json<object>(outcome, isFinal(outcome.status) ? 200 : 202)
  }

  return new Hono<RouteEnv>()
    .post('/entities/:type/:id/messages', async (c) => {
      const address = entityAddress(c)
      const wait = numberQuery(c, 'wait')
      const body = await jsonBody(c, messageBody, limits)
      checkSender(c, body.from)
      const sent = await commands.send(address, {
        idempotencyKey: c.req.header('idempotency-key'),
        awaited: Boolean(wait),
        ...body,
      })
      return wait === undefined ? c.json({ id: sent.id }, 202) : answer(c, sent, wait)
    })

    .get('/entities/:type/:id/messages/:message', async (c) => {
      // A caller that asks again and again must hear that nothing more will happen here.
      if (longPolls.closed) throw shuttingDown()
      const entity = await queries.entity(entityAddress(c))
      return answer(c, { stream: entity.id, id: param(c, 'message') }, numberQuery(c, 'wait'))
    })
}

/** Sending a message, waiting for its outcome, and taking it back. */
import { isFinal } from '../../../protocol/api/entities.js'
import type { Commands, Sent } from '../../engine/operations/commands.js'
import { outcomeInfo } from '../../engine/read/info.js'
import type { Queries } from '../../engine/read/queries.js'
import { checkSender } from '../access/prefix.js'
import { defineEntityRoute } from '../entity-route.js'
import { entityAddress, numberQuery, param, type RouteContext } from '../input.js'
import type { LongPolls } from '../long-polls.js'
import type { Route } from '../route.js'
import {
  duration,
  failure,
  fields,
  flag,
  listOf,
  named,
  shape,
  text,
  wait,
  whole,
} from '../schemas.js'

const messageBody = fields({
  payload: {},
  type: text,
  from: text,
  spawn: flag,
  afterMs: duration,
  mode: { enum: ['queue', 'steer'] },
  priority: whole,
  replaces: text,
})

const status = { enum: ['queued', 'running', 'waiting', 'completed', 'failed', 'cancelled'] }

const step = shape({
  name: text,
  status: { enum: ['completed', 'failed'] },
  startedAt: text,
  durationMs: { type: 'number' },
})

const ofOutcome = {
  query: { wait },
  reply: named('Outcome', shape({ id: text }, { status, result: {}, text, error: failure })),
  statuses: [200, 202],
}

export function messageRoutes(commands: Commands, queries: Queries, longPolls: LongPolls): Route[] {
  async function answer(c: RouteContext, sent: Sent, waitMs = 0): Promise<Response> {
    const { stream, id } = sent
    let outcome = sent.outcome ?? (await queries.outcome(stream, id))
    if (waitMs > 0 && !isFinal(outcome.status)) {
      const bounded = Math.min(waitMs, longPolls.longestMs)
      outcome = await longPolls.during(bounded, c.req.raw.signal, (signal) =>
        queries.outcome(stream, id, signal),
      )
    }
    const shown = c.get('endUser')?.outcome(param(c, 'type'), outcome) ?? outcomeInfo(outcome)
    return c.json<object>(shown, isFinal(outcome.status) ? 200 : 202)
  }

  return [
    defineEntityRoute('POST /messages', {
      ...ofOutcome,
      id: 'send',
      summary: 'Sends a message.',
      scope: ['send', 'chat'],
      body: messageBody,
      headers: ['Idempotency-Key'],
      async handler({ c, body }) {
        const waitMs = numberQuery(c, 'wait')
        checkSender(c, body.from)
        const sent = await commands.send(entityAddress(c), {
          idempotencyKey: c.req.header('idempotency-key'),
          awaited: Boolean(waitMs),
          ...body,
        })
        return waitMs === undefined ? c.json({ id: sent.id }, 202) : answer(c, sent, waitMs)
      },
    }),

    defineEntityRoute('GET /messages/:message', {
      ...ofOutcome,
      id: 'getOutcome',
      summary: 'What became of a message.',
      scope: ['read', 'send', 'chat'],
      async handler({ c }) {
        longPolls.checkOpen()
        const entity = await queries.entity(entityAddress(c))
        return answer(c, { stream: entity.id, id: param(c, 'message') }, numberQuery(c, 'wait'))
      },
    }),

    defineEntityRoute('DELETE /messages/:message', {
      id: 'withdraw',
      summary: 'Takes back a message that has not begun.',
      scope: ['send', 'chat'],
      reply: ofOutcome.reply,
      async handler({ c }) {
        const [address, id] = [entityAddress(c), param(c, 'message')]
        await commands.withdraw(address, { id })
        return answer(c, { stream: (await queries.entity(address)).id, id })
      },
    }),

    defineEntityRoute('GET /messages/:message/steps', {
      id: 'listSteps',
      summary: "The times of the steps that a message's wake has ended.",
      scope: 'read',
      reply: shape({ steps: listOf(step), omitted: whole }),
      handler: async ({ c }) =>
        queries.steps((await queries.entity(entityAddress(c))).id, param(c, 'message')),
    }),
  ]
}

/** Runs. Each is the entity `/run/{runId}`, and these routes are a flat view of it. */
import { randomUUID } from 'node:crypto'
import { hasCode, quote, WakelogError } from '../../../protocol/errors.js'
import { runBody, type RunOptions } from './wire/options.js'
import { isAtRest, resumeBody } from './wire/response.js'
import { entityName } from '../../../protocol/api/urls.js'
import type { EntityRecord, Target } from '../../store/records/streams.js'
import { anyPrefix, checkReach, idWithinPrefix } from '../../http/access/prefix.js'
import { numberQuery, param, type RouteContext } from '../../http/input.js'
import { defineRoute, type Route } from '../../http/route.js'
import { wait } from '../../http/schemas.js'
import { definePlugin, type PluginServer } from '../../plugins/plugin.js'
import { runReply } from './reply.js'
import { rpcRoute } from './rpc/json-rpc.js'
import { startRun } from './start.js'
import { RunReader } from './status.js'

export const runs = definePlugin({ name: 'runs', routes })

function runAddress(c: RouteContext, runId = param(c, 'runId')): Target {
  const { url: path } = entityName('run', runId)
  return { workspace: c.get('workspace'), path, caller: c.get('caller') }
}

const reach: Route['reach'] = ({ c }) => [runAddress(c).path]
const ofRun = { scope: 'send', reach, reply: runReply, statuses: [200, 202] } as const

function routes(server: PluginServer): Route[] {
  const { commands, queries, limits, longPolls } = server
  const readerOf = (c: RouteContext, run: EntityRecord) =>
    new RunReader(server, run, c.get('prefix'))

  async function find(c: RouteContext): Promise<RunReader> {
    try {
      return readerOf(c, await queries.entity(runAddress(c)))
    } catch (error) {
      if (!hasCode(error, 'ENTITY_NOT_FOUND')) throw error
      const message = `No run ${quote(param(c, 'runId'))}. "agents ps --type run" lists the runs.`
      throw new WakelogError('ENTITY_NOT_FOUND', message)
    }
  }

  async function respond(c: RouteContext, run: RunReader, waitMs = 0): Promise<Response> {
    const response = await (waitMs > 0
      ? longPolls.during(Math.min(waitMs, limits.waitMs), c.req.raw.signal, (end) =>
          run.status(end),
        )
      : run.status())
    return c.json<object>(response, isAtRest(response) || c.req.method === 'GET' ? 200 : 202)
  }

  /** The request that an answer is for. One that is named may have its answer already. */
  async function requestOf(c: RouteContext, run: RunReader, named?: string): Promise<string> {
    const { workspace, path } = runAddress(c)
    if (named === undefined) {
      const { status, meta } = await run.status()
      if (meta.pendingToolCall) return meta.pendingToolCall.requestId
      const message = `The run is ${status}, not paused, so there is nothing to answer.`
      throw new WakelogError('REQUEST_CLOSED', message)
    }
    let owner: string | undefined = (await queries.request(workspace, named, c.get('prefix')))
      .entityUrl
    while (owner !== undefined && owner !== path)
      owner = (await queries.entity({ workspace, path: owner })).parent
    if (owner) return named
    throw new WakelogError('REQUEST_NOT_FOUND', `The request ${quote(named)} is not of this run.`)
  }

  return [
    defineRoute('POST /v1/runs', {
      ...ofRun,
      id: 'startRun',
      summary: 'Starts a run.',
      reach: anyPrefix,
      body: runBody,
      query: { wait },
      async handler({ c, body }) {
        const waitMs = numberQuery(c, 'wait')
        const options = body as RunOptions
        const { runId = idWithinPrefix(c, 'run', `run_${randomUUID()}`) } = options
        const address = runAddress(c, runId)
        checkReach(c, address.path)
        const run = await startRun(commands, address, { ...options, runId })
        return respond(c, readerOf(c, run), waitMs)
      },
    }),

    defineRoute('GET /v1/runs/:runId', {
      id: 'getRun',
      summary: 'How a run stands.',
      scope: ['read', 'send', 'approve'],
      reach,
      query: { wait },
      reply: runReply,
      async handler({ c }) {
        longPolls.checkOpen()
        return respond(c, await find(c), numberQuery(c, 'wait'))
      },
    }),

    defineRoute('POST /v1/runs/:runId/resume', {
      ...ofRun,
      id: 'resumeRun',
      summary: 'Answers a paused run.',
      scope: 'approve',
      body: resumeBody,
      query: { wait },
      async handler({ c, body: { requestId, error, ...given } }) {
        const waitMs = numberQuery(c, 'wait')
        if (error !== undefined && Object.keys(given).length > 0)
          throw new WakelogError('INVALID_REQUEST', 'Give one of "approved", "result" and "error".')
        const failure = { result: { content: [{ type: 'text', text: error }], isError: true } }
        const answer = error === undefined ? given : failure

        const run = await find(c)
        const id = await requestOf(c, run, requestId)
        await commands.answer(
          { workspace: c.get('workspace'), caller: c.get('caller') },
          { id, answer },
        )
        return respond(c, run, waitMs)
      },
    }),

    defineRoute('POST /v1/runs/:runId/cancel', {
      ...ofRun,
      id: 'cancelRun',
      summary: 'Ends a run as failed.',
      async handler({ c }) {
        const run = await find(c)
        await commands.cancel(runAddress(c))
        return respond(c, run)
      },
    }),

    defineRoute('POST /v1/runs/:runId/webhooks/:delivery/retry', {
      ...ofRun,
      id: 'retryWebhook',
      summary: 'Sends a webhook again.',
      headers: ['Idempotency-Key'],
      async handler({ c }) {
        const run = await find(c)
        const id = param(c, 'delivery')
        if (!(await run.deliveries())?.some((delivery) => delivery.id === id)) {
          const message = `The run has no delivery ${quote(id)}. Its status lists them in meta.webhook.`
          throw new WakelogError('ENTITY_NOT_FOUND', message)
        }
        const sent = await commands.send(
          { ...runAddress(c), path: `/webhook/${id}` },
          { type: 'replay', idempotencyKey: c.req.header('idempotency-key') },
        )
        await longPolls.during(limits.waitMs, c.req.raw.signal, (end) =>
          queries.outcome(sent.stream, sent.id, end),
        )
        return respond(c, run)
      },
    }),

    rpcRoute(limits),
  ]
}

/** Runs. Each is the entity `/run/{runId}`, and these routes are a flat view of it. */
import { randomUUID } from 'node:crypto'
import { Hono } from 'hono'
import { hasCode, quote, WakelogError } from '../../../protocol/errors.js'
import { runBody, type RunOptions } from './wire/options.js'
import { isAtRest, resumeBody } from './wire/response.js'
import { entityName } from '../../../protocol/api/urls.js'
import { shuttingDown } from '../../engine/write/writer.js'
import type { Address, EntityRecord } from '../../store/records.js'
import { checkReach } from '../../http/access/prefix.js'
import { jsonBody, numberQuery, param, type RouteContext, type RouteEnv } from '../../http/input.js'
import { startRun } from './start.js'
import { RunReader } from './status.js'
import type { Services } from '../../http/services.js'

export function runAddress(c: RouteContext, runId = param(c, 'runId')): Address {
  return { workspace: c.get('workspace'), path: entityName('run', runId).url }
}

export function runRoutes(services: Services): Hono<RouteEnv> {
  const { commands, queries, limits, longPolls } = services
  const readerOf = (c: RouteContext, run: EntityRecord) =>
    new RunReader(services, run, c.get('prefix'))

  async function find(c: RouteContext): Promise<RunReader> {
    try {
      return readerOf(c, await queries.entity(runAddress(c)))
    } catch (error) {
      if (!hasCode(error, 'ENTITY_NOT_FOUND')) throw error
      const message = `No run ${quote(param(c, 'runId'))}. "agents ps --type run" lists the runs.`
      throw new WakelogError('ENTITY_NOT_FOUND', message)
    }
  }

  async function respond(c: RouteContext, run: RunReader, wait = 0): Promise<Response> {
    const response = await (wait > 0
      ? longPolls.during(Math.min(wait, limits.waitMs), c.req.raw.signal, (end) => run.status(end))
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

  return new Hono<RouteEnv>()
    .post('/runs', async (c) => {
      const wait = numberQuery(c, 'wait')
      const options = (await jsonBody(c, runBody, limits)) as RunOptions
      const prefix = /^\/run\/(.*)/.exec(c.get('prefix') ?? '')?.[1] ?? ''
      const { runId = `${prefix}run_${randomUUID()}` } = options
      const address = runAddress(c, runId)
      checkReach(c, address.path)
      return respond(c, readerOf(c, await startRun(services, address, { ...options, runId })), wait)
    })

    .get('/runs/:runId', async (c) => {
      // A caller that asks again and again must hear that nothing more will happen here.
      if (longPolls.closed) throw shuttingDown()
      return respond(c, await find(c), numberQuery(c, 'wait'))
    })

    .post('/runs/:runId/resume', async (c) => {
      const wait = numberQuery(c, 'wait')
      const { requestId, error, ...answer } = await jsonBody(c, resumeBody, limits)
      if (error !== undefined && Object.keys(answer).length > 0)
        throw new WakelogError('INVALID_REQUEST', 'Give one of "approved", "result" and "error".')
      const failure = { result: { content: [{ type: 'text', text: error }], isError: true } }

      const run = await find(c)
      const id = await requestOf(c, run, requestId)
      await commands.answer(c.get('workspace'), id, error === undefined ? answer : failure)
      return respond(c, run, wait)
    })

    .post('/runs/:runId/cancel', async (c) => {
      const run = await find(c)
      await commands.cancel(runAddress(c))
      return respond(c, run)
    })

    .post('/runs/:runId/webhooks/:delivery/retry', async (c) => {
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
    })
}

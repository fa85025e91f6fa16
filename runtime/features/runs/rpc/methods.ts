/** The methods that JSON lines and JSON-RPC both have. They are those of `client.runs`. */
import type { AgentsClient, RunAnswer, RunOptions, RunResponse } from '../../../../client/index.js'
import { quote, WakelogError } from '../../../../protocol/errors.js'
import { isObject } from '../../../../support/json.js'
import { runBody } from '../wire/options.js'
import { resumeBody } from '../wire/response.js'
import { didYouMean } from '../../../../support/suggest.js'
import { checkInput, invalid } from '../../../http/input.js'
import { duration, fields, text } from '../../../http/schemas.js'
import { EventFeed, eventNow, lastEvent, type Emit } from './events.js'

/** What a call is made with. */
export interface Caller {
  client: AgentsClient
  /** With none, nobody wants the events, and they are not read. */
  emit?: Emit
  signal?: AbortSignal
  /** Called when a call that goes on to wait has made its change. */
  onWaiting?: () => void
}

interface OfRun {
  runId: string
  timeout?: number
  deliveryId?: string
}

const ofRun = (properties: object = {}) => ({
  ...fields({ runId: text, ...properties }),
  required: ['runId'],
})

const methods = {
  run: {
    params: runBody,
    async call(caller: Caller, options: RunOptions) {
      const { runId } = await caller.client.runs.start(options)
      await caller.emit?.(eventNow('loop:start', { runId }))
      return wait(caller, runId, feedOf(caller, runId))
    },
  },
  start: {
    params: runBody,
    call: ({ client }: Caller, options: RunOptions) => client.runs.start(options),
  },
  resume: {
    params: ofRun(resumeBody.properties),
    async call(caller: Caller, { runId, ...answer }: OfRun & RunAnswer) {
      const feed = await feedFromNow(caller, runId)
      await caller.client.runs.resume(runId, answer, { timeout: 0 })
      return wait(caller, runId, feed)
    },
  },
  getStatus: {
    params: ofRun(),
    call: ({ client }: Caller, { runId }: OfRun) => client.runs.getStatus(runId),
  },
  waitFor: {
    params: ofRun({ timeout: duration }),
    call: async (caller: Caller, { runId, timeout }: OfRun) =>
      wait(caller, runId, await feedFromNow(caller, runId), timeout),
  },
  cancel: {
    params: ofRun(),
    call: ({ client }: Caller, { runId }: OfRun) => client.runs.cancel(runId),
  },
  retryWebhook: {
    params: ofRun({ deliveryId: text }),
    call({ client, onWaiting }: Caller, { runId, deliveryId }: OfRun) {
      onWaiting?.()
      return client.runs.retryWebhook(runId, deliveryId)
    },
  },
}

const methodNames = Object.keys(methods)

function feedOf({ client, emit }: Caller, runId: string): EventFeed | undefined {
  return emit && new EventFeed(client, runId, emit)
}

async function feedFromNow(caller: Caller, runId: string): Promise<EventFeed | undefined> {
  const feed = feedOf(caller, runId)
  await feed?.skip()
  return feed
}

async function wait(
  { client, emit, signal, onWaiting }: Caller,
  runId: string,
  feed: EventFeed | undefined,
  timeout?: number,
): Promise<RunResponse> {
  onWaiting?.()
  const waitUntil = (end?: AbortSignal) => {
    const signals = [signal, end].filter((each) => each !== undefined)
    return client.runs.waitFor(runId, { timeout, signal: AbortSignal.any(signals) })
  }
  const response = await (feed ? feed.during(waitUntil) : waitUntil())
  const last = lastEvent(response)
  if (last) await emit?.(last)
  return response
}

/** Most languages write a field that is not set as null. A tool's result may really be null. */
function withoutNulls(params: unknown): unknown {
  if (!isObject(params)) return params
  const given = Object.entries(params)
  return Object.fromEntries(given.filter(([key, value]) => value !== null || key === 'result'))
}

/** An unknown method is `UNKNOWN_ROUTE`, and params that do not fit are `INVALID_REQUEST`. */
export async function callMethod(
  caller: Caller,
  name: string,
  given: unknown,
): Promise<RunResponse> {
  if (!methodNames.includes(name)) {
    const hint = didYouMean(name, methodNames) || ` Use one of: ${methodNames.join(', ')}.`
    throw new WakelogError('UNKNOWN_ROUTE', `No method ${quote(name)}.${hint}`)
  }
  const method = methods[name as keyof typeof methods]
  const params = withoutNulls(given ?? {})
  if (!isObject(params)) throw invalid('"params" must be an object.')
  return method.call(caller, (await checkInput(method.params, params, '"params"')) as never)
}

import { messageOf, WakelogError } from '../protocol/errors.js'
import type { Json } from '../support/json.js'
import type { Answer } from '../protocol/api/requests.js'
import type { DeclaredTool, RunOptions } from '../runtime/features/runs/wire/options.js'
import { isAtRest, type RunResponse } from '../runtime/features/runs/wire/response.js'
import { describeSchema, type Infer, type Schema } from '../protocol/schema.js'
import { entityName } from '../protocol/api/urls.js'
import { pollsUntil, randomKey, type WaitOptions } from './messages.js'
import type { Call, Transport } from './transport.js'

/** A tool of the caller's. With `execute`, the client answers its calls while it waits. */
export interface CallerTool extends DeclaredTool {
  execute?(toolCallId: string, params: never, signal?: AbortSignal): unknown
}

/** What goes on with a paused run: a verdict, a tool's result, or why the tool failed. */
export type RunAnswer = (Answer | { error: string }) & { requestId?: string }

/** How to wait for a run. */
export interface RunWaitOptions extends WaitOptions {
  /** Calls of those that have `execute` are answered here. */
  tools?: readonly (string | CallerTool)[]
}

type Options<Output> = RunOptions<CallerTool> & { outputSchema?: Output }

/** One-off tasks. A run that fails is a response, not a rejection. */
export interface Runs {
  /** Starts a run, and waits until it is done, has failed or has paused. */
  run<const Output extends Schema | undefined = undefined>(
    options: Options<Output>,
    wait?: WaitOptions,
  ): Promise<RunResponse<Output extends Schema ? Infer<Output, Json> : string>>
  /** Resolves once the run is on disk. */
  start(options: Options<Schema>): Promise<RunResponse>
  /** Answers what a paused run waits for, then waits like `run`. */
  resume(runId: string, answer: RunAnswer, wait?: RunWaitOptions): Promise<RunResponse>
  getStatus(runId: string): Promise<RunResponse>
  /** Waits until the run is done, has failed or has paused. At `timeout` it gives it as it stands. */
  waitFor(runId: string, wait?: RunWaitOptions): Promise<RunResponse>
  /** Ends it as failed, with `CANCELLED`. One that has ended stays as it is. */
  cancel(runId: string): Promise<RunResponse>
  /** Sends a webhook again, by default the last. Resolves after the first new attempt. */
  retryWebhook(runId: string, deliveryId?: string): Promise<RunResponse>
}

export function createRuns(transport: Transport): Runs {
  const call = async (runId: string, path: string, rest?: Call) =>
    transport.json<RunResponse>(
      `/v1/runs/${encodeURIComponent(entityName('run', runId).id)}${path}`,
      { method: path ? 'POST' : 'GET', ...rest },
    )

  async function start({ tools, outputSchema, ...rest }: Options<Schema>, signal?: AbortSignal) {
    const body = {
      ...rest,
      // Choosing the id here makes the request idempotent.
      runId: rest.runId ?? `run_${randomKey()}`,
      outputSchema: asJsonSchema(outputSchema),
      tools: tools?.map((tool) => {
        if (typeof tool === 'string') return tool
        return { ...tool, execute: undefined, parameters: asJsonSchema(tool.parameters) }
      }),
    }
    return transport.json<RunResponse>('/v1/runs', { method: 'POST', body, signal })
  }

  async function waitFor(runId: string, { timeout, signal, tools }: RunWaitOptions = {}) {
    const { end, wait } = pollsUntil(timeout)
    for (;;) {
      const response = await call(runId, '', { query: { wait: wait() }, signal })
      const body = await executePendingTool(response, tools, signal)
      if (body) await call(runId, '/resume', { body, signal })
      else if (isAtRest(response) || Date.now() >= end) return response
    }
  }

  return {
    start: (options) => start(options),
    waitFor,
    getStatus: (runId) => call(runId, ''),
    cancel: (runId) => call(runId, '/cancel'),

    async run(options, wait) {
      const { runId } = await start(options, wait?.signal)
      return waitFor(runId, { ...wait, tools: options.tools }) as never
    },

    async resume(runId, answer, wait) {
      // An answer that named no request could, if it were sent twice, approve the next call too.
      const requestId = answer.requestId ?? (await call(runId, '')).meta.pendingToolCall?.requestId
      if (requestId === undefined)
        throw new WakelogError('REQUEST_CLOSED', 'The run is not paused, so it takes no answer.')
      await call(runId, '/resume', { body: { ...answer, requestId }, signal: wait?.signal })
      return waitFor(runId, wait)
    },

    async retryWebhook(runId, deliveryId) {
      const id = deliveryId ?? (await call(runId, '')).meta.webhook?.deliveries.at(-1)?.id
      if (!id) throw new WakelogError('ENTITY_NOT_FOUND', 'The run has sent no webhook.')
      const headers = { 'Idempotency-Key': randomKey() }
      return call(runId, `/webhooks/${encodeURIComponent(id)}/retry`, { headers })
    },
  }
}

function asJsonSchema(schema: Schema | undefined): Schema | undefined {
  const described = schema && describeSchema(schema)
  if (described || !schema) return described
  throw new WakelogError('INVALID_VALUE', 'A schema of a run cannot be written as JSON Schema.')
}

/** Runs the tool that the run waits for, if its code is here. */
async function executePendingTool(
  { meta: { pendingToolCall: pending } }: RunResponse,
  tools: RunWaitOptions['tools'] = [],
  signal?: AbortSignal,
): Promise<RunAnswer | undefined> {
  const tool = tools.find((each) => typeof each === 'object' && each.name === pending?.toolName)
  if (pending?.kind !== 'tool' || typeof tool !== 'object' || !tool.execute) return undefined
  const { requestId, input } = pending
  try {
    return { requestId, result: (await tool.execute(requestId, input as never, signal)) ?? null }
  } catch (error) {
    return { requestId, error: messageOf(error) }
  }
}

/** Running a tool, as a step, and recording its result. */
import { messageOf, WakelogError } from '../../../protocol/errors.js'
import type { ModelMessage } from '../../../protocol/log/models.js'
import { timelineChange, type Timeline } from '../../../protocol/log/timeline.js'
import { backoffMs, parseDuration } from '../../../protocol/values.js'
import { clone, type Json } from '../../../support/json.js'
import type { StepInput } from '../../handler/journal/step-work.js'
import { hideSecrets } from '../../../support/secrets.js'
import { conversation } from '../context/conversation.js'
import { FETCH_DATA, offloadText, previewOf } from '../context/offload.js'
import { plainText, shorten } from '../context/text.js'
import { digest, digestOfFile } from '../digest.js'
import { runLimit, Stopwatch, type TimeLimit } from '../loop/stopwatch.js'
import type { ToolCall } from '../model/reply.js'
import { addMessage, onBehalf, record, step, type Run } from '../run.js'
import { readValue } from './arguments.js'
import { errorResult, toToolResult, type ToolResult } from './result.js'
import { isWithinLimits, maxTextLength, toField } from './storable.js'
import {
  isToolSource,
  limitOf,
  type AgentTool,
  type CallContext,
  type CallingAgent,
} from './tool.js'

/** A call that has no result yet. */
export interface OpenCall {
  call: ToolCall
  /** Absent if the turn has no tool of that name. */
  tool?: AgentTool
  /** The call's timeline row. Its `args` are those that the tool gets. */
  row: Omit<Timeline['toolCalls'], 'status'>
  /** A person changed the arguments. */
  edited?: boolean
  /** An earlier run made it, and the model has had a result that said that it awaits approval. */
  isLate?: boolean
  /** An earlier call that runs beside it has the same name and arguments. */
  isTwin?: boolean
}

export interface CallOutcome {
  result: string
  isError: boolean
  spentMs: number
  usage?: ToolResult['usage']
  terminate?: true
  awaitsApproval?: true
}

/** The key in the conversation of the result that follows a background approval. */
export const lateKey = (key: string): string => `${key}-result`

const PROGRESS_MS = 100

const OUTCOME_UNKNOWN =
  'Outcome unknown: the server stopped while this call was running. It may or may not have taken effect, so check before you make it again.'

/** Each attempt is a step, and each backoff between two attempts is a durable wait. */
export async function executeTool(run: Run, open: OpenCall): Promise<CallOutcome> {
  const { call, tool, row } = open
  let spentMs = 0

  async function attempt(
    number: number,
    { interrupted }: StepInput,
  ): Promise<CallOutcome | { pauseMs: number; spentMs: number }> {
    if (interrupted && !tool?.retrySafe)
      return recordResult(run, open, errorResult(OUTCOME_UNKNOWN))
    if (!tool?.execute) return recordResult(run, open, errorResult('The tool is no longer there.'))

    const remainingMs = run.remainingMs - spentMs
    let elapsedMs = 0
    // The clock starts inside the middleware, so that waiting there is no timeout.
    const execute = async (): Promise<ToolResult> => {
      const watch = new Stopwatch(run, [runLimit(remainingMs), ...ownLimit(tool)])
      run.journal.addSignal(watch.signal)
      const progress = reportProgress(run, open)
      try {
        const params = await readValue(tool.parameters, row.args, `The call of "${tool.name}"`)
        const running = run.wake.external.repeatingWrongGuesses(() =>
          tool.execute?.(call.id, params, watch.signal, progress.report, {
            ...onBehalf(run),
            approvedBy: row.approved_by,
            idempotencyKey: run.journal.stableId(call.key),
            agent: callingAgent(run),
            messages: contextOf(run, call).messages,
          }),
        )
        return resultOf(run, await watch.race(running))
      } finally {
        elapsedMs = watch.elapsed
        watch.stop()
        progress.stop()
      }
    }

    let result: ToolResult
    try {
      const label = { kind: 'tool', name: call.name, toolCallId: call.id } as const
      result = await run.journal.around(label, execute)
    } catch (error) {
      // As with a handler, a throw rolls back the tool's effects on the entity.
      run.journal.scope.drop()
      run.journal.checkpoints.permits?.noteError(run.journal.scope.key, error)
      const { retry } = tool
      if (retry && number < retry.maxAttempts && elapsedMs < remainingMs) {
        return { pauseMs: backoffMs(retry, number), spentMs: elapsedMs }
      }
      result = errorResult(messageOf(error))
    }
    return recordResult(run, open, result, spentMs + elapsedMs)
  }

  record(run, 'toolCalls', { ...row, status: 'executing' }, 'update')
  for (let number = 1; ; number++) {
    const options = { announce: true, atMostOnce: !tool?.retrySafe, limit: tool && limitOf(tool) }
    const name = `tool:${call.name}:${call.id}`
    const ended = await step(run, name, (info) => attempt(number, info), options)
    if (!('pauseMs' in ended)) return ended
    spentMs += ended.spentMs
    await run.journal.wait(`backoff:${call.id}`, { for: 'time', milliseconds: ended.pauseMs })
  }
}

export function resultOf({ host, session }: Run, returned: unknown): ToolResult {
  return toToolResult(returned, host.limits, session.claim.secrets)
}

export function contextOf(run: Run, { id }: ToolCall): CallContext {
  function messages() {
    const all = conversation(run.session.view).map(({ message }) => message)
    const reply = all.findLastIndex(({ role }) => role === 'assistant')
    return all.slice(0, reply)
  }
  return { ...onBehalf(run), toolCallId: id, messages }
}

function ownLimit({ timeout }: AgentTool): TimeLimit[] {
  if (timeout === undefined) return []
  const milliseconds = parseDuration(timeout, 'The timeout')
  return [{ milliseconds, error: () => new WakelogError('TIMEOUT', timedOut(milliseconds)) }]
}

export const timedOut = (milliseconds: number): string =>
  `The call timed out after ${milliseconds} ms. It may or may not have taken effect.`

/** Throttles progress: the first report is written at once, and then the latest at a steady rate. */
function reportProgress({ host, journal, session }: Run, { row }: OpenCall) {
  let waiting: { progress?: Json } | undefined
  let cancel: (() => void) | undefined
  let stopped = false

  function show(): void {
    cancel = undefined
    if (!waiting) return
    const shown = { ...row, ...waiting, status: 'executing' } as const
    journal.emit([timelineChange('toolCalls', shown, 'update')])
    waiting = undefined
    cancel = host.clock.at(host.clock.now() + PROGRESS_MS, show)
  }

  return {
    report: (progress: unknown): void => {
      if (stopped) return
      const field = toField(() => progress, host.limits)
      waiting = { progress: hideSecrets(field, session.claim.secrets) }
      if (!cancel) show()
    },
    stop(): void {
      stopped = true
      cancel?.()
    },
  }
}

/** Records a call's one result in the timeline and the conversation. Call it in a step. */
export async function recordResult(
  run: Run,
  { call, row, edited, isLate }: OpenCall,
  returned: ToolResult,
  spentMs = 0,
): Promise<CallOutcome> {
  const { offload } = run.config
  const { secrets } = run.session.claim
  const { content: given, details, isError = false } = hideSecrets(returned, secrets)
  const whole = plainText(given.filter(({ type }) => type === 'text'))
  const key = isLate ? lateKey(call.key) : call.key
  const preview =
    offload && !isError && call.name !== FETCH_DATA
      ? await previewOf(offload === true ? {} : offload, key, call.name, whole)
      : undefined

  const note = edited ? `[A person changed the arguments to ${JSON.stringify(row.args)}.]\n` : ''
  const text = shorten(note + (preview ?? whole), run.host.limits.toolResultLength)
  const images = given.filter((part) => part.type === 'image')
  const content = text === whole ? given : [{ type: 'text', text } as const, ...images]

  const result = plainText(content)
  const ending = isError
    ? ({ status: 'failed', error: result } as const)
    : ({ status: 'completed' } as const)
  const fields = { result, details: details as Json, duration_ms: spentMs }
  record(run, 'toolCalls', { ...row, ...ending, ...fields }, 'update')
  const offloaded = preview === undefined ? undefined : await offloadText(run, whole)
  const heading = `[The ${isError ? 'error' : 'result'} of that call:]`
  // Providers take one result for a call, straight after it.
  const message: ModelMessage = isLate
    ? { role: 'user', content: [{ type: 'text', text: heading }, ...content] }
    : { role: 'tool', toolCallId: call.id, content, isError }
  const isAllText = preview === undefined && images.length === 0
  const hash = isAllText ? undefined : digest([whole, images.map(digestOfFile)])
  addMessage(run, key, message, { offloaded, digest: hash })
  const { usage, terminate } = returned
  const outcome = { result, isError, spentMs, usage, ...(terminate && { terminate }) }
  if (isWithinLimits(outcome, run.host.limits)) return outcome
  return { ...outcome, result: shorten(result, maxTextLength(run.host.limits)) }
}

function callingAgent({ id, tools, config, session }: Run): CallingAgent {
  return {
    runId: id,
    tools,
    sources: config.tools?.filter(isToolSource) ?? [],
    recentCalls: () =>
      [...session.view.timeline('toolCalls').values()]
        .filter(({ status }) => status === 'completed')
        .map(({ run_id, tool_name, details }) => ({ run_id, tool_name, details: clone(details) })),
  }
}

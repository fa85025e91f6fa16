/** The agent loop: ask the model, run the tools that it calls, and ask again until it is done. */
import { fromFailure, toFailure, WakelogError } from '../../../protocol/errors.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { parseDuration } from '../../../protocol/values.js'
import { parseLimit } from '../../../protocol/work/permits.js'
import type { RunResult, ToolCallSummary } from '../config.js'
import { conversation, userMessage } from '../context/conversation.js'
import {
  addHistory,
  addInputs,
  newInputs,
  runsOfConversation,
  takeSteers,
  waitingSteers,
} from '../context/inputs.js'
import { fetchDataTool } from '../context/offload.js'
import { repeatCounter, type RepeatCounter } from '../context/repeats.js'
import { fairShare, shorten } from '../context/text.js'
import { toolChoiceAsText } from '../model/adapt/features.js'
import type { Reply } from '../model/reply.js'
import { faultOf } from '../providers/errors.js'
import { addMessage, record, type AgentParts, type Run } from '../run.js'
import { callToMake, recallAnswers } from '../tools/background.js'
import { callAnswered, callTools } from '../tools/calls.js'
import { resolveSources } from '../tools/provided-calls.js'
import { maxTextLength } from '../tools/storable.js'
import { ownTools, toSpecs } from '../tools/tool.js'
import { getReply } from './get-reply.js'
import { callHooks, callPostRunOnCancel } from './hooks.js'
import { takeOutput } from './output.js'
import { chooseModels, planTurn, type TurnPlan } from './plan-turn.js'
import { respondForTest } from './test-responses.js'

const DEFAULT_MAX_TURNS = 50
const MAX_CONTINUATIONS = 3
const CONTINUE = '[Your reply was cut off at the token limit. Go on from exactly where it stopped.]'
const DISOBEYED =
  'The model did not make the call that toolChoice asks for, even when it was told to in words.'

export function emptyResult(): RunResult {
  return { status: 'completed', text: '', toolCalls: [], usage: addUsage() }
}

/**
 * Returns undefined if there is nothing to answer. A failed run throws, so that a retry of the wake
 * enters it again. The error carries the run's result as JSON, in `partial`.
 */
export async function runLoop(
  parts: AgentParts,
  { id, config, context }: Pick<Run, 'id' | 'config' | 'context'>,
  input: unknown,
): Promise<RunResult | undefined> {
  const { claim, view } = parts.session
  const inputs = newInputs(parts, id, input)
  const earlier = runsOfConversation(view).at(-1)
  const last = conversation(view).at(-1)?.message
  const isUnanswered = last && last.role !== 'assistant' && earlier?.finish_reason !== 'terminate'
  const answered = callToMake(parts.session)
  if (inputs.length === 0 && !isUnanswered && !answered) return undefined

  const result = emptyResult()
  const run: Run = {
    ...parts,
    id,
    number: ([...view.timeline('runs').values()].at(-1)?.run_number ?? -1) + 1,
    config,
    limit: config.limit && parseLimit(config.limit, 'limit'),
    context,
    tools: [...ownTools(config.tools), ...(config.offload ? [fetchDataTool(parts)] : [])],
    models: [],
    abandoned: new Set(),
    inputs: [],
    isLimitRaised: false,
    remainingMs: parseDuration(config.runTimeout ?? '30m', 'runTimeout'),
    result,
  }
  const row = { key: id, wake_id: claim.wakeId, run_number: run.number }
  record(run, 'runs', { ...row, status: 'started', inputs: inputs.map(({ key }) => key) })
  addHistory(run)
  recallAnswers(run)
  addInputs(run, inputs, earlier?.status === 'cancelled')

  let finish_reason = 'error'
  let cause: unknown
  const stopListening = callPostRunOnCancel(run)
  try {
    await callHooks(run, 'preRun', {})
    await resolveSources(run)
    const { testResponses } = config
    if (answered) result.toolCalls.push(...(await callAnswered(run, answered)))
    if (result.toolCalls[0]?.terminate) finish_reason = 'terminate'
    else finish_reason = await (testResponses ? respondForTest(run, testResponses) : runTurns(run))
  } catch (error) {
    cause = error
    result.status = 'failed'
    result.error = { ...toFailure(error, 'ERR_API'), retryable: faultOf(error).retryable ?? false }
  }

  // The result is journaled as one value, so all of its tool results together must fit in one.
  const texts = result.toolCalls.map((call) => call.result)
  const longest = fairShare(texts, maxTextLength(parts.host.limits))
  for (const call of result.toolCalls) call.result = shorten(call.result, longest)

  const { status, usage, error } = result
  stopListening()
  await callHooks(run, 'postRun', result, status)
  if (error) {
    const { code: error_code, ...rest } = error
    const key = `${id}-error`
    record(run, 'errors', { key, error_code, ...rest, run_id: id, wake_id: claim.wakeId })
  }
  const ended = { status, finish_reason, usage, capabilities_missing: result.capabilitiesMissing }
  record(run, 'runs', { ...row, ...ended, inputs: run.inputs }, 'update')
  if (error) throw Object.assign(fromFailure(error), { cause, partial: JSON.stringify(result) })
  return result
}

/** Takes turns until the model is done. Returns the run's finish reason. */
async function runTurns(run: Run): Promise<string> {
  const { config, result } = run
  const { maxTurns = DEFAULT_MAX_TURNS } = config
  run.models = chooseModels(run)
  const specs = toSpecs(run.tools)
  const countRepeats = repeatCounter(run.session.view)
  let cutOffs = 0 // Replies in a row that ended at the token limit.
  let partialText = '' // The text of those replies, which the next one continues.
  let askedForRepair = false
  let reminded = false

  for (let turn = 1; turn <= maxTurns; turn++) {
    await callHooks(run, 'preTurn', { turn })
    if (!partialText) takeSteers(run)
    const plan = await planTurn(run, turn, specs)
    const reply = await getReply(run, plan)
    const text = partialText + reply.text
    result.text = text || result.text

    const toolCalls = await callTools(run, plan.callable, reply.calls)
    result.toolCalls.push(...toolCalls)
    const ended = { turn, text: reply.text, toolCalls, usage: result.usage }
    await callHooks(run, 'postTurn', ended)

    // The rest decides whether the run ends here, and if not, what the model is told next.
    cutOffs = reply.reason === 'length' ? cutOffs + 1 : 0
    checkStop(reply, cutOffs)
    if (toolCalls.some(({ terminate }) => terminate)) return 'terminate'
    checkRepeats(run, reply, toolCalls, countRepeats)
    const disobeyed = isDisobeyed(plan, reply)
    const tell = (note: string) => addMessage(run, `${run.id}.${turn}-note`, userMessage(note))
    partialText = ''

    if (toolCalls.length === 0 && cutOffs > 0) {
      partialText = text
      tell(CONTINUE)
    } else if (disobeyed) {
      if (reminded || turn === maxTurns) throw new WakelogError('ERR_UNEXPECTED_STOP', DISOBEYED)
      tell(toolChoiceAsText(plan.toolChoice))
    } else if (toolCalls.length === 0 && (turn === maxTurns || waitingSteers(run).length === 0)) {
      const fault = await takeOutput(run)
      if (!fault) return 'stop'
      if (askedForRepair || turn === maxTurns) throw fault
      askedForRepair = true
      tell(`[${fault.message} Answer again, with the corrected JSON alone.]`)
    }
    reminded = disobeyed
    if (await callHooks(run, 'stop', ended)) return 'stop_hook'
  }
  const message = `The run was still going after ${maxTurns} model calls. Raise maxTurns to allow more.`
  throw new WakelogError('ERR_MAX_TURNS', message)
}

/** Whether the reply ignores a forced `toolChoice`, as some models and services do. */
function isDisobeyed({ toolChoice }: TurnPlan, { calls, reason }: Reply): boolean {
  if (toolChoice === undefined || toolChoice === 'none' || reason === 'length') return false
  return !calls.some(({ name }) => toolChoice === 'required' || name === toolChoice.name)
}

function checkRepeats(
  { config }: Run,
  { calls }: Reply,
  toolCalls: ToolCallSummary[],
  countRepeats: RepeatCounter,
): void {
  const { maxRepeats } = config
  if (maxRepeats === undefined) return
  const counts = countRepeats(toolCalls.map((each, index) => ({ ...each, key: calls[index]?.key })))
  const call = toolCalls[counts.findIndex((count) => count >= maxRepeats)]
  if (!call) return
  const message = `The model has made the same call of ${call.name} ${maxRepeats} times, with the same result. Raise maxRepeats to allow more.`
  throw new WakelogError('ERR_MAX_REPEATS', message)
}

function checkStop({ reason, detail }: Reply, cutOffs: number): void {
  if (cutOffs > MAX_CONTINUATIONS) {
    const message = `The answer was still cut off at the token limit after ${MAX_CONTINUATIONS} continuations. Raise maxTokens to allow more.`
    throw new WakelogError('ERR_MAX_TOKENS', message)
  }
  if (reason === 'refusal') {
    const message = `The model refused to answer. ${detail ?? ''}`.trim()
    throw new WakelogError('ERR_UNEXPECTED_STOP', message)
  }
}

/** Takes each tool call of a reply through its gates to exactly one result. */
import { messageOf, quote } from '../../../protocol/errors.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { sameJson, type Json, type JsonObject } from '../../../support/json.js'
import { didYouMean } from '../../../support/suggest.js'
import type { ToolCallSummary } from '../config.js'
import { FETCH_DATA } from '../context/offload.js'
import { callHooks } from '../loop/hooks.js'
import { callRow, type ToolCall } from '../model/reply.js'
import { step, type Run } from '../run.js'
import { acceptArguments, readArguments } from './arguments.js'
import { askInBackground, isAwaited, type AnsweredCall } from './background.js'
import {
  contextOf,
  executeTool,
  recordResult,
  type CallOutcome,
  type OpenCall,
} from './execution.js'
import { decide } from './gates.js'
import { callRunner, readAnswer, requestAnswer } from './outside-calls.js'
import { errorResult, type ToolResult } from './result.js'
import type { AgentTool } from './tool.js'

/** Runs adjacent `concurrencySafe` calls in parallel, and any other call alone, in order. */
export async function callTools(
  run: Run,
  tools: AgentTool[],
  calls: ToolCall[],
): Promise<ToolCallSummary[]> {
  const all = calls.map((call) => openCall(run, tools, call))
  const groups: OpenCall[][] = []
  for (const open of all) {
    const group = groups.at(-1)
    if (open.tool?.concurrencySafe && group?.[0]?.tool?.concurrencySafe) {
      open.isTwin = group.some(
        ({ tool, row }) => tool === open.tool && sameJson(row.args, open.row.args),
      )
      group.push(open)
    } else groups.push([open])
  }

  const width = Math.min(run.host.limits.parallelTools, run.config.parallelTools ?? Infinity)
  const summaries: ToolCallSummary[] = []
  let stoppedBy: string | undefined
  for (const group of groups) {
    const queue = [...group]
    // Each lane has its own copy of the run's remaining time. The slowest lane's counts.
    const lanes = group.slice(0, width).map(async () => {
      const lane = { ...run, tools }
      for (let open; (open = queue.shift());) {
        summaries[all.indexOf(open)] = await conclude(
          lane,
          open,
          await resolveCall(lane, open, stoppedBy),
        )
      }
      return lane.remainingMs
    })
    run.remainingMs = Math.min(...(await Promise.all(lanes)))
    const failed = group.filter((open) => summaries[all.indexOf(open)]?.isError)
    stoppedBy ??= failed.find(({ tool }) => tool?.stopsSiblings)?.call.name
  }
  return summaries
}

function openCall(run: Run, tools: AgentTool[], call: ToolCall): OpenCall {
  const tool =
    tools.find(({ name }) => name === call.name) ??
    tools.find(({ aliases }) => aliases?.includes(call.name))
  return { call, tool, row: callRow(run, call) }
}

/**
 * Makes or refuses a call whose background approval has been answered. It passes the gates again. If
 * this agent lacks the tool, it leaves an approved call to a later run of the handler.
 */
export async function callAnswered(
  run: Run,
  { row, answer }: AnsweredCall,
): Promise<ToolCallSummary[]> {
  const { key, tool_call_id: id, tool_name: name, args } = row
  const call: ToolCall = { type: 'tool_call', key, id, name, arguments: JSON.stringify(args) }
  const open = { ...openCall(run, [...run.tools], call), row, isLate: true }
  if (answer?.approved === true && !open.tool) return []
  const verdict = await readApproval(run, open, answer)
  return [await conclude(run, open, await actOn(run, open, verdict))]
}

async function conclude(run: Run, open: OpenCall, outcome: CallOutcome): Promise<ToolCallSummary> {
  const { id, name } = open.call
  const { spentMs, usage, ...ending } = outcome
  run.remainingMs -= spentMs
  if (usage) run.result.usage = addUsage(run.result.usage, usage)
  const summary = { id, name, args: open.row.args, ...ending }
  if (!ending.awaitsApproval) await callHooks(run, 'postToolCall', summary, id)
  return summary
}

/** `stoppedBy` names an earlier call of the reply whose failure keeps this one from running. */
async function resolveCall(run: Run, open: OpenCall, stoppedBy?: string): Promise<CallOutcome> {
  const { call } = open
  const verdict = await passGates(run, open, () =>
    stoppedBy === undefined
      ? checkCall(run, open, readArguments(call.arguments, run.host.limits))
      : deny(`The call did not run, because a call of ${stoppedBy} before it failed.`),
  )
  if (verdict.action !== 'ask') return actOn(run, open, verdict)
  const { reason, inBackground } = verdict
  if (inBackground) return step(run, `result:${call.id}`, () => askInBackground(run, open, reason))

  const answer = await requestAnswer(run, open, 'approval', run.config.approvalTimeout, reason)
  return actOn(run, open, await readApproval(run, open, answer, verdict))
}

/** A verdict that still says `ask` has been approved. */
async function actOn(run: Run, open: OpenCall, verdict: Verdict): Promise<CallOutcome> {
  const { call, tool } = open
  const answerWith = (result: ToolResult) =>
    step(run, `result:${call.id}`, () => recordResult(run, open, result))

  if (verdict.action === 'deny') {
    if (verdict.isRefusal) open.row = { ...open.row, denied: true }
    return answerWith(errorResult(verdict.reason))
  }

  const { id, name } = call
  await callHooks(run, 'preToolCall', { id, name, args: open.row.args }, id)
  if (!verdict.outside) return executeTool(run, open)
  if (tool?.runner) return answerWith(await callRunner(run, open, tool))

  const answer = await requestAnswer(run, open, 'tool', tool?.timeout)
  if (!answer) return answerWith(errorResult('Nobody answered this call in time.'))
  if (answer.approved === false) {
    open.row = { ...open.row, denied: true }
    return answerWith(errorResult(refuse(answer.reason).reason))
  }
  return step(run, `result:${call.id}`, async () =>
    recordResult(run, open, await readAnswer(run, open, answer.result)),
  )
}

type Verdict =
  /** A refusal is a rule's or a person's. Any other call that is denied had a fault. */
  (
    | { action: 'deny'; reason: string; isRefusal?: true }
    | { action: 'allow' | 'ask'; reason?: string; outside: boolean; inBackground?: true }
  ) & {
    /** The arguments that the gates saw, if they had to be converted to fit the schema. */
    converted?: Json
  }

const deny = (reason: string): Verdict => ({ action: 'deny', reason })

/** Converted arguments are journaled with their verdict, so what runs is what the gates saw. */
async function passGates(
  run: Run,
  open: OpenCall,
  code: () => Verdict | Promise<Verdict>,
): Promise<Verdict> {
  const verdict = await step(run, `gate:${open.call.id}`, code)
  if (verdict.converted) open.row = { ...open.row, args: verdict.converted }
  return verdict
}

async function checkCall(
  run: Run,
  { call, tool, isLate, isTwin, edited }: OpenCall,
  args: Json | undefined,
): Promise<Verdict> {
  if (!tool) {
    const names = run.tools.map(({ name }) => name)
    const known = names.length > 0 ? `The tools are: ${names.join(', ')}.` : 'There are no tools.'
    return deny(`There is no tool ${quote(call.name)}.${didYouMean(call.name, names)} ${known}`)
  }
  if (call.cutShort) {
    return deny('The call was cut short at the token limit, and did not run. Make a shorter one.')
  }
  if (!args) return deny('The arguments are not a valid JSON object, so the tool did not run.')
  if (run.remainingMs <= 0) return deny('The run was out of time, so the tool did not run.')

  try {
    const what = `The call of "${tool.name}"`
    const { limits } = run.host
    const { params, converted } = await acceptArguments(tool.parameters, args, what, limits)
    // fetch_data skips the gates: it only shows the results of calls that were already allowed.
    if (run.config.offload && tool.name === FETCH_DATA) {
      return { action: 'allow', outside: false, converted }
    }

    const { action, reason } = await decide(run, tool, params, contextOf(run, call))
    if (action === 'deny') return { ...refuse(reason), converted }
    const verdict = { action, reason, outside: !tool.execute, converted }
    // The mode is journaled with the verdict, so a deploy that changes it leaves an open request alone.
    if (action !== 'ask' || isLate || edited || run.config.approvalMode !== 'background')
      return verdict
    if (!isTwin && !isAwaited(run, call.name, converted ?? args))
      return { ...verdict, inBackground: true }
    return deny('The same call awaits approval already, so this one was not made.')
  } catch (error) {
    return deny(messageOf(error))
  }
}

function refuse(reason: Json | undefined): Verdict & { reason: string } {
  const why = typeof reason === 'string' && reason ? ` The reason: ${reason}` : ''
  return { action: 'deny', reason: `The call was denied, and did not run.${why}`, isRefusal: true }
}

/** `asked` is the verdict that led to the request, if that is this run's. */
async function readApproval(
  run: Run,
  open: OpenCall,
  answer: JsonObject | undefined,
  asked?: Verdict,
): Promise<Verdict> {
  if (!answer) return deny('Nobody approved the call in time, so it did not run.')
  if (answer.approved !== true) return refuse(answer.reason)
  const { answeredBy, args = open.row.args } = answer
  if (typeof answeredBy === 'string') open.row = { ...open.row, approved_by: answeredBy }
  if (answer.args === undefined && asked) return asked

  // Edited arguments count as approved, but must still pass the schema and the deny rules.
  open.row = { ...open.row, args }
  open.edited = answer.args !== undefined
  return passGates(run, open, () => checkCall(run, open, args))
}

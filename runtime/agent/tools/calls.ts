/** The calls of one reply, from their gates to their results. Each gets exactly one. */
import type { Duration } from '../../../support/durations.js'
import { parseDuration } from '../../../protocol/values.js'
import { messageOf, quote } from '../../../protocol/errors.js'
import type { Json, JsonObject } from '../../../support/json.js'
import { didYouMean } from '../../../support/suggest.js'
import { addUsage } from '../../../protocol/log/usage.js'
import type { ToolCallSummary } from '../config.js'
import { decide } from './gates.js'
import { fire } from '../loop/hooks.js'
import { FETCH_DATA } from '../context/offload.js'
import { callRow, readArguments, type ToolCall } from '../model/reply.js'
import { awaitAnswer, record, step, type Run } from '../run.js'
import { callRunner } from './outside-calls.js'
import {
  conclude,
  contextOf,
  executeTool,
  resultOf,
  type Concluded,
  type OpenCall,
} from './execution.js'
import { errorResult, type AgentTool, type ToolResult } from './tool.js'
import { acceptArguments, readValue, schemaForEdits } from './arguments.js'

/** Neighbours that are `concurrencySafe` run together. Any other call runs alone, in its turn. */
export async function callTools(run: Run, calls: ToolCall[]): Promise<ToolCallSummary[]> {
  const groups: ToolCall[][] = []
  const isSafe = (call?: ToolCall) => call && findTool(run, call)?.concurrencySafe
  for (const call of calls) {
    const group = groups.at(-1)
    if (group && isSafe(call) && isSafe(group[0])) group.push(call)
    else groups.push([call])
  }

  const width = Math.min(run.host.limits.parallelTools, run.config.parallelTools ?? Infinity)
  const summaries: ToolCallSummary[] = []
  let stoppedBy: string | undefined
  for (const group of groups) {
    const queue = [...group]
    const before = run.remainingMs
    const lanes = group.slice(0, width).map(async () => {
      let remainingMs = before
      for (let call; (call = queue.shift());) {
        const { spentMs, ...summary } = await callTool({ ...run, remainingMs }, call, stoppedBy)
        summaries[calls.indexOf(call)] = summary
        remainingMs -= spentMs
      }
      return remainingMs
    })
    run.remainingMs = Math.min(...(await Promise.all(lanes)))
    stoppedBy ??= group.find(
      (call) => summaries[calls.indexOf(call)]?.isError && findTool(run, call)?.stopsSiblings,
    )?.name
  }
  return summaries
}

function findTool(run: Run, call: ToolCall): AgentTool | undefined {
  return (
    run.tools.find(({ name }) => name === call.name) ??
    run.tools.find(({ aliases }) => aliases?.includes(call.name))
  )
}

/** `stoppedBy` names an earlier call of the reply whose failure keeps this one from running. */
async function callTool(
  run: Run,
  call: ToolCall,
  stoppedBy: string | undefined,
): Promise<ToolCallSummary & Concluded> {
  const open: OpenCall = { call, row: callRow(run, call) }
  const { spentMs, usage, ...ending } = await settle(run, open, stoppedBy)
  if (usage) run.result.usage = addUsage(run.result.usage, usage)
  const summary = { id: call.id, name: call.name, args: open.row.args, ...ending }
  await fire(run, 'postToolCall', summary, call.id)
  return { ...summary, spentMs }
}

async function settle(run: Run, open: OpenCall, stoppedBy: string | undefined): Promise<Concluded> {
  const { call } = open
  const answerWith = (result: ToolResult) =>
    step(run, `result:${call.id}`, () => conclude(run, open, result))

  let verdict = await passGates(run, open, () => {
    if (stoppedBy === undefined) return judge(run, call, readArguments(run, call))
    const reason = `The call did not run, because a call of ${stoppedBy} before it failed.`
    return { action: 'deny', reason }
  })
  if (verdict.action === 'ask') verdict = await askPerson(run, open, verdict)
  if (verdict.action === 'deny') return answerWith(errorResult(verdict.reason))

  await fire(run, 'preToolCall', { id: call.id, name: call.name, args: open.row.args }, call.id)
  const tool = findTool(run, call)
  if (!verdict.outside) return executeTool(run, open, tool)
  if (tool?.runner) return answerWith(await callRunner(run, open, tool))

  const answer = await request(run, open, 'tool', {}, tool?.timeout)
  if (!answer) return answerWith(errorResult('Nobody answered this call in time.'))
  if (answer.approved === false) return answerWith(errorResult(denial(answer.reason)))
  return step(run, `result:${call.id}`, async () =>
    conclude(run, open, resultOf(run, await readAnswer(open, tool, answer.result))),
  )
}

async function readAnswer({ call, row }: OpenCall, tool: AgentTool | undefined, answer: unknown) {
  if (!tool?.readAnswer) return answer
  // The answer counts even if a deploy has changed the schema while the request was open.
  const params = await readValue(tool.parameters, row.args, 'The call').catch(() => row.args)
  return tool.readAnswer(call.id, params, answer)
}

type Verdict = (
  | { action: 'deny'; reason: string }
  | { action: 'allow' | 'ask'; reason?: string; outside: boolean }
) & {
  /** The arguments that were judged, if they had to be converted to fit the schema. */
  converted?: Json
}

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

async function judge(run: Run, call: ToolCall, args: Json | undefined): Promise<Verdict> {
  const deny = (reason: string): Verdict => ({ action: 'deny', reason })
  const tool = findTool(run, call)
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
    const parse = (json: string) => readArguments(run, { ...call, arguments: json })
    const { params, converted } = await acceptArguments(tool.parameters, args, what, parse)
    // It shows nothing but results of calls that were allowed.
    if (run.config.offload && tool.name === FETCH_DATA) {
      return { action: 'allow', outside: false, converted }
    }

    const { action, reason } = await decide(run, tool, params, contextOf(run, call))
    if (action === 'deny') return { ...deny(denial(reason)), converted }
    return { action, reason, outside: !tool.execute, converted }
  } catch (error) {
    return deny(messageOf(error))
  }
}

function denial(reason: Json | undefined): string {
  const why = typeof reason === 'string' && reason ? ` The reason: ${reason}` : ''
  return `The call was denied, and did not run.${why}`
}

async function askPerson(run: Run, open: OpenCall, verdict: Verdict): Promise<Verdict> {
  const { call } = open
  const fields: JsonObject = verdict.reason === undefined ? {} : { reason: verdict.reason }
  const answer = await request(run, open, 'approval', fields, run.config.approvalTimeout)
  if (!answer)
    return { action: 'deny', reason: 'Nobody approved the call in time, so it did not run.' }
  if (answer.approved !== true) return { action: 'deny', reason: denial(answer.reason) }
  if (answer.args === undefined) return verdict

  // Edited arguments count as approved, but must still pass the schema and the deny rules.
  const { args } = answer
  open.row = { ...open.row, args }
  open.edited = true
  return passGates(run, open, () => judge(run, call, args))
}

/** Parks the call on a request. Gives the answer, or nothing if the request expired. */
function request(
  run: Run,
  { call, row }: OpenCall,
  kind: 'approval' | 'tool',
  fields: JsonObject,
  timeout: Duration | undefined,
): Promise<JsonObject | undefined> {
  const tool = findTool(run, call)
  record(run, 'toolCalls', { ...row, status: 'waiting' }, 'update')
  return awaitAnswer(run, `${kind}:${call.id}`, {
    kind,
    payload: { toolName: call.name, args: row.args, ...fields },
    timeoutMs: timeout === undefined ? undefined : parseDuration(timeout, 'The timeout'),
    argsSchema: tool && kind === 'approval' ? schemaForEdits(tool.parameters) : undefined,
  })
}

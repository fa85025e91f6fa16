/** Tool calls that wait for an answer from outside: from a person, a client or a runner. */
import { optionalDuration, parseDuration } from '../../../protocol/values.js'
import type { NewRequest } from '../../../protocol/work/commits.js'
import { RUNNER, type RunnerCall } from '../../../protocol/work/runners.js'
import type { Duration } from '../../../support/durations.js'
import type { JsonObject } from '../../../support/json.js'
import { awaitAnswer, record, type Run } from '../run.js'
import { readValue, schemaForEdits } from './arguments.js'
import { resultOf, timedOut, type OpenCall } from './execution.js'
import { errorResult, type ToolResult } from './result.js'
import type { AgentTool } from './tool.js'

/** How long a call waits for a runner that has registered the tool, but is away or busy. */
const RUNNER_PICKUP_MS = 60_000

/** Asks for an approval, or for a client-side tool's result. Returns undefined if that expires. */
export function requestAnswer(
  run: Run,
  open: OpenCall,
  kind: 'approval' | 'tool',
  timeout: Duration | undefined,
  reason?: string,
): Promise<JsonObject | undefined> {
  record(run, 'toolCalls', { ...open.row, status: 'waiting' }, 'update')
  return awaitAnswer(run, `${kind}:${open.call.id}`, requestFor(open, kind, timeout, reason))
}

export function requestFor(
  { call, tool, row }: OpenCall,
  kind: 'approval' | 'tool',
  timeout: Duration | undefined,
  reason?: string,
): NewRequest {
  return {
    kind,
    payload: {
      toolName: call.name,
      toolCallId: call.id,
      args: row.args,
      ...(reason !== undefined && { reason }),
    },
    timeoutMs: optionalDuration(timeout, 'The timeout'),
    argsSchema: tool && kind === 'approval' ? schemaForEdits(tool.parameters) : undefined,
  }
}

/** The result of a client-side tool, from the answer to its request. */
export async function readAnswer(run: Run, open: OpenCall, answer: unknown): Promise<ToolResult> {
  const { call, tool, row } = open
  if (!tool?.readAnswer) return resultOf(run, answer)
  // The answer counts even if a deploy has changed the schema while the request was open.
  const params = await readValue(tool.parameters, row.args, 'The call').catch(() => row.args)
  return resultOf(run, await tool.readAnswer(call.id, params, answer))
}

/** Hands the call to any runner that has a tool of this name. */
export async function callRunner(
  run: Run,
  { call, row }: OpenCall,
  { name: toolName, timeout = '10m' }: AgentTool,
): Promise<ToolResult> {
  const timeoutMs = parseDuration(timeout, 'The timeout')
  const payload: RunnerCall = { toolName, toolCallId: call.id, args: row.args, timeoutMs }
  const missing = (why: string) => {
    const known = run.result.capabilitiesMissing ?? []
    run.result.capabilitiesMissing = [...new Set([...known, toolName])]
    return errorResult(
      `The tool "${toolName}" cannot run on this host, and ${why}. The call did not run. Go on without this tool, and say what you could not do.`,
    )
  }

  record(run, 'toolCalls', { ...row, status: 'waiting' }, 'update')
  const request = { kind: RUNNER, payload, timeoutMs: RUNNER_PICKUP_MS }
  const answer = await awaitAnswer(run, `${RUNNER}:${call.id}`, request)
  if (!answer) {
    const asked = [...run.session.view.timeline('requests').values()]
      .map((each) => (each.kind === RUNNER ? (each.payload as RunnerCall) : undefined))
      .findLast((each) => each?.toolCallId === call.id)
    if (!asked?.takenUp) return missing(`no runner took it up within ${RUNNER_PICKUP_MS / 1000} s`)
    return errorResult(timedOut(timeoutMs))
  }
  if (answer.missing) return missing('no runner offers it')
  // A person may answer the request before the runner does.
  if (answer.approved !== undefined)
    return errorResult('A person stopped this call. It may or may not have taken effect.')
  return resultOf(run, answer.result)
}

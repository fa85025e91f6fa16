/** Handing a tool call to a runner, by the tool's name. */
import { parseDuration } from '../../../protocol/values.js'
import { RUNNER, type RunnerCall } from '../../../protocol/work/runners.js'
import { awaitAnswer, record, type Run } from '../run.js'
import { resultOf, type OpenCall } from './execution.js'
import { errorResult, type AgentTool, type ToolResult } from './tool.js'

/** How long a call waits for a runner that has registered the tool, but is away or busy. */
const FINDING_MS = 60_000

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
  const request = { kind: RUNNER, payload, timeoutMs: FINDING_MS }
  const answer = await awaitAnswer(run, `${RUNNER}:${call.id}`, request)
  if (!answer) {
    const asked = [...run.session.view.timeline('requests').values()]
      .map((each) => (each.kind === RUNNER ? (each.payload as RunnerCall) : undefined))
      .findLast((each) => each?.toolCallId === call.id)
    if (!asked?.takenUp) return missing(`no runner took it up within ${FINDING_MS / 1000} s`)
    return errorResult(
      `The call timed out after ${timeoutMs} ms. It may or may not have taken effect.`,
    )
  }
  if (answer.missing) return missing('no runner offers it')
  // A person may answer in the runner's place.
  if (answer.approved !== undefined)
    return errorResult('A person stopped this call. It may or may not have taken effect.')
  return resultOf(run, answer.result)
}

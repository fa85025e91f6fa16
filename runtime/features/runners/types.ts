/** A runner's tools as entity types. Each call is an entity, so it has every guarantee of a wake. */
import { parseDuration } from '../../../protocol/values.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import { APPROVAL } from '../../../protocol/api/requests.js'
import { RUNNER_PREFIX, type RunnerCall } from '../../../protocol/work/runners.js'
import { TYPE_NAME } from '../../../protocol/api/urls.js'
import type { Decision } from '../../agent/tools/permissions.js'
import { readValue } from '../../agent/tools/arguments.js'
import {
  errorResult,
  toToolResult,
  type AgentTool,
  type ToolResult,
} from '../../agent/tools/tool.js'
import type { HandlerContext } from '../../authoring/context.js'
import type { StepContext } from '../../handler/journal/step-work.js'
import type { AnyDefinition } from '../../authoring/definition.js'
import type { RegisteredType } from '../../authoring/registry.js'

const OUTCOME_UNKNOWN =
  'Outcome unknown: the runner stopped while this call was running. It may or may not have taken effect, so check before you make it again.'

export function runnerType(tool: AgentTool): RegisteredType {
  const name = RUNNER_PREFIX + tool.name
  if (!tool.execute || !TYPE_NAME.test(name)) {
    const message = `The runner tool ${quote(tool.name)} needs an execute function, and a name of up to ${64 - RUNNER_PREFIX.length} characters.`
    throw new WakelogError('INVALID_CONFIG', message)
  }

  const definition: AnyDefinition = {
    description: tool.description,
    // The call and its result stay in the agent's own timeline.
    retain: '1h',
    handler: (ctx, wake) =>
      wake.type === 'message_received' ? run(ctx, tool, wake.payload as RunnerCall) : undefined,
  }
  return { name, definition }
}

/** Runs one call. An error that is thrown here reaches the model as the call's result. */
async function run(
  ctx: Pick<HandlerContext, 'step' | 'request'>,
  tool: AgentTool,
  { toolName, toolCallId, args, timeoutMs }: RunnerCall,
): Promise<unknown> {
  const read = (given: unknown) => readValue(tool.parameters, given, `The call of "${toolName}"`)
  let params = await read(args)

  // The runner's owner may trust the agent less than the agent trusts itself.
  const judge = async () =>
    tool.needsApproval || tool.gate ? ctx.step('gate', () => ruling(tool, params)) : undefined
  let verdict = await judge()
  if (verdict?.action === 'ask') {
    const answer: { approved: boolean; reason?: string; args?: object } = await ctx.request(
      APPROVAL,
      { toolName, args, reason: verdict.reason },
    )
    if (!answer.approved) return denial(answer.reason)
    if (answer.args) {
      params = await read(answer.args)
      verdict = await judge()
    }
  }
  if (verdict?.action === 'deny') return denial(verdict.reason)

  async function execute({ idempotencyKey, signal }: StepContext): Promise<unknown> {
    // A finished step is not run again, so this one shows whether the call has begun before.
    let isFirst = false
    if (!tool.retrySafe) await ctx.step('begin', () => void (isFirst = true))
    if (!tool.retrySafe && !isFirst) return errorResult(OUTCOME_UNKNOWN)
    const about = { idempotencyKey }
    return toToolResult(await tool.execute?.(toolCallId, params, signal, () => {}, about))
  }
  const timeout = Math.min(timeoutMs, parseDuration(tool.timeout ?? timeoutMs, 'The timeout'))
  return ctx.step(toolName, execute, { timeout, retry: tool.retry, limit: tool.limit })
}

/** Whatever a gate gives that is neither "allow" nor "ask" denies. */
async function ruling(tool: AgentTool, params: unknown): Promise<Exclude<Decision, string>> {
  const decision = (await tool.gate?.(params)) ?? 'allow'
  const { action, reason } = typeof decision === 'string' ? { action: decision } : decision
  if (action !== 'allow') return { action: action === 'ask' ? action : 'deny', reason }

  const { needsApproval } = tool
  const asks = typeof needsApproval === 'function' ? await needsApproval(params) : needsApproval
  return { action: asks ? 'ask' : 'allow' }
}

function denial(reason = ''): ToolResult {
  return errorResult(`The call was denied, and did not run. ${reason}`.trim())
}

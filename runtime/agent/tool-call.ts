/** One call of a tool, as a step. Whatever goes wrong, the model gets exactly one result. */
import { messageOf, quote } from '../../protocol/errors.js'
import { toJson, type Json } from '../../protocol/json.js'
import { validate } from '../../protocol/schema.js'
import { didYouMean } from '../../protocol/suggest.js'
import type { StepInfo } from '../handler/journal.js'
import type { ToolCallSummary } from './config.js'
import { parseArguments } from './history.js'
import { callRow, type ToolCall } from './model-call.js'
import { record, type Run } from './run.js'
import { errorResult, toToolResult, type AgentTool, type ToolResult } from './tool.js'

export async function callTool(run: Run, call: ToolCall): Promise<ToolCallSummary> {
  const { journal, host } = run
  const tool = run.config.tools?.find(({ name }) => name === call.name)
  const row = callRow(run, call)
  record(run, 'toolCalls', { ...row, status: 'executing' }, 'update')

  async function attempt(step: StepInfo): Promise<{ result: string; isError: boolean }> {
    const startedAt = host.clock.now()
    const { content, details, isError = false } = await execute(run, tool, call, step)
    const result = content.map((part) => (part.type === 'text' ? part.text : '[image]')).join('\n')

    const ending = isError
      ? ({ status: 'failed', error: result } as const)
      : ({ status: 'completed' } as const)
    const duration_ms = host.clock.now() - startedAt
    record(
      run,
      'toolCalls',
      { ...row, ...ending, result, details: details as Json, duration_ms },
      'update',
    )
    const message = { role: 'tool', toolCallId: call.id, content, isError } as const
    record(run, 'modelMessages', { key: call.key, run_id: run.id, message })
    return { result, isError }
  }

  const options = { announce: true, atMostOnce: !tool?.retrySafe }
  const ended = (await journal.step(`tool:${call.name}`, attempt, options)) as Awaited<
    ReturnType<typeof attempt>
  >
  return { id: call.id, name: call.name, args: row.args, ...ended }
}

async function execute(
  run: Run,
  tool: AgentTool | undefined,
  call: ToolCall,
  { interrupted, signal, idempotencyKey }: StepInfo,
): Promise<ToolResult> {
  if (!tool) {
    const names = (run.config.tools ?? []).map(({ name }) => name)
    const known = names.length > 0 ? `The tools are: ${names.join(', ')}.` : 'There are no tools.'
    return errorResult(
      `There is no tool ${quote(call.name)}.${didYouMean(call.name, names)} ${known}`,
    )
  }
  if (call.cutShort) {
    return errorResult(
      'The call was cut short at the token limit, and did not run. Make a shorter one.',
    )
  }
  const args = parseArguments(call.arguments)
  if (!args)
    return errorResult('The arguments are not a valid JSON object, so the tool did not run.')
  if (interrupted && !tool.retrySafe) {
    return errorResult(
      'Outcome unknown: the server stopped while this call was running. It may or may not have taken effect, so check before you make it again.',
    )
  }

  try {
    const params = await validate(tool.parameters, args, `The call of "${tool.name}"`)
    const returned = await tool.execute(call.id, params, signal, () => {}, { idempotencyKey })
    return toToolResult(toJson(returned, "The tool's result", run.host.limits))
  } catch (error) {
    // As with a handler, a throw takes back what the tool had done to the entity.
    run.journal.scope.drop()
    return errorResult(messageOf(error))
  }
}

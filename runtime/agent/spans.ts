/** The spans of model calls and tools, named as OpenTelemetry's GenAI conventions have it. */
import { SpanKind } from '@opentelemetry/api'
import type { Ending } from './providers/provider.js'
import type { ChosenModel } from './providers/choose.js'
import type { ToolCall } from './model/reply.js'
import type { Run } from './run.js'
import { toToolResult } from './tools/tool.js'

export async function inModelSpan(
  { journal, session }: Run,
  { provider, model }: ChosenModel,
  request: () => Promise<Ending>,
): Promise<Ending> {
  const labels = () => ({
    name: `chat ${model}`,
    kind: SpanKind.CLIENT,
    attributes: {
      'gen_ai.operation.name': 'chat',
      'gen_ai.provider.name': provider,
      'gen_ai.request.model': model,
      'gen_ai.conversation.id': session.claim.url,
    },
  })
  return journal.spans.around(labels, false, request, ({ reason, usage }) => ({
    attributes: {
      'gen_ai.response.finish_reasons': [reason],
      'gen_ai.usage.input_tokens': usage?.inputTokens,
      'gen_ai.usage.output_tokens': usage?.outputTokens,
    },
  }))
}

/** Arguments and results stay out of it. */
export function inToolSpan({ journal }: Run, call: ToolCall, execute: () => unknown): unknown {
  const labels = () => ({
    name: `execute_tool ${call.name}`,
    attributes: {
      'gen_ai.operation.name': 'execute_tool',
      'gen_ai.tool.name': call.name,
      'gen_ai.tool.call.id': call.id,
    },
  })
  return journal.spans.around(labels, journal.isReentered, execute, (returned) =>
    typeof returned === 'object' &&
    returned &&
    'isError' in returned &&
    toToolResult(returned).isError
      ? { error: { code: 'TOOL_ERROR', message: 'The tool reported an error.' } }
      : {},
  )
}

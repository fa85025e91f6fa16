/** `RunResponse` as JSON Schema, for OpenAPI. */
import { failure, listOf, named, shape, text, whole } from '../../http/schemas.js'
import { runStatuses } from './wire/response.js'

const delivery = shape({
  id: text,
  event: text,
  status: { enum: ['pending', 'delivered', 'failed'] },
  attempts: listOf(shape({ at: text, durationMs: whole }, { status: whole, error: text })),
})

const meta = shape(
  { turns: whole, tokensUsed: shape({ input: whole, output: whole }), durationMs: whole },
  {
    nodeId: text,
    output: text,
    progress: shape(
      { currentActivity: { enum: ['model', 'tool', 'waiting'] } },
      { lastTool: text },
    ),
    pendingToolCall: shape(
      { requestId: text, kind: text, toolName: text, input: {}, entityUrl: text },
      { toolUseId: text },
    ),
    webhook: shape({ deliveries: listOf(delivery) }),
  },
)

const status = { enum: runStatuses }

export const runReply = named(
  'Run',
  shape({ runId: text, status, data: {}, meta, errors: listOf(failure), timestamp: whole }),
)

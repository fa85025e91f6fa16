/** The schemas of the main responses. More fields may be added to any. */
import { entityStatuses } from '../../../protocol/api/entities.js'
import { requestStatuses } from '../../../protocol/api/requests.js'
import { runStatuses } from '../../features/runs/wire/response.js'

const text = { type: 'string' }
const textOrNull = { type: ['string', 'null'] }
const whole = { type: 'integer' }
const object = { type: 'object' }
const listOf = (items: object) => ({ type: 'array', items })
const shape = (always: object, sometimes: object = {}) => ({
  ...object,
  properties: { ...always, ...sometimes },
  required: Object.keys(always),
})

export const replyRef = (name: string) => ({ $ref: `#/components/schemas/${name}` })

const failure = replyRef('Failure')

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

export const replies = {
  Failure: shape({ code: text, message: text }),
  Error: shape({ error: failure }),
  Entity: shape(
    {
      url: text,
      type: text,
      status: { enum: entityStatuses },
      args: object,
      tags: { ...object, additionalProperties: text },
      parent: textOrNull,
      queued: whole,
      createdAt: text,
      lastActiveAt: text,
    },
    { lastFailed: text, created: { type: 'boolean' } },
  ),
  EntityPage: shape({ entities: listOf(replyRef('Entity')), cursor: textOrNull }),
  Outcome: shape(
    { id: text },
    {
      status: { enum: ['queued', 'running', 'waiting', 'completed', 'failed', 'cancelled'] },
      result: {},
      text,
      error: failure,
    },
  ),
  Request: shape(
    {
      id: text,
      entityUrl: text,
      kind: text,
      payload: {},
      status: { enum: requestStatuses },
      createdAt: text,
    },
    { answer: object, expiresAt: text },
  ),
  RequestPage: shape({ requests: listOf(replyRef('Request')), cursor: textOrNull }),
  Run: shape({
    runId: text,
    status: { enum: runStatuses },
    data: {},
    meta,
    errors: listOf(failure),
    timestamp: whole,
  }),
}

export type ReplyName = keyof typeof replies

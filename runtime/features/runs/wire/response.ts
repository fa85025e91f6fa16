/** The one response of a run, which follows from its timeline. */
import { isFinal } from '../../../../protocol/api/entities.js'
import type { Failure } from '../../../../protocol/errors.js'
import { isObject, sameJson, type Json } from '../../../../support/json.js'
import { answerBody, type RequestInfo } from '../../../../protocol/api/requests.js'
import type { Timeline } from '../../../../protocol/log/timeline.js'

export const runStatuses = ['queued', 'running', 'paused', 'done', 'failed'] as const

/** The tag of a run that holds the URL of the entity which sends its webhooks. */
export const NOTIFIER_TAG = 'webhook'

/** What a paused run waits for. */
export interface PendingToolCall {
  /** Give it to `resume`, and the answer cannot reach a later call. */
  requestId: string
  /** `approval` wants `{ approved }`, and `tool` wants `{ result }`. */
  kind: string
  toolName: string
  /** The model's id for the call. Only the run's own calls have it. */
  toolUseId?: string
  input: Json
  /** The run, or a worker under it. */
  entityUrl: string
}

/** One try at delivering a webhook. It has a `status` or an `error`. */
export interface WebhookAttempt {
  at: string
  durationMs: number
  status?: number
  error?: string
}

/** One webhook of a run. */
export interface WebhookDelivery {
  /** The header `webhook-id`. */
  id: string
  event: string
  status: 'pending' | 'delivered' | 'failed'
  attempts: WebhookAttempt[]
}

/** A run as it stands. */
export interface RunResponse<Data = Json> {
  runId: string
  /** A cancelled run has `failed`, with the code `CANCELLED`. */
  status: (typeof runStatuses)[number]
  /** Once it is done: the answer's text, or with an `outputSchema` its value. */
  data: Data | null
  meta: {
    nodeId?: string
    turns: number
    tokensUsed: { input: number; output: number }
    /** From its start to its end or to now, pauses included. */
    durationMs: number
    /** The model's last text, once the run has ended. */
    output?: string
    progress?: { currentActivity: 'model' | 'tool' | 'waiting'; lastTool?: string }
    pendingToolCall?: PendingToolCall
    webhook?: { deliveries: WebhookDelivery[] }
  }
  errors: Failure[]
  /** In milliseconds since 1970. */
  timestamp: number
}

export const runCollections = ['entityCreated', 'outcomes', 'runs', 'steps', 'toolCalls'] as const

type Collections = { [Name in (typeof runCollections)[number]]: { toArray: Timeline[Name][] } }

/** What is known of a run beside its timeline. */
export interface RunFacts {
  runId: string
  /** The open request to show. */
  request?: Pick<RequestInfo, 'id' | 'entityUrl' | 'kind' | 'payload'>
  now: number
  endedAt?: number
}

/** The response of a run, from its collections. */
export function toRunResponse(collections: Collections, facts: RunFacts): RunResponse {
  const { runId, request, now, endedAt = now } = facts
  const [created] = collections.entityCreated.toArray
  // The run is the entity's first wake.
  const [outcome] = collections.outcomes.toArray
  const steps = collections.steps.toArray
  const calls = collections.toolCalls.toArray
  const hasEnded = outcome !== undefined && isFinal(outcome.status)

  const total = collections.runs.toArray.at(-1)?.usage
  const sum = (field: 'inputTokens' | 'outputTokens') =>
    total?.[field] ?? steps.reduce((tokens, { usage }) => tokens + (usage?.[field] ?? 0), 0)
  const nodeId = created?.args.nodeId
  const meta: RunResponse['meta'] = {
    nodeId: typeof nodeId === 'string' ? nodeId : undefined,
    turns: steps.at(-1)?.step_number ?? 0,
    tokensUsed: { input: sum('inputTokens'), output: sum('outputTokens') },
    durationMs: created
      ? Math.max(0, (hasEnded ? endedAt : now) - Date.parse(created.timestamp))
      : 0,
  }
  const respond = (status: RunResponse['status'], more: Partial<RunResponse['meta']>) => ({
    runId,
    status,
    data: status === 'done' ? (outcome?.result ?? null) : null,
    meta: { ...meta, ...more },
    errors: status === 'failed' && outcome?.error ? [outcome.error] : [],
    timestamp: now,
  })

  if (hasEnded)
    return respond(outcome.status === 'completed' ? 'done' : 'failed', { output: outcome.text })
  if (!outcome || outcome.status === 'queued') return respond('queued', {})

  const isInTool = calls.some(({ status }) => status === 'executing')
  const isWaiting = request !== undefined || outcome.status === 'waiting'
  const currentActivity = isWaiting ? 'waiting' : isInTool ? 'tool' : 'model'
  const progress = { currentActivity, lastTool: calls.at(-1)?.tool_name } as const
  if (!request) return respond('running', { progress })
  const own = request.entityUrl === `/run/${runId}` ? calls : []
  return respond('paused', { progress, pendingToolCall: pendingCall(request, own) })
}

function pendingCall(
  { id, entityUrl, kind, payload }: NonNullable<RunFacts['request']>,
  calls: Timeline['toolCalls'][],
): PendingToolCall {
  const isCall = isObject(payload) && typeof payload.toolName === 'string'
  const toolName = isCall ? (payload.toolName as string) : kind
  const input = isCall ? (payload.args ?? null) : payload
  const call = calls.find(
    (each) =>
      each.status === 'waiting' && each.tool_name === toolName && sameJson(each.args, input),
  )
  return { requestId: id, kind, toolName, toolUseId: call?.tool_call_id, input, entityUrl }
}

/** Whether nothing more will happen until somebody acts. */
export function isAtRest({ status }: Pick<RunResponse, 'status'>): boolean {
  return status !== 'queued' && status !== 'running'
}

export const resumeBody = {
  type: 'object',
  properties: {
    ...answerBody.properties,
    error: { type: 'string' },
    requestId: { type: 'string' },
  },
} as const

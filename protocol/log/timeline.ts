import type { EntityStatus, OutcomeStatus } from '../api/entities.js'
import type { Failure } from '../errors.js'
import { mapValues, type Json, type JsonObject } from '../../support/json.js'
import { collections } from './collections.js'
import type { ModelMessage, Usage } from './models.js'
import type { WakePayload } from './wakes.js'

/** How far a run has come. */
type RunStatus = 'started' | 'completed' | 'failed' | 'cancelled'

/** How far a text has come. An interrupted one stays visible and is no part of the answer. */
export type TextStatus = 'streaming' | 'completed' | 'interrupted'

/** How far a tool call has come. */
export type ToolCallStatus =
  'started' | 'args_complete' | 'waiting' | 'executing' | 'completed' | 'failed'

/** Why a model call is to be made again, and when. It names no model and quotes no service. */
export interface PendingRetry {
  reason: 'rate_limited' | 'overloaded' | 'failed'
  /** An ISO time. */
  at: string
  /** The number of the attempt that failed, from 1. */
  attempt: number
}

interface TimelineFields {
  inbox: {
    /** The entity that sent it, or else what its caller claims. */
    from: string
    /** The caller, as the server verified it: a subject, a token's id, or `operator`. An entity has none. */
    sentBy?: string
    payload: Json
    timestamp: string
    message_type: string
    mode?: 'steer'
  }
  /** One row for each wake that has been taken up, under the key of its message or wake. */
  outcomes: {
    status: OutcomeStatus
    result?: Json
    text?: string
    error?: Failure
    /** The entity's owner asked for the wake, so `result` is in the public view. */
    forOwner?: true
    /** The message was taken back before it was handled, and is no part of the conversation. */
    withdrawn?: true
  }
  /** The conversation went back to before the message `to`. The wakes from it `through` this one left it. */
  rewinds: { to: string; through: string; timestamp: string }
  runs: {
    status: RunStatus
    finish_reason?: string
    wake_id: string
    run_number: number
    /** The messages and wakes that it put into the conversation. */
    inputs?: string[]
    /** The tools that the model called, and that no runner was there for. */
    capabilities_missing?: string[]
    /** Set while a failed model call waits to be made again. */
    retry?: PendingRetry
    usage?: Usage
  }
  steps: {
    run_id: string
    step_number: number
    status: RunStatus
    finish_reason?: string
    model_provider: string
    model_id: string
    duration_ms?: number
    usage?: Usage
    /** What Wakelog took the prompt's size for. Later estimates are corrected by it and `usage`. */
    estimated_tokens?: number
    /** The service would not take the request, in any form that was tried. */
    refused?: boolean
  }
  /** `text` is there once the model has finished it. Until then it is in `textDeltas`. */
  texts: { run_id: string; step_id?: string; status: TextStatus; text?: string }
  textDeltas: { text_id: string; run_id: string; delta: string }
  reasoning: { run_id: string; step_id?: string; status: TextStatus; text: string }
  toolCalls: {
    run_id: string
    tool_call_id: string
    tool_name: string
    args: Json
    status: ToolCallStatus
    /** The text that the model was given. */
    result?: string
    details?: Json
    /** What the tool last reported while it was executing. */
    progress?: Json
    error?: string
    /** It is `waiting` for an approval that its run does not wait for. */
    background?: true
    /** It has `failed` because a rule or a person would not let it run. */
    denied?: true
    /** It has `failed` because its run was cancelled. */
    stopped?: true
    /** Who approved it: a subject, a token's id, or `operator`. */
    approved_by?: string
    duration_ms?: number
  }
  /** The conversation as a model is shown it. */
  modelMessages: {
    run_id: string
    message: ModelMessage
    /** How many events the stream had when it joined the conversation. */
    at: number
    /** The whole of a tool result of which `message` has a preview. */
    offloaded?: string | { file: string }
    /** Tells one tool result from another, where the text of `message` is not all of it. */
    digest?: string
    /** The agent's `notes` that were new or had changed, which the model reads ahead of it. */
    notes?: Record<string, string>
    /** The run before it was cancelled, which the model is told. */
    after_cancel?: boolean
  }
  /** Each time that the conversation was shortened. The token counts are estimates. */
  compactions: {
    run_id: string
    strategy: 'clear' | 'summarize' | 'drop'
    /** The key of the model's latest reply at the time. */
    after?: string
    tokens_before: number
    tokens_after: number
    summary?: string
    /** How many messages left the conversation with no summary of them. */
    dropped?: number
    /** The model that wrote the summary, and what that cost. */
    model_id?: string
    usage?: Partial<Usage>
  }
  errors: {
    error_code: string
    message: string
    /** Whether trying again can help. */
    retryable?: boolean
    wake_id?: string
    run_id?: string
    step_id?: string
    tool_call_id?: string
  }
  /** What the runtime did otherwise than it was asked to. Each is written once. */
  runtimeWarnings: {
    message: string
    wake_id: string
    run_id?: string
    /** How later requests to the same model are changed. */
    adaptation?: JsonObject
  }
  wakes: WakePayload
  entityCreated: { entity_type: string; timestamp: string; args: JsonObject; parent_url?: string }
  entityStopped: { timestamp: string; reason: string }
  childStatus: { entity_url: string; entity_type: string; status: EntityStatus }
  tags: { value: string }
  contextInserted: { name: string; content: string; attrs: JsonObject; timestamp: string }
  contextRemoved: { name: string; timestamp: string }
  manifests: { kind: string; [field: string]: Json | undefined }
  requests: {
    kind: string
    payload: Json
    status: 'open' | 'answered' | 'expired' | 'cancelled'
    answer?: Json
    /** A subject, a token's id, or `operator`. */
    answeredBy?: string
    expires_at?: string
  }
}

/** The name of a built-in collection. */
export type TimelineName = keyof TimelineFields

/** The row of each built-in collection. */
export type Timeline = { [Name in TimelineName]: { key: string } & TimelineFields[Name] }

/** The event type of each built-in collection. */
export const timelineTypes = mapValues(collections, ({ type }) => type) as {
  readonly [Name in TimelineName]: (typeof collections)[Name]['type']
}

/** The change that writes a row of a built-in collection. */
export function timelineChange<Name extends TimelineName>(
  name: Name,
  row: Timeline[Name],
  operation: 'insert' | 'update' = 'insert',
): { type: string; key: string; operation: 'insert' | 'update'; value: object } {
  return { type: timelineTypes[name], key: row.key, operation, value: row }
}

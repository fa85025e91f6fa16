/** What we use of the AI SDK's language model specification, versions 2 to 4. */
import type { Json, JsonObject } from '../../../../support/json.js'
import type { ProviderOptions } from '../provider.js'

export interface CallOptions {
  prompt: Message[]
  tools?: {
    type: 'function'
    name: string
    description: string
    inputSchema: JsonObject
    strict?: boolean
  }[]
  toolChoice?: { type: 'auto' | 'required' | 'none' } | { type: 'tool'; toolName: string }
  maxOutputTokens?: number
  temperature?: number
  /** Since V4. */
  reasoning?: 'none' | 'low' | 'medium' | 'high'
  responseFormat?: { type: 'json'; name: string; schema: JsonObject }
  providerOptions: ProviderOptions
}

export type Message = { providerOptions?: ProviderOptions } & (
  { role: 'system'; content: string } | { role: 'user' | 'assistant' | 'tool'; content: Part[] }
)

export type Part = { providerOptions?: ProviderOptions } & (
  | { type: 'text' | 'reasoning'; text: string }
  | { type: 'file'; data: Json; mediaType: string; filename?: string }
  | { type: 'custom'; kind: string }
  | (OfCall & { type: 'tool-call'; input: Json; providerExecuted?: boolean })
  | (OfCall & { type: 'tool-result'; output: { type: string; value: Json } })
)

interface OfCall {
  toolCallId: string
  toolName: string
}

export type StreamPart = { providerMetadata?: ProviderOptions } & (
  | { type: 'stream-start'; warnings?: Warning[] }
  | { type: `${'text' | 'reasoning'}-${'start' | 'end'}`; id: string }
  | { type: `${'text' | 'reasoning' | 'tool-input'}-delta`; id: string; delta: string }
  | { type: 'tool-input-start'; id: string; toolName: string; providerExecuted?: boolean }
  | (OfCall & { type: 'tool-call'; input: string; providerExecuted?: boolean })
  | (OfCall & { type: 'tool-result'; result: Json; isError?: boolean; preliminary?: boolean })
  | { type: 'tool-approval-request' }
  | { type: 'custom'; kind: string }
  | { type: 'file'; mediaType: string }
  | { type: 'raw'; rawValue: unknown }
  | { type: 'error'; error: unknown }
  | Finish
)

export interface Finish {
  type: 'finish'
  /** A string in V2. */
  finishReason: string | { unified: string; raw?: string }
  usage: UsageV2 | UsageV3
  providerMetadata?: ProviderOptions
}

export interface UsageV2 {
  inputTokens?: number
  outputTokens?: number
  totalTokens?: number
  reasoningTokens?: number
  cachedInputTokens?: number
}

/** The same in V4. */
export interface UsageV3 {
  inputTokens: { total?: number; cacheRead?: number; cacheWrite?: number }
  outputTokens: { total?: number }
  /** As the service sent it. */
  raw?: JsonObject
}

export interface Warning {
  type: string
  feature?: string
  setting?: string
  details?: string
  message?: string
}

import type { Json, JsonObject } from '../../../protocol/json.js'
import type { ModelMessage, ReasoningPart, ToolCallPart, Usage } from '../../../protocol/models.js'

/** A tool as a model is told of it. */
export interface ToolSpec {
  name: string
  description: string
  parameters: JsonObject
}

/** One call of a model. */
export interface ModelRequest {
  model: string
  systemPrompt: string
  /** The same text in pieces. Each changes less often than the next. */
  systemBlocks?: string[]
  messages: ModelMessage[]
  /** How many of the first messages the next run will send again as they are. */
  stableMessages?: number
  tools: ToolSpec[]
  maxTokens?: number
  temperature?: number
  thinking?: Thinking
  /** The JSON Schema of the answer. The system prompt asks for it too. */
  output?: JsonObject
  signal: AbortSignal
}

/** How hard a model thinks before it answers. `true` leaves that to the model. */
export type Thinking = true | 'low' | 'medium' | 'high' | { budgetTokens: number }

/** Why a model stopped. */
export type FinishReason = 'stop' | 'tool_calls' | 'length' | 'refusal'

/** A piece of a model's reply. Text and reasoning come as deltas, a tool call whole. */
export type ModelEvent =
  | { type: 'text'; text: string }
  | { type: 'reasoning'; text: string }
  | { type: 'reasoning_end'; original: ReasoningPart['original'] }
  | ToolCallPart
  /** Nothing to show, but the reply has not stalled. */
  | { type: 'progress' }
  | { type: 'finish'; reason: FinishReason; usage?: Partial<Usage>; detail?: string }

/** A model service. Its stream must end with a `finish` event, or the reply counts as cut off. */
export interface StreamingProvider {
  name?: string
  stream(request: ModelRequest): AsyncIterable<ModelEvent>
}

/** A model service that answers all at once. */
export interface GeneratingProvider {
  name?: string
  generate(
    messages: ModelMessage[],
    tools: ToolSpec[],
    request: ModelRequest,
  ): Promise<{
    text?: string
    toolCalls?: { id?: string; name: string; arguments?: Json }[]
    usage?: Partial<Usage>
  }>
}

/** The built-in providers. */
export type ProviderName =
  'anthropic' | 'openai' | 'openai-compatible' | 'ollama' | 'openrouter' | 'google'

/** A model, and where to reach it. */
export interface ModelChoice {
  model?: string
  /** The default is `anthropic`. */
  provider?: ProviderName | StreamingProvider | GeneratingProvider
  baseUrl?: string
}

/** How a built-in provider reaches its service. */
export interface Connection {
  apiKey?: string
  baseUrl: string
  /** Has the last word on the body of a request. */
  finish<Body extends object>(body: Body): Promise<Body>
}

/** The loop retries, keeps the time and reports errors, so the SDKs do none of that. */
export const sdkOptions = { maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' } as const

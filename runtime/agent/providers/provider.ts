import type { LanguageModel } from '../../../protocol/language-model.js'
import type {
  InputPart,
  ModelMessage,
  ReasoningPart,
  ReplyText,
  ToolCallPart,
  Usage,
} from '../../../protocol/log/models.js'
import type { Json, JsonObject } from '../../../support/json.js'
import type { ModelFeature, ModelProfile } from './profiles.js'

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
  /** Absent for `auto`. */
  toolChoice?: ToolChoice
  maxTokens?: number
  temperature?: number
  thinking?: Thinking
  /** The agent has `thinking: false`. */
  thinkingOff?: boolean
  /** The JSON Schema of the answer. The system prompt asks for it too. */
  output?: JsonObject
  providerOptions?: ProviderOptions
  /** What is known of the model, with what it has refused before. */
  profile?: ModelProfile
  /** Says that the reply has not stalled, as a `progress` event does. */
  keepAlive?: () => void
  signal: AbortSignal
}

/** Whether a model may, must or must not call a tool, or which one it must call. */
export type ToolChoice = 'auto' | 'required' | 'none' | { name: string }

/** Settings for an AI SDK model, by the name of its provider, such as `{ bedrock: { … } }`. */
export type ProviderOptions = Record<string, JsonObject>

/** How hard a model thinks before it answers. `true` leaves that to the model. */
export type Thinking = true | 'low' | 'medium' | 'high' | { budgetTokens: number }

/** For a model that has no budget for thinking, the nearest effort. */
export function effortOf(thinking: Thinking): 'low' | 'medium' | 'high' {
  if (typeof thinking !== 'object') return thinking === true ? 'medium' : thinking
  if (thinking.budgetTokens < 4096) return 'low'
  return thinking.budgetTokens < 16_384 ? 'medium' : 'high'
}

/** Why a model stopped. */
export type FinishReason = 'stop' | 'tool_calls' | 'length' | 'refusal'

/** A piece of a model's reply. Text and reasoning come as deltas, a tool call whole. */
export type ModelEvent =
  | { type: 'text'; text: string }
  /** Optional. It ends a text, and says what is to be kept with it. */
  | ({ type: 'text_end' } & Pick<ReplyText, 'commentary' | 'original'>)
  | { type: 'reasoning'; text: string }
  | { type: 'reasoning_end'; original: ReasoningPart['original'] }
  | ToolCallPart
  /** Nothing to show, but the reply has not stalled. */
  | { type: 'progress' }
  /** Something that was asked for is not done. The timeline shows each message once. */
  | { type: 'warning'; message: string }
  | { type: 'finish'; reason: FinishReason; usage?: Partial<Usage>; detail?: string }

/** How a reply ended: the fields of its `finish` event. */
export type Ending = Omit<Extract<ModelEvent, { type: 'finish' }>, 'type'>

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
  /** A name, or an AI SDK model, which needs no `provider` and no `baseUrl`. */
  model?: string | LanguageModel
  /** The default is `anthropic`. */
  provider?: ProviderName | StreamingProvider | GeneratingProvider
  baseUrl?: string
  /** What the model accepts, where the built-in table is wrong or lacks it. */
  profile?: ModelProfile
}

/** A model as the server's config, a `fallback` or `prepareTurn` names it. */
export type ModelOption = string | LanguageModel | ModelChoice

export function refuses(
  { profile }: Pick<ModelRequest, 'profile'>,
  feature: ModelFeature,
): boolean {
  return profile?.refuses?.includes(feature) ?? false
}

/** Whether a cache breakpoint goes on this message: it is the last of all, or the last stable one. */
export function endsPrefix({ messages, stableMessages }: ModelRequest, index: number): boolean {
  return index + 1 === messages.length || index + 1 === stableMessages
}

/** Most formats have no flag for a failed call, so the text says it. */
export function resultText(content: InputPart[], isError: boolean, ifEmpty = ''): string {
  const text = content.flatMap((part) => (part.type === 'text' ? part.text : [])).join('\n')
  return `${isError ? 'Error: ' : ''}${text || ifEmpty}`
}

/** How a built-in provider reaches its service. */
export interface Connection {
  apiKey?: string
  baseUrl: string
  env: Record<string, string | undefined>
  fetch?: typeof fetch
  /** Applies the agent's `onPayload` to the body of a request. */
  finalizeBody<Body extends object>(body: Body): Promise<Body>
}

/** The agent loop owns retries, timeouts and error reports, so the SDKs' own are turned off. */
export const sdkOptions = { maxRetries: 0, timeout: 2 ** 31 - 1, logLevel: 'off' } as const

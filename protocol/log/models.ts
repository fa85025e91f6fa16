import type { Json } from '../../support/json.js'

/** Text for or from a model. */
export interface TextPart {
  type: 'text'
  text: string
}

/** An image, as base64. */
export interface ImagePart {
  type: 'image'
  data: string
  /** An uploaded file, which gives the data when a model is called. */
  file?: string
  mimeType: string
}

/** A PDF or a text file, as base64. */
export interface DocumentPart {
  type: 'document'
  data: string
  file?: string
  mimeType: string
  name?: string
}

/** A part of a message to a model. */
export type InputPart = TextPart | ImagePart | DocumentPart

/** What a provider wants back with a part of its reply. It goes to that provider alone, unchanged. */
export interface Original {
  provider: string
  block: Json
}

/** Text that a model wrote. */
export interface ReplyText extends TextPart {
  /** The model marked it as a remark on its work, and no part of its answer. */
  commentary?: boolean
  original?: Original
}

/** What a model thought before it answered. */
export interface ReasoningPart {
  type: 'reasoning'
  text: string
  original?: Original
}

/** A model's wish to call a tool. */
export interface ToolCallPart {
  type: 'tool_call'
  id: string
  name: string
  /** JSON as the model wrote it, which may be broken. */
  arguments: string
  original?: Original
}

/** A part of a model's reply. */
export type ReplyPart = ReplyText | ReasoningPart | ToolCallPart

/** One message of a conversation, in a form that no provider owns. */
export type ModelMessage =
  | { role: 'user'; content: InputPart[] }
  | { role: 'assistant'; content: ReplyPart[] }
  | { role: 'tool'; toolCallId: string; content: (TextPart | ImagePart)[]; isError: boolean }

/** Tokens used. `inputTokens` counts the whole prompt, cached tokens included. */
export interface Usage {
  inputTokens: number
  outputTokens: number
  cacheReadTokens: number
  cacheWriteTokens: number
}

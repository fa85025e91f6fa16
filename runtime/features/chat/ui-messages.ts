/** The parts of the AI SDK's `UIMessage` that Wakelog reads and writes. Versions 6 and 7 share them. */

export interface TextPart {
  type: 'text' | 'reasoning'
  text: string
  state?: 'streaming' | 'done'
}

export interface FilePart {
  type: 'file'
  mediaType: string
  filename?: string
  url: string
}

export interface ToolPart {
  type: `tool-${string}`
  toolCallId: string
  state:
    | 'input-available'
    | 'approval-requested'
    | 'approval-responded'
    | 'output-available'
    | 'output-error'
    | 'output-denied'
  input: unknown
  output?: unknown
  errorText?: string
  preliminary?: true
  /** False only while the page is to give the result. The SDK leaves all other calls alone. */
  providerExecuted: boolean
  approval?: { id: string; approved?: boolean; reason?: string }
}

interface DataPart {
  type: 'data-request' | 'data-result'
  id: string
  data: unknown
}

export type ReplyPart = TextPart | ToolPart | DataPart

export interface UiMessage {
  id: string
  role: 'user' | 'assistant'
  parts: (ReplyPart | FilePart | { type: 'step-start' })[]
  metadata?: object
}

/** One event of the UI message stream. */
export type Chunk = { type: string } & Record<string, unknown>

export function isToolPart(part: { type: string }): part is ToolPart {
  return part.type.startsWith('tool-')
}

export function isTextPart(part: { type: string }): part is TextPart {
  return part.type === 'text' || part.type === 'reasoning'
}

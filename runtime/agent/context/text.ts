/** Estimating tokens, and truncating text. */
import type { ModelMessage } from '../../../protocol/log/models.js'
import { head } from '../../../support/head.js'
import type { ModelRequest } from '../providers/provider.js'

const CHARACTERS_PER_TOKEN = 4

/** About what providers count for an image. A PDF costs that for each page. */
const IMAGE_TOKENS = 1600
const BASE64_PER_PAGE = 100_000

/** Estimates a text's tokens. A character outside ASCII counts as one token. */
export function tokensIn(text: string): number {
  const wide = text.replace(/[ -~\s]+/g, '').length
  return Math.ceil((text.length - wide) / CHARACTERS_PER_TOKEN + wide)
}

export function tokensOf(messages: readonly ModelMessage[]): number {
  let tokens = 0
  for (const { content } of messages) for (const part of content) tokens += tokensOfPart(part)
  return tokens
}

function tokensOfPart(part: ModelMessage['content'][number]): number {
  if (part.type === 'image') return IMAGE_TOKENS
  // An uploaded one has no data until a model is called.
  if (part.type === 'document')
    return IMAGE_TOKENS * Math.ceil((part.data.length || 1) / BASE64_PER_PAGE)
  return 4 + tokensIn(part.type === 'tool_call' ? part.name + part.arguments : part.text)
}

export type Prompt = Pick<ModelRequest, 'systemPrompt' | 'messages' | 'tools'>

export function tokensOfPrompt({ systemPrompt, tools, messages }: Prompt): number {
  return tokensIn(systemPrompt + JSON.stringify(tools)) + tokensOf(messages)
}

/** Truncates a text to that length, including a note that says it was cut. */
export function shorten(text: string, length: number): string {
  if (text.length <= length) return text
  const note = `\n[Cut off: the whole has ${text.length} characters.]`
  return head(head(text, length - note.length) + note, length)
}

/** Parts as text, with a word in place of what is not text. */
export function plainText(parts: ModelMessage['content']): string {
  return parts
    .flatMap((part) => {
      if (part.type === 'tool_call') return `[calls ${part.name} with ${part.arguments}]`
      if (part.type === 'reasoning') return []
      return part.type === 'text' ? part.text : `[${part.type}]`
    })
    .join('\n')
}

/** The length to which the longest texts must be cut for all of them to fit. */
export function fairShare(texts: string[], room: number): number {
  const lengths = texts.map((text) => text.length).sort((a, b) => a - b)
  let left = room
  for (const [index, length] of lengths.entries()) {
    const share = Math.floor(left / (texts.length - index))
    if (length > share) return Math.max(share, 200)
    left -= length
  }
  return Infinity
}

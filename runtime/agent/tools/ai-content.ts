/** Results and messages, between our form and that of the AI SDK. */
import { quote } from '../../../protocol/errors.js'
import type { ImagePart, ModelMessage, TextPart } from '../../../protocol/log/models.js'
import { isObject, recordOf } from '../../../support/json.js'
import { parseArguments } from '../context/conversation.js'
import { plainText } from '../context/text.js'
import { dataResult, errorResult, type ToolResult } from './result.js'

/** Converts what a tool's `toModelOutput` returned into a result. */
export function fromModelOutput(output: unknown): ToolResult {
  const { type, value, reason = '' } = recordOf(output)
  if (type === 'text' || type === 'json') return dataResult(value)
  if (type === 'error-text' || type === 'error-json') return { ...dataResult(value), isError: true }
  if (type === 'execution-denied')
    return errorResult(`The call was denied. ${String(reason)}`.trim())
  if (type === 'content' && Array.isArray(value)) return { content: value.map(fromContentPart) }
  throw new Error(`toModelOutput gave the unknown type ${quote(type)}.`)
}

/** A result holds only text and images, so any other file is named in words. */
function fromContentPart(given: unknown): TextPart | ImagePart {
  const part = recordOf(given)
  if (part.type === 'text') return { type: 'text', text: String(part.text) }

  // Version 7 has one kind of file, which says inside its `data` where it is.
  const file = part.type === 'file' && isObject(part.data) ? part.data : part
  if (file.type === 'text') return { type: 'text', text: String(file.text) }
  const url = file.url instanceof URL ? file.url.href : file.url
  const inline = typeof url === 'string' ? /^data:([^;,]*)[^,]*;base64,(.*)$/s.exec(url) : null
  const data = inline?.[2] ?? toBase64(file.data)
  const stated = inline?.[1] ?? part.mediaType
  const type = typeof stated === 'string' ? stated : part.type === 'image-url' ? 'image' : 'unknown'

  const mimeType = /^image(\/\*)?$/.test(type) && data ? sniffImage(data) : type
  if (data && mimeType?.startsWith('image/')) return { type: 'image', data, mimeType }
  const place = typeof url === 'string' && !url.startsWith('data:') ? ` It is at ${url}` : ''
  return { type: 'text', text: `[A file of type ${type} is left out.${place}]` }
}

function toBase64(data: unknown): string | undefined {
  if (typeof data === 'string') return data
  const bytes = data instanceof ArrayBuffer ? new Uint8Array(data) : data
  if (!(bytes instanceof Uint8Array)) return undefined
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
}

/** The AI SDK allows a media type with no subtype, and providers do not. */
function sniffImage(base64: string): string | undefined {
  const starts = { png: 'iVBOR', jpeg: '/9j/', gif: 'R0lG', webp: 'UklG' }
  const [subtype] = Object.entries(starts).find(([, start]) => base64.startsWith(start)) ?? []
  return subtype && `image/${subtype}`
}

/** A conversation as the AI SDK passes it to a tool. An image or a PDF becomes a word in brackets. */
export function toAiMessages(messages: readonly ModelMessage[]): object[] {
  const toolNames = new Map<string, string>()

  return messages.map((message) => {
    if (message.role === 'tool') {
      const { toolCallId, content, isError } = message
      const output = { type: isError ? 'error-text' : 'text', value: plainText(content) }
      const toolName = toolNames.get(toolCallId)
      return { role: 'tool', content: [{ type: 'tool-result', toolCallId, toolName, output }] }
    }
    const content = message.content.map((part) => {
      if (part.type === 'reasoning') return { type: part.type, text: part.text }
      if (part.type !== 'tool_call') return { type: 'text', text: plainText([part]) }
      toolNames.set(part.id, part.name)
      const input = parseArguments(part.arguments) ?? {}
      return { type: 'tool-call', toolCallId: part.id, toolName: part.name, input }
    })
    return { role: message.role, content }
  })
}

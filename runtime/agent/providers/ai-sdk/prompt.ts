/** From our conversation to the AI SDK's prompt. */
import type {
  ImagePart,
  InputPart,
  ModelMessage,
  ReplyPart,
} from '../../../../protocol/log/models.js'
import type { Json } from '../../../../support/json.js'
import { endsPrefix, resultText, type ModelRequest, type ProviderOptions } from '../provider.js'
import { keptOf, type Dialect } from './dialect.js'
import type { Message, Part } from './specification.js'

type ToolMessage = Extract<ModelMessage, { role: 'tool' }>

/** A request may have four cache marks: two go to the system prompt, two to the messages. */
export function toPrompt(request: ModelRequest, dialect: Dialect): Message[] {
  const { systemPrompt, systemBlocks = [systemPrompt] } = request
  const { cacheMark } = dialect
  // Some services take one system message only, and pieces are of use only with marks.
  const prompt = (cacheMark ? systemBlocks : [systemPrompt])
    .filter((content) => content.trim())
    .map((content, index): Message => {
      return { role: 'system', content, providerOptions: index < 2 ? cacheMark : undefined }
    })

  // Bedrock takes calls and results only beside tools that may be called, and its package would
  // leave them out.
  const mayCall = request.tools.length > 0 && request.toolChoice !== 'none'
  const needsText = dialect.api === 'converse' && !mayCall
  const history = needsText ? request.messages.map(toolUseAsText) : request.messages
  const turnStart = history.findLastIndex(({ role }) => role === 'user')
  const toolNames = new Map<string, string>()

  let results: ToolMessage[] = []
  for (const [index, message] of history.entries()) {
    if (message.role === 'user') {
      prompt.push({ role: 'user', content: message.content.map((part) => toInput(part, dialect)) })
    } else if (message.role === 'assistant') {
      for (const part of message.content) {
        if (part.type === 'tool_call') toolNames.set(part.id, part.name)
      }
      const content = toReply(message.content, dialect, index > turnStart)
      if (content.length > 0) prompt.push({ role: 'assistant', content })
    } else {
      // The results of one reply's calls share a message.
      results.push(message)
      if (history[index + 1]?.role === 'tool') continue
      prompt.push(...toResults(results, toolNames, dialect))
      results = []
    }

    const last = prompt.at(-1)
    if (last && endsPrefix(request, index)) last.providerOptions = cacheMark
  }
  return prompt
}

/** Rewrites a message's tool calls, or its tool result, as plain text. */
function toolUseAsText(message: ModelMessage): ModelMessage {
  if (message.role === 'user') return message
  if (message.role === 'tool') {
    const text = `[Result of the call ${message.toolCallId}]\n${textOf(message)}`
    return { role: 'user', content: [{ type: 'text', text }, ...imagesOf(message)] }
  }
  if (!message.content.some(({ type }) => type === 'tool_call')) return message
  // A signature holds only for the reply as it was written.
  const content = message.content.flatMap((part): ReplyPart[] => {
    if (part.type !== 'tool_call') return part.type === 'text' ? [part] : []
    return [{ type: 'text', text: `[Call ${part.id}: ${part.name} ${part.arguments}]` }]
  })
  return { role: 'assistant', content }
}

function toInput(part: InputPart, { version, api }: Dialect): Part {
  if (part.type === 'text') return { type: 'text', text: part.text }
  const data = version === 'v4' ? { type: 'data', data: part.data } : part.data
  // Bedrock refuses two documents of one name. Before V4 its package sees to that only if they have none.
  const isNamed = part.type === 'document' && (api !== 'converse' || version === 'v4')
  const filename = isNamed ? part.name : undefined
  return { type: 'file', data, mediaType: part.mimeType, filename }
}

function toReply(parts: ReplyPart[], dialect: Dialect, isThisTurn: boolean): Part[] {
  // A stored item expires, so only the turn under way refers to any. All else is sent whole.
  const isById = dialect.isStored && isThisTurn
  const content = parts.flatMap((part): Part[] => {
    const kept = keptOf(part, dialect)
    if (part.type === 'reasoning') {
      if (!kept || (dialect.isStored && !isById)) return []
      return [kept.part ?? { type: 'reasoning', text: part.text, providerOptions: kept.metadata }]
    }

    const providerOptions = kept?.metadata && (isById ? kept.metadata : withoutId(kept.metadata))
    if (part.type === 'text') return [{ type: 'text', text: part.text, providerOptions }]
    const { id: toolCallId, name: toolName } = part
    const input = JSON.parse(part.arguments) as Json
    return [{ type: 'tool-call', toolCallId, toolName, input, providerOptions }]
  })
  return content.filter((part) => isPaired(part, content))
}

/** OpenAI refuses an item with an id unless the reasoning that led to it is there too. */
function withoutId(metadata: ProviderOptions): ProviderOptions {
  const copy = structuredClone(metadata)
  delete copy.openai?.itemId
  delete copy.azure?.itemId
  return copy
}

/** A call that the service ran goes back with its result, or not at all. */
function isPaired(part: Part, content: Part[]): boolean {
  if (!('toolCallId' in part) || (part.type === 'tool-call' && !part.providerExecuted)) return true
  return content.some(
    (other) => other !== part && 'toolCallId' in other && other.toolCallId === part.toolCallId,
  )
}

/** If the API's results cannot hold images, they follow in a user message, not as base64 text. */
function toResults(
  results: ToolMessage[],
  toolNames: Map<string, string>,
  dialect: Dialect,
): Message[] {
  const holdsImages = dialect.api !== undefined && dialect.api !== 'chat'
  const following: Part[] = []
  const content = results.map((result): Part => {
    const { toolCallId, isError } = result
    const toolName = toolNames.get(toolCallId) ?? ''
    const call = { type: 'tool-result', toolCallId, toolName } as const
    const text = textOf(result)
    const images = imagesOf(result)
    if (images.length > 0 && holdsImages && !isError) {
      // Gemini's package makes a result of each text, so there must be exactly one.
      const value = [{ type: 'text', text }, ...images.map((each) => toResultImage(each, dialect))]
      return { ...call, output: { type: 'content', value } }
    }

    if (images.length > 0) {
      following.push({ type: 'text', text: `[Images from the result of the call ${toolCallId}]` })
      following.push(...images.map((image) => toInput(image, dialect)))
    }
    return { ...call, output: { type: isError ? 'error-text' : 'text', value: text } }
  })
  const message: Message = { role: 'tool', content }
  return following.length > 0 ? [message, { role: 'user', content: following }] : [message]
}

function toResultImage({ data, mimeType: mediaType }: ImagePart, { version }: Dialect): Json {
  if (version === 'v4') return { type: 'file', data: { type: 'data', data }, mediaType }
  return { type: version === 'v3' ? 'image-data' : 'media', data, mediaType }
}

function textOf({ content, isError }: ToolMessage): string {
  return resultText(content, isError, '(an image)')
}

function imagesOf({ content }: ToolMessage): ImagePart[] {
  return content.filter((part) => part.type === 'image')
}

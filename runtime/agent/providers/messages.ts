/** Anthropic's Messages API. */
import Anthropic from '@anthropic-ai/sdk'
import type { Json } from '../../../protocol/json.js'
import type {
  ImagePart,
  ModelMessage,
  ReplyPart,
  TextPart,
  Usage,
} from '../../../protocol/models.js'
import type { Connection, FinishReason, ModelEvent, ModelRequest } from './provider.js'

const PROVIDER = 'anthropic'

/** The API requires a limit. */
const DEFAULT_MAX_TOKENS = 8192

export async function* stream(
  request: ModelRequest,
  { apiKey, baseUrl }: Connection,
): AsyncIterable<ModelEvent> {
  const client = new Anthropic({ apiKey, authToken: null, baseURL: baseUrl, maxRetries: 0 })
  yield* read(await client.messages.create(toBody(request), { signal: request.signal }))
}

function toBody(request: ModelRequest): Anthropic.MessageCreateParamsStreaming {
  const tools = request.tools.map(({ name, description, parameters }) => ({
    name,
    description,
    input_schema: { ...parameters, type: 'object' as const },
  }))
  return {
    model: request.model,
    max_tokens: request.maxTokens ?? DEFAULT_MAX_TOKENS,
    // The SDK's types have dropped it, and only older models take it.
    ...(request.temperature === undefined ? {} : { temperature: request.temperature }),
    system: request.systemPrompt.trim() ? request.systemPrompt : undefined,
    messages: toMessages(request.messages),
    tools: tools.length > 0 ? tools : undefined,
    stream: true,
  }
}

/** Tool results are user content here, and those of one turn must share one message. */
function toMessages(history: ModelMessage[]): Anthropic.MessageParam[] {
  const messages: { role: 'user' | 'assistant'; content: Anthropic.ContentBlockParam[] }[] = []
  for (const message of history) {
    const role = message.role === 'assistant' ? 'assistant' : 'user'
    const content = toBlocks(message)
    const last = messages.at(-1)
    if (last?.role === role) last.content.push(...content)
    else if (content.length > 0) messages.push({ role, content })
  }
  return messages
}

function toBlocks(message: ModelMessage): Anthropic.ContentBlockParam[] {
  switch (message.role) {
    case 'user':
      return message.content.map(toInputBlock)
    case 'assistant':
      return message.content.flatMap(toReplyBlock)
    case 'tool': {
      const { toolCallId, isError } = message
      const content = message.content.map(toInputBlock)
      return [
        { type: 'tool_result', tool_use_id: toolCallId, content, is_error: isError || undefined },
      ]
    }
  }
}

function toInputBlock(
  part: TextPart | ImagePart,
): Anthropic.TextBlockParam | Anthropic.ImageBlockParam {
  if (part.type === 'text') return { type: 'text', text: part.text }
  const media_type = part.mimeType as Anthropic.Base64ImageSource['media_type']
  return { type: 'image', source: { type: 'base64', media_type, data: part.data } }
}

function toReplyBlock(part: ReplyPart): Anthropic.ContentBlockParam[] {
  switch (part.type) {
    case 'text':
      return [{ type: 'text', text: part.text }]
    case 'tool_call':
      return [{ type: 'tool_use', id: part.id, name: part.name, input: JSON.parse(part.arguments) }]
    case 'reasoning':
      if (part.original?.provider !== PROVIDER) return []
      return [part.original.block as unknown as Anthropic.ContentBlockParam]
  }
}

async function* read(
  events: AsyncIterable<Anthropic.RawMessageStreamEvent>,
): AsyncIterable<ModelEvent> {
  const blocks = new Map<number, { block: Anthropic.ContentBlock; json: string }>()
  let counts: Partial<Anthropic.MessageDeltaUsage> = {}
  let ending: Anthropic.RawMessageDeltaEvent.Delta | undefined

  for await (const event of events) {
    switch (event.type) {
      case 'message_start':
        counts = event.message.usage
        break
      case 'content_block_start': {
        const block = { ...event.content_block }
        blocks.set(event.index, { block, json: '' })
        if (block.type === 'text' && block.text) yield { type: 'text', text: block.text }
        break
      }
      case 'content_block_delta': {
        const open = blocks.get(event.index)
        const { delta } = event
        if (delta.type === 'text_delta') yield { type: 'text', text: delta.text }
        else if (delta.type === 'input_json_delta' && open) open.json += delta.partial_json
        else if (delta.type === 'thinking_delta' && open?.block.type === 'thinking') {
          open.block.thinking += delta.thinking
          yield { type: 'reasoning', text: delta.thinking }
        } else if (delta.type === 'signature_delta' && open?.block.type === 'thinking') {
          open.block.signature = delta.signature
        }
        break
      }
      case 'content_block_stop': {
        const open = blocks.get(event.index)
        blocks.delete(event.index)
        if (open) yield* endBlock(open.block, open.json)
        break
      }
      case 'message_delta': {
        ending = event.delta
        const reported = Object.entries(event.usage).filter(([, count]) => count !== null)
        counts = { ...counts, ...Object.fromEntries(reported) }
        break
      }
      case 'message_stop': {
        // At the token limit, the last block may never be closed.
        for (const { block, json } of blocks.values()) yield* endBlock(block, json)
        const reason = finishReason(ending?.stop_reason)
        const detail = ending?.stop_details?.explanation ?? undefined
        yield { type: 'finish', reason, detail, usage: toUsage(counts) }
      }
    }
  }
}

function* endBlock(block: Anthropic.ContentBlock, json: string): Iterable<ModelEvent> {
  if (block.type === 'tool_use') {
    const written = json || JSON.stringify(block.input ?? {})
    yield { type: 'tool_call', id: block.id, name: block.name, arguments: written }
  } else if (block.type === 'thinking' || block.type === 'redacted_thinking') {
    // The API refuses a thinking block with no signature.
    const isWhole = block.type === 'redacted_thinking' || Boolean(block.signature)
    const original = { provider: PROVIDER, block: block as unknown as Json }
    yield { type: 'reasoning_end', original: isWhole ? original : undefined }
  }
}

function finishReason(reason: Anthropic.StopReason | null | undefined): FinishReason {
  if (reason === 'max_tokens' || reason === 'model_context_window_exceeded') return 'length'
  if (reason === 'tool_use') return 'tool_calls'
  return reason === 'refusal' ? 'refusal' : 'stop'
}

/** Anthropic counts cached tokens apart from `input_tokens`. */
function toUsage(counts: Partial<Anthropic.MessageDeltaUsage>): Usage {
  const cacheReadTokens = counts.cache_read_input_tokens ?? 0
  const cacheWriteTokens = counts.cache_creation_input_tokens ?? 0
  return {
    inputTokens: (counts.input_tokens ?? 0) + cacheReadTokens + cacheWriteTokens,
    outputTokens: counts.output_tokens ?? 0,
    cacheReadTokens,
    cacheWriteTokens,
  }
}

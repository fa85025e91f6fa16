/** Anthropic's Messages API. */
import Anthropic from '@anthropic-ai/sdk'
import { transformJSONSchema } from '@anthropic-ai/sdk/lib/transform-json-schema'
import type { InputPart, ModelMessage, ReplyPart, Usage } from '../../../../protocol/log/models.js'
import type { Json, JsonObject } from '../../../../support/json.js'
import { hasOpenObject } from '../../tools/schemas/json-schema.js'
import { modelError, unexpectedStop } from '../errors.js'
import {
  endsPrefix,
  refuses,
  sdkOptions,
  type Connection,
  type FinishReason,
  type ModelEvent,
  type ModelRequest,
  type ToolChoice,
} from '../provider.js'
import { toThinking } from './thinking.js'

const PROVIDER = 'anthropic'

const BINDING_BETA = 'thinking-binding-controls-2026-08-01'

function cacheMark(request: ModelRequest): { cache_control?: Anthropic.CacheControlEphemeral } {
  return refuses(request, 'cacheMarks') ? {} : { cache_control: { type: 'ephemeral' } }
}

export async function* stream(
  request: ModelRequest,
  connection: Connection,
): AsyncIterable<ModelEvent> {
  const { apiKey, baseUrl, fetch } = connection
  // Tracing already makes a span for the call, and a second would count its tokens twice.
  const client = new Anthropic({
    apiKey,
    authToken: null,
    baseURL: baseUrl,
    fetch,
    openTelemetry: false,
    ...sdkOptions,
  })
  const body = await connection.finalizeBody(toBody(request))
  const isBound = body.thinking && 'block_binding' in body.thinking
  const headers = isBound ? { 'anthropic-beta': withOwnBetas(BINDING_BETA, connection) } : undefined
  yield* read(await client.messages.create(body, { signal: request.signal, headers }))
}

/** A request's header replaces the one that the SDK reads from the environment. */
function withOwnBetas(beta: string, { env }: Connection): string {
  const own = /^\s*anthropic-beta\s*:(.+)$/im.exec(env.ANTHROPIC_CUSTOM_HEADERS ?? '')?.[1]
  return own ? `${own.trim()},${beta}` : beta
}

/** A request may have four cache marks: two go to the system prompt, two to the messages. */
function toBody(request: ModelRequest): Anthropic.MessageCreateParamsStreaming {
  const { systemBlocks = [request.systemPrompt], maxTokens = 8192 } = request
  const system = systemBlocks
    .filter((text) => text.trim())
    .map((text, index) => ({ type: 'text' as const, text, ...(index < 2 && cacheMark(request)) }))
  const tools = request.tools.map(({ name, description, parameters }) => ({
    name,
    description,
    input_schema: { ...parameters, type: 'object' as const },
  }))

  const { thinking, effort } = toThinking(request)
  // Thinking counts towards the limit, which must be above its budget.
  const budget = thinking?.type === 'enabled' ? thinking.budget_tokens : 0
  const most = Math.max(request.profile?.maxOutputTokens ?? Infinity, budget + 1)
  const thinks = thinking && thinking.type !== 'disabled'
  const format = request.output && toFormat(request.output)
  return {
    model: request.model,
    max_tokens: Math.min(maxTokens + budget, most),
    // The SDK's types no longer have `temperature`, and only older models accept it.
    ...(request.temperature === undefined || thinks ? {} : { temperature: request.temperature }),
    system: system.length > 0 ? system : undefined,
    messages: toMessages(request),
    tools: tools.length > 0 ? tools : undefined,
    tool_choice: request.toolChoice && toToolChoice(request.toolChoice),
    thinking,
    output_config: effort || format ? { effort, format } : undefined,
    stream: true,
  }
}

function toToolChoice(choice: ToolChoice): Anthropic.ToolChoice {
  if (typeof choice === 'object') return { type: 'tool', name: choice.name }
  return { type: choice === 'required' ? 'any' : choice }
}

/** The API accepts a subset of JSON Schema, which has no objects with arbitrary keys. */
function toFormat(schema: JsonObject): Anthropic.JSONOutputFormat | undefined {
  if (hasOpenObject(schema)) return undefined
  try {
    return { type: 'json_schema', schema: transformJSONSchema(schema) }
  } catch {
    return undefined
  }
}

/** Tool results are user content here, and those of one turn must share one message. */
function toMessages(request: ModelRequest): Anthropic.MessageParam[] {
  const messages: { role: 'user' | 'assistant'; content: Anthropic.ContentBlockParam[] }[] = []
  for (const [index, message] of request.messages.entries()) {
    const role = message.role === 'assistant' ? 'assistant' : 'user'
    const content = toBlocks(message)
    if (endsPrefix(request, index)) Object.assign(content.at(-1) ?? {}, cacheMark(request))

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
  part: InputPart,
): Anthropic.TextBlockParam | Anthropic.ImageBlockParam | Anthropic.DocumentBlockParam {
  if (part.type === 'text') return { type: 'text', text: part.text }
  if (part.type === 'document') {
    const source = { type: 'base64', media_type: 'application/pdf', data: part.data } as const
    return { type: 'document', source, title: part.name }
  }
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
    yield { type: 'progress' }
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
        const given = ending?.stop_reason ?? 'end_turn'
        const reason = finishReasons[given]
        const detail = ending?.stop_details?.explanation ?? undefined
        yield { type: 'finish', reason: reason ?? 'stop', detail, usage: toUsage(counts) }
        if (given === 'model_context_window_exceeded') {
          throw modelError('ERR_API', "The reply filled the model's window.", { tooLong: true })
        }
        if (!reason) throw unexpectedStop(given)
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

/** After any other stop reason, such as `schema_enforcement_failed`, the tool calls must not run. */
const finishReasons: Partial<Record<Anthropic.StopReason, FinishReason>> = {
  end_turn: 'stop',
  stop_sequence: 'stop',
  pause_turn: 'stop',
  tool_use: 'tool_calls',
  max_tokens: 'length',
  refusal: 'refusal',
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

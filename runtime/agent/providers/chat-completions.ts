/** The Chat Completions API, as the many services that imitate it speak it. */
import type OpenAI from 'openai'
import { isObject, type Json, type JsonObject } from '../../../protocol/json.js'
import type { InputPart, ModelMessage, ToolCallPart, Usage } from '../../../protocol/models.js'
import { createClient, dataUrl, resultText, toEffort, toFile } from './openai-client.js'
import type { Connection, FinishReason, ModelEvent, ModelRequest } from './provider.js'

/** Mistral sends content as parts, and DeepSeek and OpenRouter add fields for reasoning. */
interface Delta extends Omit<OpenAI.ChatCompletionChunk.Choice.Delta, 'content'> {
  content?: string | null | { type: string; text?: string; thinking?: { text?: string }[] }[]
  reasoning_content?: string | null
  reasoning?: string | null
  reasoning_details?: Json[] | null
}

export async function* stream(
  request: ModelRequest,
  connection: Connection,
): AsyncIterable<ModelEvent> {
  const { completions } = createClient(connection, false).chat
  const body = await connection.finish(toBody(request))
  yield* read(await completions.create(body, { signal: request.signal }), originOf(request))
}

/** Each service has its own fields for reasoning, so they go back to the same model alone. */
function originOf({ model }: ModelRequest): string {
  return `chat:${model}`
}

function toBody(request: ModelRequest): OpenAI.ChatCompletionCreateParamsStreaming {
  const { systemPrompt, output: schema } = request
  const system = systemPrompt ? [{ role: 'system', content: systemPrompt } as const] : []
  const tools = request.tools.map((tool) => ({ type: 'function' as const, function: tool }))
  return {
    model: request.model,
    messages: [...system, ...toMessages(request)],
    tools: tools.length > 0 ? tools : undefined,
    max_tokens: request.maxTokens,
    temperature: request.temperature,
    reasoning_effort: toEffort(request.thinking),
    // Many services hold the whole reply to the format, which leaves no way to call a tool.
    response_format:
      schema?.type === 'object' && tools.length === 0
        ? { type: 'json_schema', json_schema: { name: 'answer', schema } }
        : undefined,
    stream: true,
    stream_options: { include_usage: true },
  }
}

/** A tool message holds text alone, so a turn's images follow its results as the user's. */
function toMessages(request: ModelRequest): OpenAI.ChatCompletionMessageParam[] {
  const images: InputPart[] = []
  return request.messages.flatMap((message, index) => {
    const messages = [message]
    if (message.role === 'tool') {
      const own = message.content.filter((part) => part.type === 'image')
      const text = `From the result of the call ${message.toolCallId}:`
      if (own.length > 0) images.push({ type: 'text', text }, ...own)
    }
    if (images.length > 0 && request.messages[index + 1]?.role !== 'tool') {
      messages.push({ role: 'user', content: images.splice(0) })
    }
    return messages.map((each) => toMessage(each, originOf(request)))
  })
}

function toPart(part: InputPart): OpenAI.ChatCompletionContentPart {
  if (part.type === 'text') return { type: 'text', text: part.text }
  if (part.type === 'document') return { type: 'file', file: toFile(part) }
  return { type: 'image_url', image_url: { url: dataUrl(part) } }
}

function toMessage(message: ModelMessage, origin: string): OpenAI.ChatCompletionMessageParam {
  switch (message.role) {
    case 'user': {
      const parts = message.content.map(toPart)
      // Some services take nothing but a string.
      const isText = parts.every((part) => part.type === 'text')
      return { role: 'user', content: isText ? resultText(message.content, false) : parts }
    }
    case 'assistant': {
      const kept: JsonObject = {}
      for (const part of message.content) {
        if (part.type === 'reasoning' && part.original?.provider === origin) {
          Object.assign(kept, part.original.block)
        }
      }
      const { callExtras, ...reasoning } = kept

      const text = message.content.flatMap((part) => (part.type === 'text' ? part.text : []))
      const calls = message.content
        .filter((part) => part.type === 'tool_call')
        .map(({ id, name, arguments: json }, index) => ({
          id,
          type: 'function' as const,
          function: { name, arguments: json },
          ...(isObject(callExtras) && { extra_content: callExtras[index] }),
        }))
      const tool_calls = calls.length > 0 ? calls : undefined
      return { role: 'assistant', content: text.join('') || null, tool_calls, ...reasoning }
    }
    case 'tool': {
      const content = resultText(message.content, message.isError)
      return { role: 'tool', tool_call_id: message.toolCallId, content }
    }
  }
}

async function* read(
  chunks: AsyncIterable<OpenAI.ChatCompletionChunk>,
  origin: string,
): AsyncIterable<ModelEvent> {
  const calls = new CallAssembly()
  let reason: FinishReason | undefined
  let usage: Partial<Usage> | undefined
  let refusal: string | undefined
  let thought = ''
  const details: Json[] = []

  for await (const chunk of chunks) {
    yield { type: 'progress' }
    if (chunk.usage) {
      usage = {
        inputTokens: chunk.usage.prompt_tokens,
        outputTokens: chunk.usage.completion_tokens,
        cacheReadTokens: chunk.usage.prompt_tokens_details?.cached_tokens,
      }
    }
    const choice = chunk.choices?.[0]
    const delta: Delta = choice?.delta ?? {}
    yield* textEvents(delta)
    thought += delta.reasoning_content ?? ''
    details.push(...(delta.reasoning_details ?? []))
    for (const piece of delta.tool_calls ?? []) calls.add(piece)
    if (delta.refusal) refusal = (refusal ?? '') + delta.refusal
    // A reply with no finish event counts as broken off.
    if (brokenOff.has(choice?.finish_reason ?? '')) return
    if (choice?.finish_reason) reason = finishReasons[choice.finish_reason] ?? 'stop'
  }

  if (!reason) return
  // Services that think between tool calls want that thinking back with the calls.
  const block: JsonObject = {
    ...(thought && { reasoning_content: thought }),
    ...(details.length > 0 && { reasoning_details: details }),
    ...(Object.keys(calls.extras).length > 0 && { callExtras: calls.extras }),
  }
  if (calls.all.length > 0 && Object.keys(block).length > 0) {
    yield { type: 'reasoning_end', original: { provider: origin, block } }
  }
  yield* calls.all
  yield { type: 'finish', reason: refusal ? 'refusal' : reason, detail: refusal, usage }
}

const brokenOff = new Set(['error', 'insufficient_system_resource'])

const finishReasons: Record<string, FinishReason> = {
  tool_calls: 'tool_calls',
  length: 'length',
  model_length: 'length',
  content_filter: 'refusal',
}

function* textEvents({ content, reasoning_content, reasoning }: Delta): Iterable<ModelEvent> {
  const thought = reasoning_content ?? reasoning
  if (thought) yield { type: 'reasoning', text: thought }

  const parts = typeof content === 'string' ? [{ type: 'text', text: content }] : (content ?? [])

  for (const { text, thinking = [] } of parts) {
    for (const part of thinking) yield { type: 'reasoning', text: part.text ?? '' }
    if (text) yield { type: 'text', text }
  }
}

type CallPiece = OpenAI.ChatCompletionChunk.Choice.Delta.ToolCall & { extra_content?: Json }

/** Puts tool calls together from pieces, which may lack an index, or share one between calls. */
class CallAssembly {
  readonly all: ToolCallPart[] = []
  /** Google's thought signatures, by the place of their call. */
  readonly extras: JsonObject = {}
  readonly #byIndex = new Map<number | undefined, ToolCallPart>()

  add({ index, id, function: piece, extra_content }: CallPiece): void {
    let call = this.#byIndex.get(index)
    if (!call || (id && call.id && id !== call.id && piece?.name)) {
      call = { type: 'tool_call', id: '', name: '', arguments: '' }
      this.#byIndex.set(index, call)
      this.all.push(call)
    }
    if (extra_content) this.extras[this.all.indexOf(call)] = extra_content
    call.id ||= id ?? ''
    call.name ||= piece?.name ?? ''
    call.arguments += piece?.arguments ?? ''
  }
}

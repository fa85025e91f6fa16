/** The Chat Completions API, as the many services that imitate it speak it. */
import type OpenAI from 'openai'
import type { ModelMessage, ToolCallPart, Usage } from '../../../protocol/models.js'
import { createClient, dataUrl, resultText } from './openai-client.js'
import type { Connection, FinishReason, ModelEvent, ModelRequest } from './provider.js'

/** Mistral sends content as parts, and DeepSeek and OpenRouter add fields for reasoning. */
interface Delta extends Omit<OpenAI.ChatCompletionChunk.Choice.Delta, 'content'> {
  content?: string | null | { type: string; text?: string; thinking?: { text?: string }[] }[]
  reasoning_content?: string | null
  reasoning?: string | null
}

export async function* stream(
  request: ModelRequest,
  connection: Connection,
): AsyncIterable<ModelEvent> {
  const { completions } = createClient(connection, false).chat
  yield* read(await completions.create(toBody(request), { signal: request.signal }))
}

function toBody(request: ModelRequest): OpenAI.ChatCompletionCreateParamsStreaming {
  const { systemPrompt } = request
  const system = systemPrompt ? [{ role: 'system', content: systemPrompt } as const] : []
  const tools = request.tools.map((tool) => ({ type: 'function' as const, function: tool }))
  return {
    model: request.model,
    messages: [...system, ...request.messages.map(toMessage)],
    tools: tools.length > 0 ? tools : undefined,
    max_tokens: request.maxTokens,
    temperature: request.temperature,
    stream: true,
    stream_options: { include_usage: true },
  }
}

function toMessage(message: ModelMessage): OpenAI.ChatCompletionMessageParam {
  switch (message.role) {
    case 'user': {
      const parts = message.content.map((part) =>
        part.type === 'text'
          ? part
          : { type: 'image_url' as const, image_url: { url: dataUrl(part) } },
      )
      // Some services take nothing but a string.
      const isText = parts.every((part) => part.type === 'text')
      return { role: 'user', content: isText ? resultText(message.content, false) : parts }
    }
    case 'assistant': {
      const text = message.content.flatMap((part) => (part.type === 'text' ? part.text : []))
      const calls = message.content
        .filter((part) => part.type === 'tool_call')
        .map(({ id, name, arguments: json }) => ({
          id,
          type: 'function' as const,
          function: { name, arguments: json },
        }))
      const tool_calls = calls.length > 0 ? calls : undefined
      return { role: 'assistant', content: text.join('') || null, tool_calls }
    }
    case 'tool': {
      const content = resultText(message.content, message.isError)
      return { role: 'tool', tool_call_id: message.toolCallId, content }
    }
  }
}

async function* read(chunks: AsyncIterable<OpenAI.ChatCompletionChunk>): AsyncIterable<ModelEvent> {
  const calls = new CallAssembly()
  let reason: FinishReason | undefined
  let usage: Partial<Usage> | undefined
  let refusal: string | undefined

  for await (const chunk of chunks) {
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
    for (const piece of delta.tool_calls ?? []) calls.add(piece)
    if (delta.refusal) refusal = (refusal ?? '') + delta.refusal
    if (choice?.finish_reason) reason = finishReasons[choice.finish_reason] ?? 'stop'
  }

  if (!reason) return
  yield* calls.all
  yield { type: 'finish', reason: refusal ? 'refusal' : reason, detail: refusal, usage }
}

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

/** Puts tool calls together from pieces, which may lack an index, or share one between calls. */
class CallAssembly {
  readonly all: ToolCallPart[] = []
  readonly #byIndex = new Map<number | undefined, ToolCallPart>()

  add({ index, id, function: piece }: OpenAI.ChatCompletionChunk.Choice.Delta.ToolCall): void {
    let call = this.#byIndex.get(index)
    if (!call || (id && call.id && id !== call.id && piece?.name)) {
      call = { type: 'tool_call', id: '', name: '', arguments: '' }
      this.#byIndex.set(index, call)
      this.all.push(call)
    }
    call.id ||= id ?? ''
    call.name ||= piece?.name ?? ''
    call.arguments += piece?.arguments ?? ''
  }
}

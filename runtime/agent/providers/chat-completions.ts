/** The Chat Completions API, as the many services that imitate it speak it. */
import type OpenAI from 'openai'
import type { InputPart, ModelMessage, Usage } from '../../../protocol/models.js'
import { CallAssembly } from './chat-calls.js'
import { keptOf, Reasoning, type ReasoningDelta } from './chat-reasoning.js'
import { createClient, dataUrl, resultText, toEffort, toFile } from './openai-client.js'
import type { Connection, FinishReason, ModelEvent, ModelRequest } from './provider.js'

/** Mistral sends content as parts. */
interface Delta extends Omit<OpenAI.ChatCompletionChunk.Choice.Delta, 'content'>, ReasoningDelta {
  content?: string | null | { type: string; text?: string; thinking?: { text?: string }[] }[]
}

export async function* stream(
  request: ModelRequest,
  connection: Connection,
): AsyncIterable<ModelEvent> {
  const { completions } = createClient(connection, false).chat
  const body = await connection.finish(toBody(request))
  yield* read(await completions.create(body, { signal: request.signal }), request)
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
    return messages.map((each) => toMessage(each, request))
  })
}

function toPart(part: InputPart): OpenAI.ChatCompletionContentPart {
  if (part.type === 'text') return { type: 'text', text: part.text }
  if (part.type === 'document') return { type: 'file', file: toFile(part) }
  return { type: 'image_url', image_url: { url: dataUrl(part) } }
}

function toMessage(
  message: ModelMessage,
  request: ModelRequest,
): OpenAI.ChatCompletionMessageParam {
  switch (message.role) {
    case 'user': {
      const parts = message.content.map(toPart)
      // Some services take nothing but a string.
      const isText = parts.every((part) => part.type === 'text')
      return { role: 'user', content: isText ? resultText(message.content, false) : parts }
    }
    case 'assistant': {
      const { fields, callExtras } = keptOf(message.content, request)
      const text = message.content.flatMap((part) => (part.type === 'text' ? part.text : []))
      const calls = message.content
        .filter((part) => part.type === 'tool_call')
        .map(({ id, name, arguments: json }, index) => ({
          id,
          type: 'function' as const,
          function: { name, arguments: json },
          extra_content: callExtras[index],
        }))
      const tool_calls = calls.length > 0 ? calls : undefined
      return { role: 'assistant', content: text.join('') || null, tool_calls, ...fields }
    }
    case 'tool': {
      const content = resultText(message.content, message.isError)
      return { role: 'tool', tool_call_id: message.toolCallId, content }
    }
  }
}

async function* read(
  chunks: AsyncIterable<OpenAI.ChatCompletionChunk>,
  request: ModelRequest,
): AsyncIterable<ModelEvent> {
  const calls = new CallAssembly()
  const reasoning = new Reasoning(request)
  let reason: FinishReason | undefined
  let usage: Partial<Usage> | undefined
  let refusal: string | undefined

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
    reasoning.add(delta)
    for (const event of textEvents(delta)) {
      if (event.type === 'text') yield* reasoning.keepThought()
      yield event
    }
    for (const piece of delta.tool_calls ?? []) calls.add(piece)
    if (delta.refusal) refusal = (refusal ?? '') + delta.refusal
    // A reply with no finish event counts as broken off.
    if (brokenOff.has(choice?.finish_reason ?? '')) return
    if (choice?.finish_reason) reason = finishReasons[choice.finish_reason] ?? 'stop'
  }

  if (!reason) return
  if (calls.all.length > 0) yield* reasoning.keepAll(calls.extras)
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

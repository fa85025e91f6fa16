/** OpenAI's Responses API, used without storage: each request carries the whole conversation. */
import type { Responses } from 'openai/resources/responses/responses'
import type { InputPart, ModelMessage, ReplyPart } from '../../../../protocol/log/models.js'
import { isObject, type Json } from '../../../../support/json.js'
import { unexpectedStop } from '../errors.js'
import {
  refuses,
  resultText,
  type Connection,
  type FinishReason,
  type ModelEvent,
  type ModelRequest,
} from '../provider.js'
import { createClient, dataUrl, toEffort, toFile } from './client.js'

const PROVIDER = 'openai'

export async function* stream(
  request: ModelRequest,
  connection: Connection,
): AsyncIterable<ModelEvent> {
  const { responses } = createClient(connection, true)
  const body = await connection.finalizeBody(toBody(request))
  yield* read(await responses.create(body, { signal: request.signal }))
}

function toBody(request: ModelRequest): Responses.ResponseCreateParamsStreaming {
  const tools = request.tools.map((tool) => ({ ...tool, type: 'function' as const, strict: false }))
  const { output: schema, thinking, toolChoice } = request
  const effort = toEffort(request)
  const summary = thinking && !refuses(request, 'thinkingSummary') ? 'auto' : undefined
  return {
    model: request.model,
    instructions: request.systemPrompt || undefined,
    input: request.messages.flatMap(toItems),
    tools: tools.length > 0 ? tools : undefined,
    tool_choice: isObject(toolChoice) ? { type: 'function', name: toolChoice.name } : toolChoice,
    max_output_tokens: request.maxTokens,
    temperature: request.temperature,
    reasoning: effort && { effort, summary },
    // Strict mode refuses optional properties, and neither mode takes a root that is no object.
    text:
      schema?.type === 'object'
        ? { format: { type: 'json_schema', name: 'answer', schema, strict: false } }
        : undefined,
    store: false,
    include: refuses(request, 'encryptedReasoning') ? undefined : ['reasoning.encrypted_content'],
    stream: true,
  }
}

function toItems(message: ModelMessage): Responses.ResponseInputItem[] {
  switch (message.role) {
    case 'user':
      return [{ role: 'user', content: message.content.map(toInputPart) }]
    case 'assistant':
      return message.content.flatMap(toReplyItem)
    case 'tool': {
      const text = resultText(message.content, message.isError)
      const images = message.content.filter((part) => part.type === 'image')
      const output =
        images.length === 0 ? text : [{ type: 'text', text } as const, ...images].map(toInputPart)
      return [{ type: 'function_call_output', call_id: message.toolCallId, output }]
    }
  }
}

function toInputPart(part: InputPart): Responses.ResponseInputContent {
  if (part.type === 'document') return { type: 'input_file', ...toFile(part) }
  if (part.type === 'text') return { type: 'input_text', text: part.text }
  return { type: 'input_image', image_url: dataUrl(part), detail: 'auto' }
}

function toReplyItem(part: ReplyPart): Responses.ResponseInputItem[] {
  switch (part.type) {
    case 'text': {
      const kept = part.original?.provider === PROVIDER ? (part.original.block as object) : {}
      return [{ role: 'assistant', content: part.text, ...kept }]
    }
    case 'tool_call':
      return [
        { type: 'function_call', call_id: part.id, name: part.name, arguments: part.arguments },
      ]
    case 'reasoning':
      if (part.original?.provider !== PROVIDER) return []
      return [part.original.block as unknown as Responses.ResponseReasoningItem]
  }
}

async function* read(
  events: AsyncIterable<Responses.ResponseStreamEvent>,
): AsyncIterable<ModelEvent> {
  let reason: FinishReason = 'stop'
  let refusal: string | undefined

  for await (const event of events) {
    yield { type: 'progress' }
    switch (event.type) {
      case 'response.output_text.delta':
        yield { type: 'text', text: event.delta }
        break
      case 'response.refusal.delta':
        refusal = (refusal ?? '') + event.delta
        break
      case 'response.reasoning_summary_text.delta':
      case 'response.reasoning_text.delta':
        yield { type: 'reasoning', text: event.delta }
        break
      case 'response.output_item.done':
        if (event.item.type === 'function_call') reason = 'tool_calls'
        yield* endItem(event.item)
        break
      case 'response.completed':
      case 'response.incomplete': {
        const { incomplete_details: cutOff, usage } = event.response
        const why = event.type === 'response.incomplete' && (cutOff?.reason ?? 'max_output_tokens')
        if (why) reason = 'length'
        if (refusal !== undefined || why === 'content_filter') reason = 'refusal'
        const counts = {
          inputTokens: usage?.input_tokens,
          outputTokens: usage?.output_tokens,
          cacheReadTokens: usage?.input_tokens_details?.cached_tokens,
        }
        yield { type: 'finish', reason, detail: refusal, usage: counts }
        if (why && reason === 'length' && !/^max_\w*tokens$/.test(why)) throw unexpectedStop(why)
        break
      }
      case 'response.failed':
        throw Object.assign(new Error('The response failed.'), event.response.error)
      case 'error':
        throw Object.assign(new Error(event.message), { code: event.code })
      default:
        break
    }
  }
}

function* endItem(item: Responses.ResponseOutputItem): Iterable<ModelEvent> {
  if (item.type === 'function_call') {
    yield { type: 'tool_call', id: item.call_id, name: item.name, arguments: item.arguments }
  } else if (item.type === 'message' && item.phase) {
    const original = { provider: PROVIDER, block: { phase: item.phase } }
    yield { type: 'text_end', commentary: item.phase === 'commentary' || undefined, original }
  } else if (item.type === 'reasoning') {
    // With nothing stored at OpenAI, an item is of use only with its encrypted content.
    const original = { provider: PROVIDER, block: item as unknown as Json }
    yield { type: 'reasoning_end', original: item.encrypted_content ? original : undefined }
  }
}

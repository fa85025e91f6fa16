/** The Chat Completions API, as OpenAI-compatible services implement it. */
import type OpenAI from 'openai'
import type { InputPart, ModelMessage } from '../../../../protocol/log/models.js'
import { isObject } from '../../../../support/json.js'
import { modelError } from '../errors.js'
import {
  endsPrefix,
  refuses,
  resultText,
  type Connection,
  type ModelEvent,
  type ModelRequest,
} from '../provider.js'
import { keptOf } from './chat-reasoning.js'
import { read } from './chat-reply.js'
import { createClient, dataUrl, toEffort, toFile } from './client.js'

export async function* stream(
  request: ModelRequest,
  connection: Connection,
): AsyncIterable<ModelEvent> {
  const { completions } = createClient(connection, false).chat
  const body = await connection.finalizeBody(toBody(request))
  const { data, response } = await completions
    .create(body, { signal: request.signal })
    .withResponse()
  // llama.cpp treats a named tool as `auto`, and under `none` puts the model's calls in its text.
  const choice = request.toolChoice
  if (response.headers.get('server') === 'llama.cpp' && choice && choice !== 'required') {
    data.controller.abort()
    throw modelError('ERR_API', 'llama.cpp does not obey this tool_choice.', { refused: true })
  }
  yield* read(data, request)
}

function toBody(request: ModelRequest): OpenAI.ChatCompletionCreateParamsStreaming {
  const { systemPrompt, output: schema, toolChoice } = request
  const system = systemPrompt
    ? [withCacheMark({ role: 'system', content: systemPrompt }, request)]
    : []
  const tools = request.tools.map((tool) => ({ type: 'function' as const, function: tool }))
  return {
    model: request.model,
    messages: [...system, ...toMessages(request)],
    tools: tools.length > 0 ? tools : undefined,
    tool_choice: isObject(toolChoice)
      ? { type: 'function', function: { name: toolChoice.name } }
      : toolChoice,
    [refuses(request, 'maxTokensName') ? 'max_completion_tokens' : 'max_tokens']: request.maxTokens,
    temperature: request.temperature,
    reasoning_effort: toEffort(request),
    // Many services hold the whole reply to the format, which leaves no way to call a tool.
    response_format:
      schema?.type === 'object' && tools.length === 0
        ? { type: 'json_schema', json_schema: { name: 'answer', schema } }
        : undefined,
    stream: true,
    stream_options: refuses(request, 'streamUsage') ? undefined : { include_usage: true },
  }
}

/** Through OpenRouter, and gateways that name models as it does, Claude caches only what is marked. */
function withCacheMark(
  message: OpenAI.ChatCompletionMessageParam,
  request: ModelRequest,
): OpenAI.ChatCompletionMessageParam {
  const { content } = message
  const isWanted = /^~?anthropic\//.test(request.model) && !refuses(request, 'cacheMarks')
  if (!isWanted || !content) return message
  const parts: object[] = typeof content === 'string' ? [{ type: 'text', text: content }] : content
  const last = { ...parts.at(-1), cache_control: { type: 'ephemeral' } }
  // The SDK's types know nothing of the mark.
  return { ...message, content: parts.with(-1, last) as never }
}

/** A tool message can hold only text, so its images follow the turn's results in a user message. */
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
    const isMarked = endsPrefix(request, index)
    return messages
      .map((each) => toMessage(each, request))
      .map((each, place) => (isMarked && place === 0 ? withCacheMark(each, request) : each))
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

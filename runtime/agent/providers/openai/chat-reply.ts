/** Reads a Chat Completions stream. */
import type OpenAI from 'openai'
import type { Usage } from '../../../../protocol/log/models.js'
import { CallAssembly } from './chat-calls.js'
import { Reasoning, type ReasoningDelta } from './chat-reasoning.js'
import { unexpectedStop } from '../errors.js'
import { toFinishReason } from '../finish-reasons.js'
import type { ModelEvent, ModelRequest } from '../provider.js'
import { ThinkTags } from './think-tags.js'

/** Mistral sends content as parts. */
interface Delta extends Omit<OpenAI.ChatCompletionChunk.Choice.Delta, 'content'>, ReasoningDelta {
  content?: string | null | { type: string; text?: string; thinking?: { text?: string }[] }[]
}

export async function* read(
  chunks: AsyncIterable<OpenAI.ChatCompletionChunk>,
  request: ModelRequest,
): AsyncIterable<ModelEvent> {
  const calls = new CallAssembly()
  const reasoning = new Reasoning(request)
  const tags = new ThinkTags()
  let ending: string | undefined
  let usage: Partial<Usage> | undefined
  let refusal: string | undefined

  function* show(events: Iterable<ModelEvent>): Iterable<ModelEvent> {
    for (const event of events) {
      if (event.type === 'text') yield* reasoning.keepThought()
      yield event
    }
  }

  for await (const chunk of chunks) {
    yield { type: 'progress' }
    if (chunk.usage) usage = toUsage(chunk.usage)
    const choice = chunk.choices?.[0]
    const delta: Delta = choice?.delta ?? {}
    reasoning.add(delta)
    yield* show(textEvents(delta, tags))
    for (const piece of delta.tool_calls ?? []) calls.add(piece)
    if (delta.refusal) refusal = (refusal ?? '') + delta.refusal
    // A reply with no finish event counts as broken off.
    if (brokenOff.has(choice?.finish_reason ?? '')) return
    ending = choice?.finish_reason || ending
  }

  if (!ending) return
  yield* show(tags.flush())
  if (calls.all.length > 0) yield* reasoning.keepAll(calls.extras)
  yield* calls.all
  const reason = refusal ? 'refusal' : toFinishReason(ending)
  yield { type: 'finish', reason: reason ?? 'stop', detail: refusal, usage }
  if (!reason) throw unexpectedStop(ending)
}

const brokenOff = new Set(['error', 'insufficient_system_resource'])

/** Google's and xAI's `completion_tokens` leave out the thinking, and their total has it. */
function toUsage(usage: OpenAI.CompletionUsage): Partial<Usage> {
  const { prompt_tokens, completion_tokens = 0, total_tokens } = usage
  const cache: { cached_tokens?: number; cache_write_tokens?: number } =
    usage.prompt_tokens_details ?? {}
  return {
    inputTokens: prompt_tokens,
    outputTokens: Math.max(completion_tokens, total_tokens - prompt_tokens || 0),
    cacheReadTokens: cache.cached_tokens,
    cacheWriteTokens: cache.cache_write_tokens,
  }
}

function* textEvents(
  { content, reasoning_content, reasoning }: Delta,
  tags: ThinkTags,
): Iterable<ModelEvent> {
  const thought = reasoning_content ?? reasoning
  if (thought) yield { type: 'reasoning', text: thought }

  const parts = typeof content === 'string' ? [{ type: 'text', text: content }] : (content ?? [])

  for (const { text, thinking = [] } of parts) {
    for (const part of thinking) yield { type: 'reasoning', text: part.text ?? '' }
    if (text) yield* tags.read(text)
  }
}

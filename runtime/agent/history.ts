/** The conversation as a model is shown it. */
import { isObject, textOf } from '../../protocol/json.js'
import type { ImagePart, ModelMessage, ReplyPart, TextPart } from '../../protocol/models.js'
import type { Timeline } from '../../protocol/timeline.js'
import type { View } from '../../protocol/view.js'
import type { Cause } from '../../protocol/wakes.js'
import type { AgentParts } from './run.js'

export function causeText(cause: Cause): string {
  return cause.type === 'entity_created' ? '' : textOf(cause.payload)
}

/**
 * What a run adds to the conversation as it starts: the messages handled since the last run, in the
 * order in which they were taken up, then this wake's, then the handler's own input.
 */
export function newInputs(
  { claim, view }: AgentParts['session'],
  runId: string,
  input: string | undefined,
): Timeline['modelMessages'][] {
  const lastRun = [...view.timeline('runs').values()].at(-1)
  const outcomes = [...view.timeline('outcomes').values()]
  const since = outcomes.findIndex(({ key }) => key === lastRun?.wake_id) + 1

  const texts = new Map<string, string>()
  for (const { key, status } of outcomes.slice(since)) {
    const message = view.timeline('inbox').get(key)
    if (message && status === 'completed') texts.set(`input-${key}`, textOf(message.payload))
  }
  if (claim.cause.type !== 'entity_created')
    texts.set(`input-${claim.wakeId}`, causeText(claim.cause))

  const fresh = [...texts].filter(([key]) => !view.timeline('modelMessages').has(key))
  if (input !== undefined && input !== fresh.at(-1)?.[1]) fresh.push([`${runId}-input`, input])
  return fresh.map(([key, text]) => ({
    key,
    run_id: runId,
    message: { role: 'user', content: [{ type: 'text', text }] },
  }))
}

export function awaitsAnswer(view: View): boolean {
  const last = [...view.timeline('modelMessages').values()].at(-1)
  return last !== undefined && last.message.role !== 'assistant'
}

/**
 * The conversation in a form that every provider accepts, whatever happened to it: each tool call
 * is followed by exactly one result, no text is blank, and every string is well formed.
 */
export function modelHistory(view: View): ModelMessage[] {
  const stored = [...view.timeline('modelMessages').values()].map(({ message }) => message)
  const results = new Map(
    stored.flatMap((each) => (each.role === 'tool' ? [[each.toolCallId, each]] : [])),
  )

  return stored.flatMap((message): ModelMessage[] => {
    if (message.role === 'tool') return []
    if (message.role === 'user') return [{ role: 'user', content: mendInput(message.content) }]

    const content = message.content.flatMap(mendReply)
    // Reasoning that leads to nothing is refused.
    while (content.at(-1)?.type === 'reasoning') content.pop()
    if (content.length === 0) return []

    const answers = content.flatMap((part): ModelMessage[] => {
      if (part.type !== 'tool_call') return []
      const { content = [interrupted], isError = true } = results.get(part.id) ?? {}
      return [{ role: 'tool', toolCallId: part.id, content: mendInput(content), isError }]
    })
    return [{ role: 'assistant', content }, ...answers]
  })
}

const interrupted: TextPart = {
  type: 'text',
  text: 'Interrupted: the run ended before this call had a result. It may or may not have run.',
}

function mendInput(parts: (TextPart | ImagePart)[]): (TextPart | ImagePart)[] {
  const mended = parts.flatMap((part): (TextPart | ImagePart)[] =>
    part.type === 'text' ? mendText(part) : [part],
  )
  return mended.length > 0 ? mended : [{ type: 'text', text: '(empty)' }]
}

function mendText({ text }: TextPart): TextPart[] {
  return text.trim() === '' ? [] : [{ type: 'text', text: text.toWellFormed() }]
}

function mendReply(part: ReplyPart): ReplyPart[] {
  if (part.type === 'text') return mendText(part)
  if (part.type === 'reasoning') return [part]

  const name = part.name.replace(/[^\w-]/g, '_').slice(0, 64) || 'unnamed'
  return [{ ...part, name, arguments: JSON.stringify(parseArguments(part.arguments) ?? {}) }]
}

/** The object that a model wrote as a call's arguments, or nothing if it wrote something else. */
export function parseArguments(json: string): Record<string, unknown> | undefined {
  try {
    const parsed: unknown = JSON.parse(json.trim() || '{}', (_key, value: unknown) =>
      typeof value === 'string' ? value.toWellFormed() : value,
    )
    return isObject(parsed) ? parsed : undefined
  } catch {
    return undefined
  }
}

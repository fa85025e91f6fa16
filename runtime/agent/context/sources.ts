/** The sources of `ctx.useContext`, and the messages that they may give. */
import { messageOf, WakelogError } from '../../../protocol/errors.js'
import type { ModelMessage } from '../../../protocol/log/models.js'
import type { View } from '../../../protocol/log/view.js'
import { clone, isObject } from '../../../support/json.js'
import { conversation, LEFT_OUT, userMessage } from './conversation.js'
import { shorten, tokensIn, tokensOf } from './text.js'

export const cacheTiers = ['pinned', 'stable', 'slow-changing', 'volatile'] as const

/** A message that a source gives. */
export type SourceMessage = ModelMessage | { role: 'user' | 'assistant'; content: string }

/** A message of the conversation. `at` grows with the stream. */
export type TimelineMessage = ModelMessage & { key: string; at: number }

type Content = string | readonly SourceMessage[] | undefined

/** Something that the model is shown. It is read again for each model call. */
export interface ContextSource {
  /** Messages take the place of the conversation before this run. */
  content(): Content | Promise<Content>
  /** Tokens. Past it a text loses its end, and messages their oldest. */
  max?: number
  /** How often it changes. The default is `volatile`. */
  cache?: (typeof cacheTiers)[number]
}

/** What `ctx.useContext` takes. */
export interface ContextConfig {
  /** Tokens for all sources together. The later tiers give way first. */
  sourceBudget?: number
  sources: Record<string, ContextSource>
}

/** What `ctx.timelineMessages` takes. */
export interface TimelineOptions {
  /** Leaves out the messages whose `at` is lower. */
  since?: number
  /** Gives what stands in for a message: `[]` leaves it out, and nothing leaves it as it is. */
  projection?: (message: TimelineMessage) => readonly SourceMessage[] | null | undefined
}

export function timelineMessages(
  view: View,
  { since = 0, projection }: TimelineOptions = {},
): TimelineMessage[] {
  return conversation(view)
    .filter(({ at }) => !(at < since))
    .flatMap(({ key, at, message }) => {
      const own = { ...clone(message), key, at }
      return projection?.(own)?.map((each) => ({ ...toMessage(each), key, at })) ?? own
    })
}

export function toMessage(message: SourceMessage): ModelMessage {
  const { role, content } = message
  return typeof content === 'string'
    ? ({ role, content: [{ type: 'text', text: content }] } as ModelMessage)
    : (message as ModelMessage)
}

interface Read {
  texts: Record<(typeof cacheTiers)[number], string[]>
  messages?: ModelMessage[]
}

export async function readSources(
  context: ContextConfig | undefined,
  ownKeys: Set<string>,
): Promise<Read> {
  const read: Read = { texts: { pinned: [], stable: [], 'slow-changing': [], volatile: [] } }
  let left = context?.sourceBudget ?? Infinity

  for (const tier of cacheTiers) {
    for (const [name, source] of Object.entries(context?.sources ?? {})) {
      if ((source.cache ?? 'volatile') !== tier) continue
      const content = await contentOf(name, source)
      const room = Math.min(left, source.max ?? Infinity)

      if (typeof content === 'string') {
        const text = fitText(content, room)
        read.texts[tier].push(text)
        left -= tokensIn(text)
      } else {
        const earlier = content.filter((each) => !('key' in each && ownKeys.has(String(each.key))))
        const kept = fitMessages(earlier.map(toMessage), room)
        read.messages = [...(read.messages ?? []), ...kept]
        left = Math.max(0, left - tokensOf(kept))
      }
    }
  }
  return read
}

async function contentOf(name: string, source: ContextSource): Promise<NonNullable<Content>> {
  try {
    const content = (await source.content()) ?? ''
    if (typeof content === 'string' || content.every(isMessage)) return content
    throw new Error('Give a text, or a list of messages with a role and content.')
  } catch (error) {
    throw new WakelogError('ERR_CONFIG', `The context source "${name}" failed: ${messageOf(error)}`)
  }
}

export function isMessage(message: unknown): boolean {
  if (!isObject(message)) return false
  const { role, content, toolCallId } = message
  if (role === 'tool' ? typeof toolCallId !== 'string' : role !== 'user' && role !== 'assistant')
    return false
  if (typeof content === 'string') return role !== 'tool'
  const kinds = role === 'assistant' ? replyParts : inputParts
  return Array.isArray(content) && content.every((part) => isPart(part, kinds))
}

/** The string fields that each type of part must have. */
const inputParts = { text: ['text'], image: ['data', 'mimeType'], document: ['data', 'mimeType'] }
const replyParts = { text: ['text'], reasoning: ['text'], tool_call: ['id', 'name', 'arguments'] }

function isPart(part: unknown, kinds: Record<string, string[]>): boolean {
  if (!isObject(part)) return false
  const [, fields] = Object.entries(kinds).find(([type]) => type === part.type) ?? []
  return fields?.every((field) => typeof part[field] === 'string') ?? false
}

function fitText(text: string, room: number): string {
  let fitted = text
  for (let tokens; (tokens = tokensIn(fitted)) > room;) {
    fitted = shorten(text, Math.floor((fitted.length * room) / tokens))
  }
  return fitted
}

function fitMessages(messages: ModelMessage[], room: number): ModelMessage[] {
  let left = room
  const lastDropped = messages.findLastIndex((message) => (left -= tokensOf([message])) < 0)
  return lastDropped < 0 ? messages : [userMessage(LEFT_OUT), ...messages.slice(lastDropped + 1)]
}

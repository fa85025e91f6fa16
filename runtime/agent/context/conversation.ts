/** Reading the stored conversation, and repairing it into a form that providers accept. */
import type {
  DocumentPart,
  ImagePart,
  InputPart,
  ModelMessage,
  ReplyPart,
  TextPart,
} from '../../../protocol/log/models.js'
import type { Timeline } from '../../../protocol/log/timeline.js'
import type { View } from '../../../protocol/log/view.js'
import { isObject } from '../../../support/json.js'

export type MessageRow = Timeline['modelMessages']

/** A message with the `key` and `at` of its row, if it has one. One from a source has an `at` of -1. */
export type PromptMessage = ModelMessage & {
  key?: string
  at?: number
  /** The key of the row that it belongs to. If that row is dropped, so is this message. */
  dependsOn?: string
}

export function conversation(view: View): MessageRow[] {
  return [...view.timeline('modelMessages').values()]
}

export function userMessage(text: string): ModelMessage {
  return { role: 'user', content: [{ type: 'text', text }] }
}

/**
 * Messages in a form that every provider accepts, whatever happened to them: the user speaks first,
 * each tool call is followed by exactly one result, no text is blank, every string is well formed.
 */
export function repairHistory(stored: readonly ModelMessage[]): ModelMessage[] {
  const results = new Map(
    stored.flatMap((each) => (each.role === 'tool' ? [[each.toolCallId, each]] : [])),
  )
  const seen = new Set<string>()
  const isNew = (part: ReplyPart) => part.type !== 'tool_call' || seen.size < seen.add(part.id).size

  const repaired = stored.flatMap((message): ModelMessage[] => {
    if (message.role === 'tool') return []
    if (message.role === 'user') {
      return [{ role: 'user', content: repairInput(message.content) }]
    }

    const content = message.content.filter(isNew).flatMap(repairReply)
    // Providers refuse a reply that ends with reasoning.
    while (content.at(-1)?.type === 'reasoning') content.pop()
    if (content.length === 0) return []

    const answers = content.flatMap((part): ModelMessage[] => {
      if (part.type !== 'tool_call') return []
      const { content = [interrupted], isError = true } = results.get(part.id) ?? {}
      return [{ role: 'tool', toolCallId: part.id, content: repairInput(content), isError }]
    })
    return [{ role: 'assistant', content }, ...answers]
  })
  return repaired[0]?.role === 'assistant' ? [userMessage(LEFT_OUT), ...repaired] : repaired
}

export const LEFT_OUT = '[Earlier messages are left out.]'
export const CLEARED = '[This old result was cleared to save room.]'

const interrupted: TextPart = {
  type: 'text',
  text: 'Interrupted: the run ended before this call had a result. It may or may not have run.',
}

/** The media types that every provider accepts. */
export const mediaTypes = { image: /^image\/(png|jpeg|gif|webp)$/, document: /^application\/pdf$/ }

export function isMedia({ type, mimeType }: ImagePart | DocumentPart): boolean {
  return mediaTypes[type].test(mimeType)
}

/** How a file of each of those types begins, in base64. */
const beginnings = {
  'image/png': /^iVBORw0KGg/,
  'image/jpeg': /^\/9j\//,
  'image/gif': /^R0lGOD[dl]h/,
  'image/webp': /^UklGR.{6}XRUJQ/,
  'application/pdf': /^JVBERi[0-3]/,
}

/** What a file is by its first bytes, if that is one of those types. */
export function sniffMedia(base64: string) {
  const [mimeType] = Object.entries(beginnings).find(([, start]) => start.test(base64)) ?? []
  if (mimeType === undefined) return undefined
  return { type: mediaTypes.image.test(mimeType) ? 'image' : 'document', mimeType } as const
}

function repairInput<Part extends InputPart>(parts: Part[]): (Part | TextPart)[] {
  const repaired = parts.flatMap((part): (Part | TextPart)[] => {
    if (part.type === 'text') return repairText(part)
    const leftOut = (why: string) => repairText(leftOutFile(part, why))
    if (!isMedia(part)) return leftOut('models cannot read that type')
    if (part.data === '' || /[^A-Za-z0-9+/=]/.test(part.data)) return leftOut('it is not base64')
    return [part]
  })
  return repaired.length > 0 ? repaired : [{ type: 'text', text: '(empty)' }]
}

export function leftOutFile({ mimeType }: ImagePart | DocumentPart, why: string): TextPart {
  return { type: 'text', text: `[A file of type ${mimeType} is left out: ${why}.]` }
}

function repairText<Part extends TextPart>(part: Part): Part[] {
  return part.text.trim() === '' ? [] : [{ ...part, text: part.text.toWellFormed() }]
}

function repairReply(part: ReplyPart): ReplyPart[] {
  if (part.type === 'text') return repairText(part)
  if (part.type === 'reasoning') return [part]

  const name = part.name.replace(/[^\w-]/g, '_').slice(0, 64) || 'unnamed'
  return [{ ...part, name, arguments: JSON.stringify(parseArguments(part.arguments) ?? {}) }]
}

/** The object that a model wrote as a call's arguments, or undefined if it wrote something else. */
export function parseArguments(json: string): Record<string, unknown> | undefined {
  try {
    const parsed: unknown = JSON.parse(json.trim() || '{}', (_key, value: unknown) => {
      if (typeof value === 'string') return value.toWellFormed()
      if (typeof value === 'number' && !Number.isFinite(value)) throw new RangeError()
      if (!isObject(value) || Object.keys(value).every((key) => key.isWellFormed())) return value
      return Object.fromEntries(
        Object.entries(value).map(([key, each]) => [key.toWellFormed(), each]),
      )
    })
    return isObject(parsed) ? parsed : undefined
  } catch {
    return undefined
  }
}

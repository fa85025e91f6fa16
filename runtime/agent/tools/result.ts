/** Converts what a tool returned into a result. The tool has run, so no bad value may fail the call. */
import { defaultLimits, type Limits } from '../../../protocol/limits.js'
import type { ImagePart, TextPart, Usage } from '../../../protocol/log/models.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { hasToJson } from '../../../protocol/values.js'
import { head } from '../../../support/head.js'
import { isObject, recordOf } from '../../../support/json.js'
import { hideSecrets } from '../../../support/secrets.js'
import { plainText } from '../context/text.js'
import { isWithinLimits, maxTextLength, toField, TOO_LARGE, toStorable } from './storable.js'

/** What a tool gives the model. `details` goes to the timeline alone. */
export interface ToolResult {
  content: (TextPart | ImagePart)[]
  details?: unknown
  isError?: boolean
  /** Tokens that the tool spent on models. They count as the run's. */
  usage?: Usage
  /** Ends the run once the calls of this reply have their results. */
  terminate?: boolean
}

/** Returns a storable result for any value. Secrets are masked before truncation could split one. */
export function toToolResult(
  returned: unknown,
  limits: Limits = defaultLimits,
  secrets: Record<string, string> = {},
): ToolResult {
  const result = readResult(returned, limits) ?? dataResult(returned, limits)
  if (isWithinLimits(result, limits)) return result

  const lean = { ...result, details: result.details === undefined ? undefined : TOO_LARGE }
  if (isWithinLimits(lean, limits)) return lean

  const start = head(hideSecrets(plainText(result.content), secrets), maxTextLength(limits))
  const text = start.startsWith(INCOMPLETE) ? start : INCOMPLETE + start
  const cut: ToolResult = { ...result, content: [{ type: 'text', text }] }
  return isWithinLimits(cut, limits) ? cut : { ...cut, details: lean.details }
}

const INCOMPLETE = '[The tool ran, but not all of its result can be shown.]\n'

/** A value as the text of a result, even if it looks like a result itself. */
export function dataResult(value: unknown, limits: Limits = defaultLimits): ToolResult {
  if (typeof value === 'string') return { content: [{ type: 'text', text: value }] }
  const { json, whole } = toStorable(() => value, limits)
  const text = typeof json === 'string' ? json : (JSON.stringify(json) ?? '')
  return { content: [{ type: 'text', text: whole ? text : INCOMPLETE + text }] }
}

/** Returns undefined unless the value has the shape of a `ToolResult`. */
function readResult(returned: unknown, limits: Limits): ToolResult | undefined {
  try {
    const given = hasToJson(returned) ? returned.toJSON() : returned
    if (!isObject(given) || !Array.isArray(given.content)) return undefined
    const content = Array.from(given.content, readPart)
    if (!content.every((part) => part !== undefined)) return undefined

    const field = (key: keyof ToolResult) => toField(() => given[key], limits)
    return {
      content,
      details: field('details'),
      isError: field('isError') === true,
      usage: readUsage(field('usage')),
      ...(field('terminate') === true && { terminate: true }),
    }
  } catch {
    return undefined
  }
}

function readPart(part: unknown): TextPart | ImagePart | undefined {
  const { type, text, data, mimeType } = recordOf(part)
  if (type === 'text' && typeof text === 'string') return { type, text }
  const isImage = type === 'image' && typeof data === 'string' && typeof mimeType === 'string'
  return isImage ? { type, data, mimeType } : undefined
}

function readUsage(usage: unknown): Usage | undefined {
  if (!isObject(usage)) return undefined
  const counts = Object.entries(usage).filter(([, count]) => typeof count === 'number')
  return addUsage(Object.fromEntries(counts))
}

export function errorResult(text: string): ToolResult {
  return { content: [{ type: 'text', text }], isError: true }
}

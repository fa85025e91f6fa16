/** What a person wrote and attached, from any of the payloads that an agent understands. */
import { isObject, textOf } from '../../support/json.js'
import type { MessageAttachment, MessageSection } from './types.js'

export function contentOf(payload: unknown): Pick<MessageSection, 'text' | 'attachments'> {
  if (!isObject(payload)) return { text: textOf(payload) }
  const { attachments, ...rest } = payload
  const isOnlyContent = 'content' in payload && Object.keys(payload).length === 1
  const parts = isOnlyContent ? payload.content : attachments
  if (!Array.isArray(parts) || !parts.every((part) => isText(part) || isFile(part)))
    return { text: textOf(payload) }

  const said = isOnlyContent || Object.keys(rest).length === 0 ? '' : textOf(rest)
  const texts = [said, ...parts.filter(isText).map(({ text }) => text)]
  const files = parts.filter(isFile)
  return {
    text: texts.filter(Boolean).join('\n\n'),
    ...(files.length > 0 && { attachments: files }),
  }
}

function isText(part: unknown): part is { text: string } {
  return isObject(part) && part.type === 'text' && typeof part.text === 'string'
}

function isFile(part: unknown): part is MessageAttachment {
  if (!isObject(part) || typeof part.mimeType !== 'string') return false
  return typeof (part.file ?? part.data) === 'string' && typeof (part.name ?? '') === 'string'
}

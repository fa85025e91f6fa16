/** A conversation as a list of `UIMessage`s. */
import type {
  MessageAttachment,
  MessageSection,
  ResponseSection,
  Section,
} from '../../../client/timeline/types.js'
import { isFinal } from '../../../protocol/api/entities.js'
import { responseKey } from '../../../client/timeline/sections.js'
import { partsOf, type Source } from './replies.js'
import type { FilePart, UiMessage } from './ui-messages.js'

/** The wake whose reply ends the conversation, be that over, in progress or still to begin. */
export function lastWake(sections: Section[]): { id: string; isOver: boolean } | undefined {
  const last = sections.findLast((each) => each.kind !== 'wake')
  if (!last) return undefined
  if (last.kind === 'agent_response') return { id: last.wakeId, isOver: last.done }
  // A steering message shares the reply that it has joined, or is about to join.
  const joined = sections.findLast((each) => each.kind === 'agent_response')
  if (last.mode === 'steer' && joined && !joined.done) return { id: joined.wakeId, isOver: false }
  return {
    id: last.key,
    isOver: last.status !== 'pending' && last.status !== 'unsent' && isFinal(last.status),
  }
}

/** All messages but the reply of the wake `without`. */
export async function messagesOf(
  source: Source,
  toFilePart: (attachment: MessageAttachment) => Promise<FilePart>,
  without: string | undefined,
): Promise<UiMessage[]> {
  const messages: UiMessage[] = []
  const shown = new Set([without])
  for (const section of source.sections.toReversed()) {
    if (section.kind === 'user_message') {
      const files: FilePart[] = []
      for (const each of section.attachments ?? []) files.push(await toFilePart(each))
      messages.push(userMessage(section, files))
    } else if (section.kind === 'agent_response' && !shown.has(section.wakeId)) {
      shown.add(section.wakeId)
      messages.push(assistantMessage(source, section))
    }
  }
  return messages.reverse().filter(({ parts }) => parts.length > 0)
}

function userMessage({ key, text }: MessageSection, files: FilePart[]): UiMessage {
  const words = text === '' && files.length > 0 ? [] : [{ type: 'text', text } as const]
  return { id: key, role: 'user', parts: [...files, ...words] }
}

function assistantMessage(source: Source, { wakeId, status, error }: ResponseSection): UiMessage {
  const parts: UiMessage['parts'] = []
  let current: string | undefined
  for (const { step = current, part } of partsOf(source, wakeId)) {
    if (step !== current) parts.push({ type: 'step-start' })
    current = step
    parts.push(part)
  }
  const message = { id: responseKey(wakeId), role: 'assistant', parts } as const
  if (status !== 'failed') return message
  // The SDK refuses a message with no parts, and a page must be able to show that this one failed.
  return {
    ...message,
    parts: parts.length > 0 ? parts : [{ type: 'step-start' }],
    metadata: { error },
  }
}

/**
 * What a post asks for. The stock transport posts all of its messages, and only the last counts, with
 * the answers in any: the log is the history. Every change goes through the caller's own client.
 */
import type { AgentsClient } from '../../../client/client.js'
import type { MessageSection } from '../../../client/timeline/types.js'
import { isFinal } from '../../../protocol/api/entities.js'
import { APPROVAL, CLIENT_TOOL, type Answer } from '../../../protocol/api/requests.js'
import { hasCode, quote, WakelogError } from '../../../protocol/errors.js'
import { invalid } from '../../http/input.js'
import type { StoredOutcome } from '../../store/records/wakes.js'
import { areSame, readFilePart, store } from './attachments.js'
import { requestOf, type Source } from './replies.js'
import { isToolPart, type ToolPart, type UiMessage } from './ui-messages.js'

export interface Post {
  messages: UiMessage[]
  trigger?: string
  messageId?: string
}

export interface Chat {
  client: AgentsClient
  url: string
  outcome(id: string): Promise<StoredOutcome | undefined>
  /** A message of the conversation, if it is within reach. */
  stored(id: string): Promise<MessageSection | undefined>
}

/** The SDK keeps a message's id when it edits it, and ours are for one wake. So `a` becomes `a~1`. */
const VERSION = /^(.*)~(\d{1,9})$/

function nextVersion(id: string): string {
  const [, base = id, number = 0] = VERSION.exec(id) ?? []
  return `${base}~${Number(number) + 1}`
}

/** Sends, edits or regenerates a user's message, unless that has been done. Gives the id of its wake. */
export async function submit(chat: Chat, message: UiMessage, post: Post): Promise<string> {
  const { client, url } = chat
  let [id, outcome] = [message.id, await chat.outcome(message.id)]
  for (let later; outcome && (later = await chat.outcome(nextVersion(id))); outcome = later)
    id = nextVersion(id)

  const isRegenerate = post.trigger === 'regenerate-message'
  if (outcome && !isRegenerate && post.messageId !== message.id) return id
  const before = outcome && (await chat.stored(id))
  if (outcome && !before) {
    const why = 'is no longer in the conversation, or is too far back to be edited or regenerated'
    throw new WakelogError('NOT_REWINDABLE', `The message ${quote(id)} ${why}.`)
  }
  const replacing = outcome && { idempotencyKey: nextVersion(id), replaces: id, type: before?.type }

  if (outcome && before && isRegenerate) {
    // Pages call regenerate() after a lost connection too, and a reply under way must not be made twice.
    const isOutdated = post.messageId?.endsWith('/response') && !post.messageId.startsWith(`${id}/`)
    if (!isFinal(outcome.status) || isOutdated) return id
    return (await client.send(url, before.payload, replacing)).id
  }

  const { text, files } = contentOf(message)
  // An edit that changes nothing has been posted before, or is a page's retry with sendMessage().
  if (text === before?.text && areSame(files, before.attachments)) return id

  const attachments = []
  for (const file of files) attachments.push(await store(client, url, file))
  const payload = attachments.length > 0 ? { text, attachments } : { text }
  return (await client.send(url, payload, replacing ?? { idempotencyKey: id, spawn: true })).id
}

function contentOf({ parts }: UiMessage) {
  const texts = parts.flatMap((part) => (part.type === 'text' ? String(part.text) : []))
  const files = parts.filter((part) => part.type === 'file').map(readFilePart)
  if (texts.length + files.length === 0) throw invalid('The message has no text and no file.')
  return { text: texts.join('\n\n'), files }
}

export function hasAnswers({ messages }: Post): boolean {
  return messages.some(({ parts }) => parts.filter(isToolPart).some(answerIn))
}

/** Gives each open request the answer that the page has for it. Gives the ids of those calls. */
export async function answerAll(
  client: AgentsClient,
  source: Source,
  { messages }: Post,
): Promise<string[]> {
  const answered: string[] = []
  for (const part of messages.flatMap(({ parts }) => parts).filter(isToolPart)) {
    const answer = answerIn(part)
    const call = { toolCallId: part.toolCallId, toolName: part.type.slice('tool-'.length) }
    const request = answer && requestOf(source, 'approved' in answer ? APPROVAL : CLIENT_TOOL, call)
    if (!answer || request?.status !== 'open') continue
    if ('approved' in answer && part.approval?.id !== request.key) continue
    await client.answer(request.key, answer).catch((error: unknown) => {
      // Someone else was first, and the stream shows what came of their answer.
      if (!hasCode(error, 'REQUEST_CLOSED')) throw error
    })
    answered.push(part.toolCallId)
  }
  return answered
}

function answerIn(part: ToolPart): Answer | undefined {
  const { state, approval, output = null, errorText: text = 'It failed.' } = part
  if (state === 'approval-responded')
    return { approved: approval?.approved === true, reason: approval?.reason }
  if (part.providerExecuted) return undefined
  if (state === 'output-error')
    return { result: { content: [{ type: 'text', text }], isError: true } }
  return state === 'output-available' ? { result: output } : undefined
}

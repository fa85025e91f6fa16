/** The slash commands that change what has been said: rewind, edit, regenerate and withdraw. */
import { entity, readTimeline, type AgentsClient, type MessageSection } from '../../client/index.js'
import { isFromPerson } from '../../client/timeline/sections.js'
import { quote, WakelogError } from '../../protocol/errors.js'
import type { ChatView } from './questions.js'

function messagesIn(view: ChatView): MessageSection[] {
  return readTimeline(view).sections.filter(isFromPerson)
}

/** The message that is this many from the end, where 1 is the last. */
export async function messageBack(
  chat: { client: AgentsClient; url: string; view: ChatView },
  given = '',
): Promise<MessageSection> {
  if (!/^([1-9]\d*)?$/.test(given))
    throw refusal(`${quote(given)} is not a number of messages. Write it like /rewind 2.`)
  const count = Number(given || 1)
  let messages = messagesIn(chat.view)
  if (messages.length < count && chat.view.hasOlder) {
    // The chat's own view would print whatever it loaded.
    const view = await chat.client.observe(entity(chat.url))
    try {
      while ((messages = messagesIn(view)).length < count && view.hasOlder) await view.loadOlder()
    } finally {
      view.close()
    }
  }
  const message = messages.at(-count)
  if (message) return message
  throw refusal(
    messages.length === 0
      ? 'There is no message yet.'
      : `The conversation goes back only ${messages.length}.`,
  )
}

export function lastQueued(view: ChatView): MessageSection {
  const message = messagesIn(view).findLast(({ status }) => status === 'queued')
  if (message) return message
  throw refusal('No message is queued. Ctrl-C cancels a run, and /rewind takes back a message.')
}

/** The message's payload with another text. Its attachments stay. */
export function edited({ attachments }: MessageSection, text: string): object {
  if (text === '') throw refusal('Give the new text, as in /edit Make it shorter.')
  return { text, attachments }
}

function refusal(message: string): WakelogError {
  return new WakelogError('INVALID_VALUE', message)
}

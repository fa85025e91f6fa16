import {
  WakelogError,
  type AgentsClient,
  type Answer,
  type Attachment,
  type MessageSection,
  type RequestInfo,
  type Section,
  type SendOptions,
} from '../client/index.js'
import { isFromPerson } from '../client/timeline/sections.js'
import { outboxOf } from './outbox/outbox.js'

type Sent = Promise<{ id: string }>
type Cancelled = Promise<{ cancelled: string[] }>
type ChatSendOptions = SendOptions & { json?: boolean }

/** What can be done in a conversation. Each function keeps its identity. */
export interface ChatActions {
  /**
   * Shows the message at once, and sends it until the server takes or refuses it. A string goes as
   * `{ text }`, unless `json` is set. One that is refused stays as `unsent`.
   */
  send: (payload: unknown, options?: ChatSendOptions) => Sent
  /** Tries an unsent message again. */
  resend: (key: string) => Sent
  /** Takes an unsent message out of `sections`. */
  discard: (key: string) => void
  /** Replaces a message, and drops all that came after it. A string keeps its attachments. */
  edit: (key: string, payload: unknown, options?: ChatSendOptions) => Sent
  /** Has the last message answered afresh. */
  regenerate: () => Sent
  /** Takes back a message that has not been delivered, or has not begun. */
  withdraw: (key: string) => Promise<void>
  /** Uploads a file. Send the result in the `attachments` of a payload. */
  attach: (file: Blob) => Promise<Attachment>
  /** An empty title removes it. */
  setTitle: (title: string) => Promise<void>
  /** Ends the wake that is shown as current, and those of the entity's descendants. */
  cancel: () => Cancelled
  answer: (requestId: string, answer: Answer) => Promise<RequestInfo>
}

/** A second click comes within this time, by which the next wake may be on the page already. */
const DOUBLE_CLICK_MS = 500

/** The actions go by what the page shows, which `show` tells them. */
export function bindActions(
  client: AgentsClient | undefined,
  url: string | undefined,
): { actions: ChatActions; show: (sections: Section[]) => void } {
  let sections: Section[] = []
  const actions = client && url ? actionsFor(client, url, () => sections) : refusals
  return { actions, show: (shown) => void (sections = shown) }
}

function actionsFor(client: AgentsClient, url: string, shown: () => Section[]): ChatActions {
  const outbox = outboxOf(client)
  const messages = () => shown().filter((section) => section.kind === 'user_message')
  let lastCancel: { at: number; result: Cancelled } | undefined
  let regenerating: Sent | undefined

  function send(given: unknown, { json, ...options }: ChatSendOptions = {}): Sent {
    const payload = typeof given === 'string' && !json ? { text: given } : given
    // A message for later enters the timeline when it is due.
    if (options.afterMs) return client.send(url, payload, options)
    lastCancel = undefined
    // A repeat of an edit is still an edit.
    const earlier = outbox.find(url, options.idempotencyKey ?? '')
    return outbox.send(url, payload, { ...earlier?.options, ...options })
  }

  function edit(key: string, given: unknown, options: ChatSendOptions = {}): Sent {
    const message = messages().find((each) => each.key === key)
    const payload = typeof given === 'string' && !options.json ? withText(message, given) : given
    const waiting = outbox.find(url, key)
    if (waiting?.status !== 'unsent')
      return send(payload, { type: message?.type, ...options, replaces: key })
    // The server does not have it, so there is nothing to rewind to.
    outbox.remove(url, key)
    return send(payload, { ...waiting.options, ...options })
  }

  return {
    send,
    edit,
    resend(key) {
      const entry = outbox.find(url, key)
      if (!entry) return refuse('That message is not waiting to be sent.')
      return send(entry.payload, { json: true, idempotencyKey: key })
    },
    discard: (key) => outbox.remove(url, key),
    regenerate() {
      const last = messages().findLast(isFromPerson)
      if (!last) return refuse('There is no message to answer again.')
      if (regenerating) return regenerating
      const sent = (regenerating = edit(last.key, last.payload, { json: true }))
      const end = () => (regenerating = undefined)
      sent.then(end, end)
      return sent
    },
    async withdraw(key) {
      const status = outbox.find(url, key)?.status ?? 'delivered'
      if (status === 'delivered') await client.withdraw(url, key)
      outbox.remove(url, key)
    },
    attach: (file) => client.upload(url, file),
    setTitle: async (title) => void (await client.setTitle(url, title)),
    cancel() {
      if (lastCancel && Date.now() - lastCancel.at < DOUBLE_CLICK_MS) return lastCancel.result
      const responses = shown().filter((section) => section.kind === 'agent_response')
      // A handler has no response before its first commit, and its descendants may be at work alone.
      const id = responses.findLast(({ done }) => !done)?.wakeId
      lastCancel = { at: Date.now(), result: client.cancel(url, { id }) }
      return lastCancel.result
    },
    answer: (id, answer) => client.answer(id, answer),
  }
}

function withText(message: MessageSection | undefined, text: string): object {
  const attachments = message?.attachments
  return attachments ? { text, attachments } : { text }
}

function refuse(message: string): Promise<never> {
  return Promise.reject(new WakelogError('INVALID_VALUE', message))
}

const noEntity = () =>
  refuse('useChat has no entity yet. Give it a URL or an observed entity first.')

const refusals: ChatActions = {
  send: noEntity,
  resend: noEntity,
  discard: () => {},
  edit: noEntity,
  regenerate: noEntity,
  withdraw: noEntity,
  attach: noEntity,
  setTitle: noEntity,
  cancel: noEntity,
  answer: noEntity,
}

/** Optimistic updates: messages that are shown before they appear in the entity's stream. */
import type { AgentsClient, Json, MessageSection, SendOptions } from '../client/index.js'
import { randomKey } from '../client/messages.js'
import { messageOf } from '../protocol/errors.js'
import { textOf } from '../support/json.js'
import { DEFAULT_MESSAGE_TYPE } from '../protocol/log/wakes.js'

const byClient = new WeakMap<AgentsClient, Map<string, Outbox>>()

/** An outbox outlives the components that use it, for as long as it holds a message. */
export function findOutbox(client: AgentsClient, url: string): Outbox | undefined {
  return byClient.get(client)?.get(url)
}

export function openOutbox(client: AgentsClient, url: string): Outbox {
  const all = byClient.get(client) ?? new Map<string, Outbox>()
  byClient.set(client, all)
  const outbox = all.get(url) ?? new Outbox(client, url, () => all.delete(url))
  all.set(url, outbox)
  return outbox
}

class Outbox {
  messages: MessageSection[] = []
  readonly #listeners = new Set<() => void>()
  /** The keys of messages that the server has stored, and whose rows have yet to arrive. */
  readonly #stored = new Set<string>()
  /** Each send waits for the one before, so that retries cannot change their order. */
  #previous: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly client: AgentsClient,
    private readonly url: string,
    private readonly release: () => void,
  ) {}

  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => {
      this.#listeners.delete(listener)
      this.#set(this.messages)
    }
  }

  send(payload: unknown, options: SendOptions): Promise<{ id: string }> {
    const { idempotencyKey: key = randomKey(), type = DEFAULT_MESSAGE_TYPE, mode } = options
    const message: MessageSection = {
      kind: 'user_message',
      key,
      from: options.from ?? this.client.identity ?? 'user',
      text: textOf(payload),
      timestamp: new Date().toISOString(),
      payload: payload as Json,
      type,
      mode: mode === 'steer' ? mode : undefined,
      status: 'pending',
    }
    this.#set([...this.messages.filter((each) => each.key !== key), message])

    const sending = this.#previous.then(() =>
      this.client.send(this.url, payload, { ...options, idempotencyKey: key }),
    )
    this.#previous = sending.then(
      () => {
        if (this.messages.includes(message)) this.#stored.add(key)
        this.#set(this.messages)
      },
      (error: unknown) => {
        const unsent: MessageSection = { ...message, status: 'unsent', error: messageOf(error) }
        this.#set(this.messages.map((each) => (each === message ? unsent : each)))
      },
    )
    return sending
  }

  remove(key: string): void {
    this.#stored.delete(key)
    this.#set(this.messages.filter((each) => each.key !== key))
  }

  #set(messages: MessageSection[]): void {
    this.messages = messages
    for (const listener of [...this.#listeners]) listener()
    if (this.#listeners.size > 0) return

    // With no listener left, stored messages are dropped: the next observation will load them.
    this.messages = messages.filter(({ key }) => !this.#stored.delete(key))
    if (this.messages.length === 0 && findOutbox(this.client, this.url) === this) this.release()
  }
}

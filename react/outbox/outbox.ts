/**
 * A client's messages that the timeline does not have yet. They are shown at once, kept in storage,
 * and tried until the server takes or refuses them.
 *
 * Tabs share the storage and take no lock. Each sends an entity's oldest message and waits for the
 * answer before the next, so the idempotency keys are enough for "once each, and in order".
 */
import type { AgentsClient, MessageSection, SendOptions } from '../../client/index.js'
import { randomKey } from '../../client/messages.js'
import { reuse } from '../../client/timeline/reuse.js'
import { backOff, isTransient } from '../../client/transport.js'
import { messageOf, WakelogError } from '../../protocol/errors.js'
import { deferred } from '../../support/deferred.js'
import { lookAgain } from '../shared-observations.js'
import { Caller } from './caller.js'
import { fromStorage, isBy, settle, toSection, type Held } from './held.js'
import { idOf, OutboxStorage, type Entry } from './storage.js'

const outboxes = new WeakMap<AgentsClient, Outbox>()

export function outboxOf(client: AgentsClient): Outbox {
  const outbox = outboxes.get(client) ?? new Outbox(client)
  outboxes.set(client, outbox)
  return outbox
}

/** Forgets the messages that a client has not delivered, in every tab. Call it at sign-out. */
export function clearOutbox<Registry>(client: AgentsClient<Registry>): void {
  outboxOf(client as AgentsClient).clear()
}

class Outbox {
  /** The present caller's messages, by the entity's URL. */
  sections: Record<string, MessageSection[] | undefined> = {}
  readonly #held = new Map<string, Held>()
  /** Each with the URL that it shows, if any. */
  readonly #listeners = new Map<() => void, string | undefined>()
  /** The URLs for which `#deliver` is running. */
  readonly #delivering = new Set<string>()
  readonly #storage: OutboxStorage
  readonly #caller: Caller
  #unwatch: (() => void)[] = []

  constructor(private readonly client: AgentsClient) {
    this.#storage = new OutboxStorage(client.transport)
    this.#caller = new Caller(client.transport, this.#storage, () => this.#changed())
  }

  /** Messages from storage are shown and sent only while there is a listener. */
  subscribe(listener: () => void, url?: string): () => void {
    // If either fails, the next attempt to send reports why.
    const verify = () => void this.#caller.verify().catch(() => {})
    if (this.#listeners.set(listener, url).size > 1) this.#caller.identify().catch(() => {})
    else {
      this.#unwatch = [
        this.#storage.watch(() => this.#load()),
        this.client.connection.subscribe((status) => status === 'connected' && verify()),
      ]
      this.#load()
      verify()
    }
    return () => {
      this.#listeners.delete(listener)
      if (this.#listeners.size === 0) for (const stop of this.#unwatch) stop()
      this.#changed()
    }
  }

  /** The present caller's message with this key. */
  find(url: string, key: string): Entry | undefined {
    const held = this.#held.get(idOf({ url, key }))
    return held && isBy(held, this.#caller.author) ? held.entry : undefined
  }

  send(url: string, payload: unknown, given: SendOptions): Promise<{ id: string }> {
    this.#load()
    const { idempotencyKey: key = randomKey(), signal, ...options } = given
    const sentAt = Math.max(Date.now(), (this.#inOrder().at(-1)?.entry.sentAt ?? 0) + 1)
    const entry: Entry = { key, url, payload, options, sentAt, status: 'pending' }
    const result = this.#held.get(idOf(entry))?.result ?? deferred<{ id: string }>()
    // The section shows a failure, so a caller need not handle it.
    result.promise.catch(() => {})
    const held: Held = { entry, result, signal, isOwn: true, isFresh: !this.#delivering.has(url) }
    this.#held.set(idOf(entry), held)
    this.#changed()

    void this.#caller
      .identify()
      .catch(() => ({ author: this.#caller.author, credentials: undefined }))
      .then(({ author, credentials }) => {
        held.credentials = credentials
        this.#update(held, { author: held.entry.author ?? author })
      })
    return result.promise
  }

  /** With `isDelivered`, the timeline has the message. */
  remove(url: string, key: string, isDelivered = false): void {
    const held = this.#held.get(idOf({ url, key }))
    if (!held) return
    this.#held.delete(idOf(held.entry))
    this.#storage.remove(held.entry)
    settle(held, isDelivered ? undefined : discarded())
    this.#changed()
  }

  clear(): void {
    this.#storage.clear()
    for (const held of this.#held.values()) settle(held, discarded())
    this.#held.clear()
    this.#changed()
  }

  #inOrder(): Held[] {
    return [...this.#held.values()].sort(
      ({ entry: a }, { entry: b }) => a.sentAt - b.sentAt || (a.key < b.key ? -1 : 1),
    )
  }

  /** Takes in what other tabs, and earlier loads of this page, have written or removed. */
  #load(): void {
    const stored = new Map(this.#storage.read()?.map((entry) => [idOf(entry), entry]))
    for (const [id, held] of this.#held) {
      const entry = stored.get(id)
      if (!held.isStored) continue
      if (entry?.sentAt === held.entry.sentAt && entry.status === held.entry.status) continue
      if (entry) {
        held.entry = fromStorage(entry)
        if (entry.status === 'unsent') settle(held, new Error(entry.error))
      } else {
        // Only the server knows whether the other tab delivered it or discarded it.
        this.#held.delete(id)
        const { url, key } = held.entry
        if (!held.result) continue
        this.client.outcome(url, key, { timeout: 0 }).then(
          () => settle(held),
          () => settle(held, discarded()),
        )
      }
    }
    for (const [id, entry] of stored) {
      if (!this.#held.has(id)) this.#held.set(id, { entry: fromStorage(entry), isStored: true })
    }
    this.#changed()
  }

  #update(held: Held, changes: Partial<Entry>): void {
    // Another tab may have removed it, and a write would bring it back.
    this.#load()
    if (this.#held.get(idOf(held.entry)) !== held) return
    const entry = (held.entry = { ...held.entry, ...changes })
    // Other tabs would send it ahead of an earlier message that they cannot see.
    const wouldOvertake = this.#inOrder().some(
      ({ entry: { url, status, sentAt }, isStored }) =>
        isStored === false && url === entry.url && status === 'pending' && sentAt < entry.sentAt,
    )
    if (entry.status === 'delivered' || !entry.author || wouldOvertake) {
      this.#storage.remove(entry)
      held.isStored = false
    } else held.isStored = this.#storage.write(entry)
    this.#changed()
  }

  #changed(): void {
    const watched = new Set(this.#listeners.values())
    const sections: Outbox['sections'] = {}
    for (const held of this.#inOrder()) {
      const { url, status } = held.entry
      // The next observation will load a delivered message that nothing shows.
      if (status === 'delivered' && !watched.has(url)) this.#held.delete(idOf(held.entry))
      else if (isBy(held, this.#caller.author))
        (sections[url] ??= []).push(toSection(held, this.client.identity))
    }
    this.sections = reuse(this.sections, sections)
    for (const listener of [...this.#listeners.keys()]) listener()

    for (const { entry } of this.#held.values()) {
      if (this.#delivering.has(entry.url) || !this.#next(entry.url)) continue
      this.#delivering.add(entry.url)
      void this.#deliver(entry.url)
    }
  }

  #next(url: string): Held | undefined {
    const waiting = this.#inOrder().filter(
      (held) =>
        held.entry.url === url &&
        held.entry.status === 'pending' &&
        (held.result || isBy(held, this.#caller.author)),
    )
    const isWanted = this.#listeners.size > 0 || waiting.some(({ result }) => result)
    return isWanted ? waiting[0] : undefined
  }

  async #deliver(url: string): Promise<void> {
    const { transport } = this.client
    let [failures, hasRefreshed] = [0, false]
    for (let held; (held = this.#next(url));) {
      try {
        await this.#attempt(held)
      } catch (error) {
        if (transport.mayRefresh(error) && !hasRefreshed) {
          hasRefreshed = true
          continue
        }
        held.isFresh = false
        held.deadline ??= Date.now() + (transport.options.retryMs ?? Infinity)
        // A token function may throw because its own server is as unreachable as ours.
        const mayPass = isTransient(error) || !(error instanceof WakelogError)
        if (mayPass && !held.signal?.aborted && Date.now() < held.deadline) {
          if (held.entry.error !== messageOf(error)) this.#update(held, { error: messageOf(error) })
          await backOff(failures++)
          continue
        }
        settle(held, error)
        this.#update(held, { status: 'unsent', error: messageOf(error) })
      }
      ;[failures, hasRefreshed] = [0, false]
    }
    this.#delivering.delete(url)
  }

  /** The caller is checked, and the message sent, with one and the same token. */
  async #attempt(held: Held): Promise<void> {
    const { signal, isFresh } = held
    const caller = this.#caller
    const { credentials, author } = await (isFresh ? caller.identify() : caller.verify(signal))
    // The token was renewed before the server had said whose it was.
    const written = held.entry.author
    const isUnsure = written && !written.grant && written.claim !== author.claim
    const verdict = isUnsure && !isFresh && (await caller.whoHad(held.credentials))
    this.#update(held, { author: isFresh || !written ? author : { ...written, ...verdict } })
    if (!isBy(held, author)) {
      settle(held, signedOut())
      return backOff(0)
    }

    const { url, key, payload, options } = held.entry
    if (this.#next(url) !== held) return
    await this.client.send(url, payload, { ...options, idempotencyKey: key, signal, credentials })
    settle(held)
    this.#update(held, { status: 'delivered', error: undefined })
    lookAgain(this.client, url)
  }
}

function discarded(): WakelogError {
  return new WakelogError('CANCELLED', 'The message was discarded before it was delivered.')
}

function signedOut(): WakelogError {
  const message = 'The sign-in changed before the message was delivered. It is kept for its author.'
  return new WakelogError('UNAUTHORIZED', message)
}

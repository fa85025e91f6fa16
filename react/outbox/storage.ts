/**
 * An outbox in `localStorage`, which may be missing, forbidden or full. Each message has an item of
 * its own, so that two tabs never overwrite each other's.
 */
import type { SendOptions } from '../../client/index.js'
import type { Transport } from '../../client/transport.js'
import { hash } from '../../support/hash.js'
import { isObject, tryParseJson } from '../../support/json.js'
import type { Author } from './author.js'

/** A message that the timeline does not have yet. */
export interface Entry {
  /** Its idempotency key, and so its id. */
  key: string
  url: string
  payload: unknown
  options: Omit<SendOptions, 'signal' | 'idempotencyKey'>
  /** When it was sent. It is raised where need be, so that it also gives the order. */
  sentAt: number
  /** The server has a `delivered` one, and its row has yet to arrive. */
  status: 'pending' | 'unsent' | 'delivered'
  error?: string
  /** It is absent until the token has been read. */
  author?: Author
}

export class OutboxStorage {
  readonly #prefix: string
  readonly #persists: boolean

  constructor({ address, options: { workspace, identity, outbox } }: Transport) {
    const scope = hash(JSON.stringify([address, workspace, identity, outbox?.user]))
    this.#prefix = `wakelog:outbox:${scope}:`
    this.#persists = outbox?.persist ?? true
  }

  /** The entries of every author, or undefined if there is no storage. */
  read(): Entry[] | undefined {
    return this.#use((storage) =>
      this.#names(storage)
        .map((name) => tryParseJson(storage.getItem(name) ?? ''))
        .filter(isEntry),
    )
  }

  /** Says whether it was written. If not, no older version is left either. */
  write(entry: Entry): boolean {
    const name = this.#nameOf(entry)
    const isWritten = this.#use((storage) => (storage.setItem(name, JSON.stringify(entry)), true))
    if (!isWritten) this.remove(entry)
    return isWritten ?? false
  }

  remove(entry: Entry): void {
    this.#use((storage) => storage.removeItem(this.#nameOf(entry)))
  }

  clear(): void {
    this.#use((storage) => this.#names(storage).forEach((name) => storage.removeItem(name)))
  }

  /** Whether the server asked for no token when it was last reached. */
  get wasOpen(): boolean {
    return this.#use((storage) => storage.getItem(`${this.#prefix}open`)) === 'true'
  }

  set wasOpen(isOpen: boolean) {
    const name = `${this.#prefix}open`
    this.#use((storage) => (isOpen ? storage.setItem(name, 'true') : storage.removeItem(name)))
  }

  /** Calls the listener when another tab has written. Gives a function that stops that. */
  watch(listener: () => void): () => void {
    const onChange = ({ key }: StorageEvent) => {
      if (key === null || key.startsWith(this.#prefix)) listener()
    }
    globalThis.window?.addEventListener?.('storage', onChange)
    return () => globalThis.window?.removeEventListener?.('storage', onChange)
  }

  #nameOf(entry: Entry): string {
    return this.#prefix + idOf(entry)
  }

  #names(storage: Storage): string[] {
    return Object.keys(storage).filter((name) => name.startsWith(this.#prefix))
  }

  #use<Value>(act: (storage: Storage) => Value): Value | undefined {
    try {
      return this.#persists ? act(window.localStorage) : undefined
    } catch {
      // Browsers refuse in many ways, and each means that memory has to do.
      return undefined
    }
  }
}

/** An idempotency key is unique only within its entity. */
export function idOf({ url, key }: Pick<Entry, 'url' | 'key'>): string {
  return `${url} ${key}`
}

function isEntry(value: unknown): value is Entry {
  if (!isObject(value)) return false
  const { key, url, options, sentAt, status, author } = value
  return (
    [key, url].every((field) => typeof field === 'string') &&
    [options, author].every(isObject) &&
    typeof sentAt === 'number' &&
    !Number.isNaN(new Date(sentAt).getTime()) &&
    (status === 'pending' || status === 'unsent')
  )
}

import { deferred } from '../../support/deferred.js'
import type { Writable } from '../../support/writable.js'
import type { StreamEvent } from '../../protocol/log/events.js'
import { Collection, Listeners, type Unsubscribe } from './collection.js'

/** A stream or a list, folded into collections and kept up to date. */
export interface Observation<Collections> {
  /** By name. One that has no rows yet is empty. */
  readonly collections: Collections
  /** How far it has read. */
  readonly offset: string
  /** `failed` is for good, and `error` says why. */
  readonly status: 'live' | 'reconnecting' | 'closed' | 'failed'
  readonly error?: Error
  /** Whether the timeline goes back further than what has been loaded. */
  readonly hasOlder: boolean
  /** Adds the page of the timeline before the oldest that has been loaded. */
  loadOlder(): Promise<void>
  /** Calls the listener after each change, with the events behind it if there are any. */
  subscribe(listener: (events: StreamEvent[]) => void): Unsubscribe
  close(): void
}

/** The writing side of an `Observation`, held by the stream or list reader that updates it. */
export class Feed<Collections> {
  readonly observation: Writable<Observation<Collections>>
  readonly #byName = new Map<string, Collection>()
  readonly #listeners = new Listeners<StreamEvent[]>()
  readonly #closing = new AbortController()
  readonly #ready = deferred<Observation<Collections>>()
  readonly signal = this.#closing.signal

  constructor() {
    this.observation = {
      collections: collectionsByName(this.#byName, (name) => this.collection(name)) as Collections,
      offset: '-1',
      status: 'live',
      hasOlder: false,
      loadOlder: async () => {},
      subscribe: (listener) => this.#listeners.add(listener),
      close: () => {
        if (this.observation.status !== 'failed') this.observation.status = 'closed'
        this.#closing.abort()
      },
    }
  }

  collection(name: string): Collection {
    const found = this.#byName.get(name) ?? new Collection()
    this.#byName.set(name, found)
    return found
  }

  /** Listeners run only here, after every collection has changed, so that a commit is seen whole. */
  publish(events: StreamEvent[] = []): void {
    if (this.signal.aborted) return
    for (const each of [...this.#byName.values()]) each.flush()
    this.#listeners.emit(events)
  }

  caughtUp(): void {
    this.#ready.resolve(this.observation)
  }

  readonly onConnection = (connected: boolean): void => {
    if (this.signal.aborted) return
    this.observation.status = connected ? 'live' : 'reconnecting'
    this.publish()
  }

  /** Resolves once `caughtUp` is called. `signal` aborts that wait, and has no effect afterwards. */
  async run(work: Promise<void>, signal?: AbortSignal): Promise<Observation<Collections>> {
    work.catch((error: Error) => {
      this.#ready.reject(error)
      if (this.signal.aborted) return
      Object.assign(this.observation, { error, status: 'failed' })
      this.publish()
      this.#closing.abort()
    })

    const giveUp = () => {
      this.#ready.reject(signal?.reason)
      this.observation.close()
    }
    if (signal?.aborted) giveUp()
    signal?.addEventListener('abort', giveUp)
    return this.#ready.promise.finally(() => signal?.removeEventListener('abort', giveUp))
  }
}

/** A collection exists from the first time that it is asked for, so it can be watched while empty. */
function collectionsByName(
  known: Map<string, Collection>,
  get: (name: string) => Collection,
): object {
  const isName = (name: string | symbol): name is string =>
    typeof name === 'string' && (known.has(name) || (name !== 'then' && name !== 'toJSON'))

  return new Proxy(
    {},
    {
      get: (_, name) => (isName(name) ? get(name) : undefined),
      has: (_, name) => typeof name === 'string' && known.has(name),
      ownKeys: () => [...known.keys()],
      getOwnPropertyDescriptor: (_, name) =>
        typeof name === 'string' && known.has(name)
          ? { value: get(name), enumerable: true, configurable: true }
          : undefined,
    },
  )
}

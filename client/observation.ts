import { deferred } from '../protocol/deferred.js'
import { collectionOf, type StreamEvent } from '../protocol/events.js'
import { Collection, Listeners, type Unsubscribe } from './collection.js'
import type { EventBatch, ReadOptions } from './stream.js'

/** A stream, folded into collections and kept up to date. */
export interface Observation<Collections> {
  /** By name. One that has no rows yet is empty. */
  readonly collections: Collections
  /** How far it has read. */
  readonly offset: string
  /** `failed` is for good, and `error` says why. */
  readonly status: 'live' | 'reconnecting' | 'closed' | 'failed'
  readonly error?: Error
  /** Calls the listener with each batch of events, and with none when the status changes. */
  subscribe(listener: (events: StreamEvent[]) => void): Unsubscribe
  close(): void
}

/** Resolves once the observation has caught up. */
export function observeStream<Collections>(
  read: (options: ReadOptions) => AsyncIterable<EventBatch>,
): Promise<Observation<Collections>> {
  const byName = new Map<string, Collection>()
  const listeners = new Listeners<StreamEvent[]>()
  const closing = new AbortController()
  const ready = deferred<Observation<Collections>>()

  function collection(name: string): Collection {
    const found = byName.get(name) ?? new Collection()
    byName.set(name, found)
    return found
  }

  const observation: {
    -readonly [Key in keyof Observation<Collections>]: Observation<Collections>[Key]
  } = {
    collections: collectionsByName(byName, collection) as Collections,
    offset: '-1',
    status: 'live',
    subscribe: (listener) => listeners.add(listener),
    close() {
      closing.abort()
      if (observation.status !== 'failed') observation.status = 'closed'
    },
  }

  function setStatus(status: Observation<Collections>['status']): void {
    if (closing.signal.aborted) return
    observation.status = status
    listeners.tell([])
  }

  async function follow(): Promise<void> {
    const onConnection = (connected: boolean) => setStatus(connected ? 'live' : 'reconnecting')
    for await (const { events, offset, upToDate } of read({
      signal: closing.signal,
      onConnection,
    })) {
      if (closing.signal.aborted) return
      // Every collection changes before any listener runs, so that a commit is seen whole.
      for (const event of events) collection(collectionOf(event)).set(event.key, event.value)
      observation.offset = offset
      for (const each of [...byName.values()]) each.flush()
      if (events.length > 0) listeners.tell(events)
      if (upToDate) ready.resolve(observation)
    }
  }

  follow().catch((error: Error) => {
    observation.error = error
    setStatus('failed')
    ready.reject(error)
  })
  return ready.promise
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

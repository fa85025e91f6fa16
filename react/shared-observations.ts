/** One observation for each source, however many components watch it. */
import type { AgentsClient, EntitySource, Observation, ObserveOptions } from '../client/index.js'
import { isTransient, backOff } from '../client/transport.js'

/** An observation as a component sees it. */
export interface Observed<View> {
  /** It is `null` until it has caught up. */
  view: View | null
  status: 'loading' | Observation<unknown>['status']
  /** Why it has failed. */
  error?: Error
}

/** The arguments of `client.observe`, as JSON. Equal ones share an observation. */
export type ObservationKey = string

export const loading: Observed<never> = { view: null, status: 'loading' }

const byClient = new WeakMap<AgentsClient, Map<ObservationKey, SharedObservation>>()

export function currentOf(
  client: AgentsClient,
  key: ObservationKey,
): Observed<Observation<unknown>> {
  return byClient.get(client)?.get(key)?.current ?? loading
}

/** The first listener opens the observation, and the last to leave closes it. */
export function watch(client: AgentsClient, key: ObservationKey, listener: () => void): () => void {
  const all = byClient.get(client) ?? new Map<ObservationKey, SharedObservation>()
  byClient.set(client, all)
  const shared = all.get(key) ?? new SharedObservation(client, key)
  all.set(key, shared)
  shared.listeners.add(listener)

  return () => {
    shared.listeners.delete(listener)
    // Closing is deferred, so that StrictMode or a replacing component can subscribe again first.
    queueMicrotask(() => {
      if (shared.listeners.size > 0 || all.get(key) !== shared) return
      all.delete(key)
      shared.close()
    })
  }
}

class SharedObservation {
  current: Observed<Observation<unknown>> = loading
  readonly listeners = new Set<() => void>()
  readonly #closing = new AbortController()

  constructor(client: AgentsClient, key: ObservationKey) {
    this.#open(client, key).catch((error: Error) =>
      this.#set({ view: null, status: 'failed', error }),
    )
  }

  close(): void {
    this.#closing.abort()
    this.current.view?.close()
  }

  /** Opens the observation, and retries for as long as the server is unreachable. */
  async #open(client: AgentsClient, key: ObservationKey): Promise<void> {
    // Any kind of source will do here. The type only picks an overload.
    const [source, options] = JSON.parse(key) as [EntitySource, ObserveOptions]
    const { signal } = this.#closing

    for (let failures = 0; ; failures++) {
      try {
        return this.#follow(await client.observe(source, { ...options, signal }))
      } catch (error) {
        if (!isTransient(error)) throw error
        await backOff(failures, signal)
      }
    }
  }

  #follow(view: Observation<unknown>): void {
    if (this.#closing.signal.aborted) return view.close()
    const update = () => {
      const { status, error } = view
      if (status !== this.current.status) this.#set({ view, status, error })
    }
    view.subscribe(update)
    update()
  }

  #set(current: Observed<Observation<unknown>>): void {
    this.current = current
    for (const listener of [...this.listeners]) listener()
  }
}

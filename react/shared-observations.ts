/** One observation for each source, however many components watch it. */
import type { AgentsClient, EntitySource, Observation, ObserveOptions } from '../client/index.js'
import { isPassing, pause } from '../client/transport.js'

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

const byClient = new WeakMap<AgentsClient, Map<ObservationKey, Shared>>()

export function currentOf(
  client: AgentsClient,
  key: ObservationKey,
): Observed<Observation<unknown>> {
  return byClient.get(client)?.get(key)?.current ?? loading
}

/** The first listener opens the observation, and the last to leave closes it. */
export function watch(client: AgentsClient, key: ObservationKey, listener: () => void): () => void {
  const all = byClient.get(client) ?? new Map<ObservationKey, Shared>()
  byClient.set(client, all)
  const shared = all.get(key) ?? new Shared(client, key)
  all.set(key, shared)
  shared.listeners.add(listener)

  return () => {
    shared.listeners.delete(listener)
    // StrictMode, or a component that takes this one's place, is back before this runs.
    queueMicrotask(() => {
      if (shared.listeners.size > 0 || all.get(key) !== shared) return
      all.delete(key)
      shared.close()
    })
  }
}

class Shared {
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

  /** A page waits for its server for as long as it takes. */
  async #open(client: AgentsClient, key: ObservationKey): Promise<void> {
    // Any kind of source will do here. The type only picks an overload.
    const [source, options] = JSON.parse(key) as [EntitySource, ObserveOptions]
    const { signal } = this.#closing

    for (let failures = 0; ; failures++) {
      try {
        return this.#follow(await client.observe(source, { ...options, signal }))
      } catch (error) {
        if (!isPassing(error)) throw error
        await pause(failures, signal)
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

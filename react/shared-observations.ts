/** One observation for each source, however many components watch it. */
import type { AgentsClient, EntitySource, Observation, ObserveOptions } from '../client/index.js'
import { isTransient, backOff } from '../client/transport.js'
import { hasCode } from '../protocol/errors.js'

/** An observation as a component sees it. */
export interface Observed<View> {
  /** It is `null` until it has caught up. */
  view: View | null
  status: 'loading' | Observation<unknown>['status']
  /** Why it has failed. */
  error?: Error
  /** The server has said that there is no such entity. */
  isMissing?: boolean
}

/** The arguments of `client.observe`, as JSON. Equal ones share an observation. */
export type ObservationKey = string

export const loading: Observed<never> = { view: null, status: 'loading' }
const missing: Observed<never> = { ...loading, isMissing: true }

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

/** Has the observations that found no entity at a URL look again, since a message may have made it. */
export function lookAgain(client: AgentsClient, url: string): void {
  for (const shared of byClient.get(client)?.values() ?? []) {
    if (shared.source.url === url && shared.current.isMissing) shared.open()
  }
}

class SharedObservation {
  current: Observed<Observation<unknown>> = loading
  readonly listeners = new Set<() => void>()
  /** Any kind of source will do here. The type only picks an overload. */
  readonly source: EntitySource
  readonly #options: ObserveOptions
  #closing?: AbortController

  constructor(
    private readonly client: AgentsClient,
    key: ObservationKey,
  ) {
    ;[this.source, this.#options] = JSON.parse(key) as [EntitySource, ObserveOptions]
    this.open()
  }

  /** Opens the observation afresh. */
  open(): void {
    this.close()
    const { signal } = (this.#closing = new AbortController())
    this.#connect(signal).catch((error: Error) => {
      const isMissing = hasCode(error, 'ENTITY_NOT_FOUND')
      if (!signal.aborted) this.#set({ view: null, status: 'failed', error, isMissing })
    })
  }

  close(): void {
    this.#closing?.abort()
    this.current.view?.close()
  }

  /** Retries for as long as the server is unreachable. */
  async #connect(signal: AbortSignal): Promise<void> {
    const onMissing = () => {
      if (this.current !== missing && !signal.aborted) this.#set(missing)
    }
    for (let failures = 0; ; failures++) {
      try {
        const view = await this.client.observe(this.source, { ...this.#options, signal, onMissing })
        return signal.aborted ? view.close() : this.#follow(view)
      } catch (error) {
        if (!isTransient(error)) throw error
        await backOff(failures, signal)
      }
    }
  }

  #follow(view: Observation<unknown>): void {
    const update = () => {
      const { status, error } = view
      const isMissing = hasCode(error, 'ENTITY_NOT_FOUND')
      // What the server has now does not go on from what was shown, so none of that is kept.
      if (hasCode(error, 'STREAM_GONE', 'INVALID_OFFSET') || (isMissing && this.#options.wait)) {
        this.#set(loading)
        this.open()
      } else if (status !== this.current.status || view !== this.current.view) {
        this.#set({ view, status, error, isMissing })
      }
    }
    view.subscribe(update)
    update()
  }

  #set(current: Observed<Observation<unknown>>): void {
    this.current = current
    for (const listener of [...this.listeners]) listener()
  }
}

import { useCallback, useContext, useSyncExternalStore } from 'react'
import { entity, type CollectionsAt, type EntityObservation } from '../client/index.js'
import { ClientContext, required } from './provider.js'
import { currentOf, loading, watch, type Observed } from './shared-observations.js'

export type { Observed }

/** How to open an entity. */
export interface EntityOptions {
  /** A number of wakes. The default is 50, and `Infinity` reads everything. */
  recent?: number
  /** Stays `loading`, with `isMissing`, until the entity exists. Otherwise a missing one is `failed`. */
  wait?: boolean
}

/** Observes any source while the component is mounted. Server-side rendering opens nothing. */
export function useObservation<View>(
  source: object | null | undefined,
  { recent, wait }: EntityOptions = {},
): Observed<View> {
  const provided = useContext(ClientContext)
  const client = source ? required(provided) : undefined
  // A schema only gives types, and JSON has no Infinity.
  const key = JSON.stringify([
    { ...source, schema: undefined },
    { recent: recent === Infinity ? Number.MAX_SAFE_INTEGER : recent, wait: wait || undefined },
  ])

  return useSyncExternalStore(
    useCallback((listener) => (client ? watch(client, key, listener) : () => {}), [client, key]),
    () => (client ? currentOf(client, key) : loading),
    () => loading,
  ) as Observed<View>
}

/**
 * Observes an entity. Components that name the same one share an observation. It renders again
 * when the status changes: for rows, pass the view's collections to `useCollection`.
 */
export function useEntity<Registry = unknown, Url extends string = string>(
  url: Url | null | undefined,
  options?: EntityOptions,
): Observed<EntityObservation<CollectionsAt<Registry, Url>>> {
  return useObservation(url ? entity(url) : null, options)
}

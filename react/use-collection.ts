import { useCallback, useSyncExternalStore } from 'react'
import {
  entity,
  type CollectionsOf,
  type DbSource,
  type EntitySource,
  type LiveCollection,
  type Observation,
  type Row,
  type Timeline,
  type TimelineName,
} from '../client/index.js'
import { useObservation } from './use-observation.js'

type Maybe<Value> = Value | null | undefined

type RowOf<Collection> = Collection extends LiveCollection<infer Item> ? Item : never

const noRows: never[] = []

/** The rows of a collection of an observation, oldest first. */
export function useCollection<Item>(collection: Maybe<LiveCollection<Item>>): Item[]
/** The rows of a collection of shared state. There are none until it has loaded. */
export function useCollection<State, Name extends keyof State & string>(
  source: Maybe<DbSource<State>>,
  name: Name,
): RowOf<CollectionsOf<State>[Name]>[]
/** The rows of a built-in collection of an entity. There are none until it has loaded. */
export function useCollection<Name extends TimelineName>(
  source: Maybe<string | EntitySource>,
  name: Name,
): Timeline[Name][]
/** The rows of a collection of an entity's state. There are none until it has loaded. */
export function useCollection<Item = Row>(
  source: Maybe<string | EntitySource | DbSource>,
  name: string,
): Item[]

export function useCollection(
  given: Maybe<string | EntitySource | DbSource | LiveCollection<unknown>>,
  name = '',
): unknown[] {
  const source = typeof given === 'string' ? entity(given) : given
  const isCollection = source && 'subscribeChanges' in source
  const { view } = useObservation<Observation<Record<string, LiveCollection>>>(
    isCollection ? null : source,
  )
  const collection = isCollection ? source : view?.collections[name]

  return useSyncExternalStore(
    useCallback((listener) => collection?.subscribeChanges(listener) ?? (() => {}), [collection]),
    () => collection?.toArray ?? noRows,
    () => noRows,
  )
}

/** The server's live lists. */
import {
  entities,
  entityTypes,
  requests,
  type AgentsClient,
  type EntityInfo,
  type LiveCollection,
  type Observation,
  type RequestInfo,
  type TypeInfo,
} from '../client/index.js'
import { useAgentsClient } from './provider.js'
import { useCollection } from './use-collection.js'
import { useObservation, type Observed } from './use-observation.js'

/** Its rows, under the list's name, and how its observation is doing. */
type List<Name extends string, Item> = Record<Name, Item[]> & Omit<Observed<never>, 'view'>

function useList<Item>(source: object | null, name: string) {
  const { view, ...rest } =
    useObservation<Observation<Record<string, LiveCollection<Item>>>>(source)
  return [useCollection(view?.collections[name]), rest] as const
}

/** The entities that match every given field. With `null`, nothing is observed. */
export function useEntities(
  query: Parameters<typeof entities>[0] | null = {},
): List<'entities', EntityInfo> {
  const [rows, rest] = useList<EntityInfo>(query && entities(query), 'members')
  return { entities: rows, ...rest }
}

/** The open requests, or those with another status. Those of an entity include its descendants'. */
export function useRequests(
  query: Parameters<typeof requests>[0] | null = {},
): List<'requests', RequestInfo> & Pick<AgentsClient, 'answer'> {
  const client = useAgentsClient()
  const [rows, rest] = useList<RequestInfo>(query && requests(query), 'requests')
  return { requests: rows, answer: (id, answer) => client.answer(id, answer), ...rest }
}

/** The entity types, with their schemas. */
export function useEntityTypes(): List<'types', TypeInfo> {
  const [types, rest] = useList<TypeInfo>(entityTypes(), 'types')
  return { types, ...rest }
}

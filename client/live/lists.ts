/** The live lists that a client can observe, besides `entities()`. */
import type { RequestStatus } from '../../protocol/api/requests.js'
import type { EntitiesSource } from '../../protocol/api/sources.js'

/** Requests, as something to observe. */
export interface RequestsSource {
  kind: 'requests'
  entity?: string
  status: RequestStatus | 'all'
}

/** The entity types, as something to observe. */
export interface TypesSource {
  kind: 'types'
}

export type ListSource = EntitiesSource | RequestsSource | TypesSource

/** Names the open requests, or those with another status. An entity's include its descendants'. */
export function requests({
  entity,
  status = 'open',
}: Partial<Omit<RequestsSource, 'kind'>> = {}): RequestsSource {
  return { kind: 'requests', entity, status }
}

/** Names the entity types of the server. */
export function entityTypes(): TypesSource {
  return { kind: 'types' }
}

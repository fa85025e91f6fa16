import type { EntityInfo, TypeInfo } from '../protocol/api/entities.js'
import { quote, WakelogError } from '../protocol/errors.js'
import type { RequestInfo } from '../protocol/api/requests.js'
import type { DbSource, EntitiesSource, EntitySource } from '../protocol/api/sources.js'
import { entityRoute } from '../protocol/api/urls.js'
import { createCalls, type Calls } from './calls.js'
import { sharedRoute } from './shared.js'
import type { LiveCollection } from './live/collection.js'
import { LiveReads, type Connection } from './live/connection.js'
import type { ListSource, RequestsSource, TypesSource } from './live/lists.js'
import type { Observation } from './live/observation.js'
import { observeStream, type ObserveOptions } from './live/observe-stream.js'
import { createRuns, type Runs } from './runs.js'
import { readStream, type EventBatch, type ReadOptions } from './live/stream.js'
import { Transport, type ClientOptions } from './transport.js'
import type { CollectionsAt, CollectionsOf } from './typed.js'

type LiveList<Name extends string, Item> = Observation<
  Record<Name, LiveCollection<Item & { key: string }>>
>

/** An observed entity. It knows its client, so that whoever holds it can also send. */
export interface EntityObservation<Collections> extends Observation<Collections> {
  readonly url: string
  readonly client: AgentsClient
}

/** Talks to a server. Give it `typeof registry`, and URLs decide the types of the rest. */
export interface AgentsClient<Registry = unknown> extends Calls<Registry> {
  /** How the one connection that all observations share is doing. */
  readonly connection: Connection
  /** One-off tasks, for workflows. */
  readonly runs: Runs
  /** @internal For the hooks' outbox, which must know who is calling. */
  readonly transport: Transport

  /** Resolves once it has caught up, and stays up to date until it is closed. */
  observe<Url extends string>(
    source: EntitySource<Url>,
    options?: ObserveOptions,
  ): Promise<EntityObservation<CollectionsAt<Registry, Url>>>
  observe<State>(
    source: DbSource<State>,
    options?: ObserveOptions,
  ): Promise<Observation<CollectionsOf<State>>>
  observe(
    source: EntitiesSource,
    options?: ObserveOptions,
  ): Promise<LiveList<'members', EntityInfo>>
  observe(
    source: RequestsSource,
    options?: ObserveOptions,
  ): Promise<LiveList<'requests', RequestInfo>>
  observe(source: TypesSource, options?: ObserveOptions): Promise<LiveList<'types', TypeInfo>>
  /** An entity's raw events, each once and in order. */
  events(url: string, options?: ReadOptions): AsyncGenerator<EventBatch>

  /**
   * Calls any route, such as `/health` or `/v1/stream/{path}`, with the client's credentials. It is
   * tried once, and gives the response whatever its status.
   */
  fetch(path: string, init?: RequestInit): Promise<Response>
}

/** Makes a client. It runs in Node and in browsers. */
export function createAgentsClient<Registry = unknown>(
  options: ClientOptions = {},
): AgentsClient<Registry> {
  const transport = new Transport(options)
  const reads = new LiveReads(transport)

  const client: AgentsClient<Registry> = {
    ...createCalls<Registry>(transport, options.identity),
    connection: reads,
    transport,
    runs: createRuns(transport),

    async observe(source: Observable, opening: ObserveOptions = {}) {
      const observation = await observe(reads, source, opening)
      if (source.kind === 'entity') Object.assign(observation, { url: source.url, client })
      return observation as EntityObservation<never>
    },
    events: (url, read = {}) => readStream(reads, { path: `${entityRoute(url)}/stream` }, read),

    fetch: (path, init) =>
      transport.fetch(path, { ...init, headers: Object.fromEntries(new Headers(init?.headers)) }),
  }
  return client
}

type Observable = EntitySource | DbSource | ListSource

async function observe(
  reads: LiveReads,
  source: Observable,
  options: ObserveOptions,
): Promise<Observation<never>> {
  switch (source?.kind) {
    case 'entity':
      return observeStream(reads, { path: entityRoute(source.url), isEntity: true }, options)
    case 'db':
      return observeStream(reads, sharedRoute(source.id, ''), options)
    case 'entities':
    case 'requests':
    case 'types':
      return (await import('./live/observe-list.js')).observeList(reads, source, options.signal)
    default: {
      const message = `A client cannot observe ${quote(source)}. Use entity(), db(), entities(), requests() or entityTypes().`
      throw new WakelogError('INVALID_VALUE', message)
    }
  }
}

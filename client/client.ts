import type {
  EntityInfo,
  EntityPage,
  EntityQuery,
  Outcome,
  SpawnOptions,
  TypeInfo,
} from '../protocol/entities.js'
import type { Row } from '../protocol/events.js'
import type { DbSource, EntitySource } from '../protocol/sources.js'
import { entityRoute } from '../protocol/urls.js'
import { createControls, type Controls } from './controls.js'
import { awaitOutcome, postMessage, type SendOptions, type WaitOptions } from './messages.js'
import { observeStream, type Observation } from './observation.js'
import { readStream, type EventBatch, type ReadOptions, type Route } from './stream.js'
import { Transport, type ClientOptions } from './transport.js'
import type {
  ArgsAt,
  CollectionsAt,
  CollectionsOf,
  MessageTypeAt,
  PayloadAt,
  ReplyAt,
} from './typed.js'

/** Talks to a server. Give it `typeof registry`, and URLs decide the types of the rest. */
export interface AgentsClient<Registry = unknown> extends Controls {
  readonly baseUrl: string

  /** Creates an entity. If it exists with the same arguments, nothing changes or is sent. */
  spawn<Url extends string>(
    url: Url,
    options?: SpawnOptions<
      ArgsAt<Registry, Url>,
      PayloadAt<Registry, Url, MessageTypeAt<Registry, Url>>
    >,
  ): Promise<EntityInfo & { created: boolean }>
  /** Resolves once the message is on disk. It is stored once, however often it has to be sent. */
  send<Url extends string, Type extends MessageTypeAt<Registry, Url>>(
    url: Url,
    payload?: NoInfer<PayloadAt<Registry, Url, Type>>,
    options?: SendOptions<Type>,
  ): Promise<{ id: string }>
  /** Sends a message and waits for its outcome. A failed handler is an outcome, not a rejection. */
  ask<Url extends string, Type extends MessageTypeAt<Registry, Url>>(
    url: Url,
    payload?: NoInfer<PayloadAt<Registry, Url, Type>>,
    options?: SendOptions<Type> & WaitOptions,
  ): Promise<Outcome<ReplyAt<Registry, Url>>>
  /** Waits for the outcome of a message that was sent before. */
  outcome<Url extends string>(
    url: Url,
    id: string,
    options?: WaitOptions,
  ): Promise<Outcome<ReplyAt<Registry, Url>>>

  /** Resolves once it has caught up, and stays up to date until it is closed. */
  observe<Url extends string>(
    source: EntitySource<Url>,
  ): Promise<Observation<CollectionsAt<Registry, Url>>>
  observe<State>(source: DbSource<State>): Promise<Observation<CollectionsOf<State>>>
  /** An entity's raw events, each once and in order. */
  events(url: string, options?: ReadOptions): AsyncGenerator<EventBatch>

  get(url: string): Promise<EntityInfo>
  /** An entity's collections as they stand, all of them or the named ones. */
  state(url: string, collections?: string[]): Promise<Record<string, Row[]>>
  /** One page of entities, most recently active first. */
  list(query?: EntityQuery): Promise<EntityPage>
  /** Stops an entity for good. With `purge`, erases it too and frees its id. */
  kill(url: string, options?: { purge?: boolean }): Promise<void>

  /** Creates shared state if it is missing. */
  mkdb(id: string): Promise<void>
  sharedState(id: string): Promise<Record<string, Row[]>>

  types(): Promise<TypeInfo[]>
  type(name: string): Promise<TypeInfo>
  deleteType(name: string): Promise<void>
}

/** Makes a client. It runs in Node and in browsers. */
export function createAgentsClient<Registry = unknown>(
  options: ClientOptions = {},
): AgentsClient<Registry> {
  const transport = new Transport(options)
  const from = options.identity
  const typeRoute = (name: string) => `/v1/types/${encodeURIComponent(name)}`
  const events = (url: string, read: ReadOptions = {}) =>
    readStream(transport, { path: `${entityRoute(url)}/stream` }, read)

  return {
    baseUrl: transport.baseUrl,
    ...createControls(transport),

    spawn: async (url, spawn) =>
      transport.json(entityRoute(url), { method: 'PUT', body: { from, ...spawn } }),
    send: async (url, payload, send) => postMessage(transport, url, payload, { from, ...send }),
    ask: (url, payload, ask = {}) =>
      awaitOutcome(
        transport,
        url,
        (wait) => postMessage(transport, url, payload, { from, ...ask }, wait),
        ask,
      ),
    outcome: (url, id, wait = {}) => awaitOutcome(transport, url, id, wait),

    observe: (source: EntitySource | DbSource) =>
      observeStream<never>((read) =>
        source.kind === 'db'
          ? readStream(transport, sharedRoute(source.id, '/stream'), read)
          : events(source.url, read),
      ),
    events,

    get: async (url) => transport.json(entityRoute(url)),
    state: async (url, collections) =>
      transport.json(`${entityRoute(url)}/state`, {
        query: { collections: collections?.join(',') },
      }),
    list({ tags = {}, ...query } = {}) {
      const tag = Object.entries(tags).map(([key, value]) => `${key}=${value}`)
      return transport.json('/v1/entities', { query: { ...query, tag } })
    },
    async kill(url, { purge = false } = {}) {
      // A second purge could erase a new entity that has taken the id.
      await transport.json(entityRoute(url), {
        method: 'DELETE',
        query: { purge: String(purge) },
        once: purge,
      })
    },

    async mkdb(id) {
      const { path, query } = sharedRoute(id, '')
      await transport.json(path, { method: 'PUT', query })
    },
    sharedState(id) {
      const { path, query } = sharedRoute(id, '/state')
      return transport.json(path, { query })
    },

    types: async () => (await transport.json<{ types: TypeInfo[] }>('/v1/types')).types,
    type: (name) => transport.json(typeRoute(name)),
    async deleteType(name) {
      await transport.json(typeRoute(name), { method: 'DELETE' })
    },
  }
}

/** Dots would be folded out of a path, and a lone surrogate cannot be escaped in one. */
function sharedRoute(id: string, rest: string): Route {
  const fitsInPath = !/^\.{0,2}$|\p{Cs}/u.test(id)
  if (fitsInPath) return { path: `/v1/shared/${encodeURIComponent(id)}${rest}` }
  return { path: `/v1/shared/-${rest}`, query: { id: JSON.stringify(id) } }
}

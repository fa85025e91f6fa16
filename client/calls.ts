/** The client's request-and-response methods. Live reads are in `live/`. */
import type {
  EntityCount,
  EntityInfo,
  EntityPage,
  EntityQuery,
  Outcome,
  SpawnOptions,
  TypeInfo,
} from '../protocol/api/entities.js'
import type { Row } from '../protocol/log/events.js'
import { entityRoute } from '../protocol/api/urls.js'
import { createControls, type Controls } from './controls.js'
import { createMcpControls, type McpControls } from './mcp.js'
import { awaitOutcome, postMessage, type SendOptions, type WaitOptions } from './messages.js'
import { createSharedMethods, type SharedMethods } from './shared.js'
import { createStorageMethods, type StorageMethods } from './storage.js'
import { createTokenMethods, type TokenMethods } from './tokens.js'
import type { Transport } from './transport.js'
import type { ArgsAt, MessageTypeAt, PayloadAt, ReplyAt } from './typed.js'

export interface Calls<Registry = unknown>
  extends Controls, McpControls, TokenMethods, SharedMethods, StorageMethods {
  readonly baseUrl: string
  /** The sender of its messages. */
  readonly identity?: string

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

  get(url: string): Promise<EntityInfo>
  /** An entity's collections as they stand, all of them or the named ones. */
  state(url: string, collections?: string[]): Promise<Record<string, Row[]>>
  /** One page of entities, most recently active first. */
  list(query?: EntityQuery): Promise<EntityPage>
  /** How many entities each type has, and how many of them are running, waiting or paused. */
  counts(): Promise<EntityCount[]>
  /** Stops an entity for good. With `purge`, erases it too and frees its id. */
  kill(url: string, options?: { purge?: boolean }): Promise<void>

  types(): Promise<TypeInfo[]>
  type(name: string): Promise<TypeInfo>
  deleteType(name: string): Promise<void>
}

export function createCalls<Registry>(transport: Transport, from?: string): Calls<Registry> {
  const typeRoute = (name: string) => `/v1/types/${encodeURIComponent(name)}`

  return {
    baseUrl: transport.baseUrl,
    identity: from,
    ...createControls(transport),
    ...createMcpControls(transport),
    ...createTokenMethods(transport),
    ...createSharedMethods(transport),
    ...createStorageMethods(transport),

    spawn: async (url, spawn) =>
      transport.json(entityRoute(url), { method: 'PUT', body: { from, ...spawn } }),
    send: async (url, payload, send) => postMessage(transport, url, payload, { from, ...send }),
    ask(url, payload, ask = {}) {
      const post = (wait: number) =>
        postMessage<never>(transport, url, payload, { from, ...ask }, wait)
      return awaitOutcome(transport, url, post, ask)
    },
    outcome: (url, id, wait = {}) => awaitOutcome(transport, url, id, wait),

    get: async (url) => transport.json(entityRoute(url)),
    state: async (url, collections) =>
      transport.json(`${entityRoute(url)}/state`, {
        query: { collections: collections?.join(',') },
      }),
    counts: async () => (await transport.json<{ counts: EntityCount[] }>('/v1/counts')).counts,
    list({ tags = {}, roots, ...query } = {}) {
      const tag = Object.entries(tags).map(([key, value]) => `${key}=${value}`)
      return transport.json('/v1/entities', { query: { ...query, tag, roots: roots?.toString() } })
    },
    async kill(url, { purge = false } = {}) {
      const query = { purge: String(purge) }
      // A second purge could erase a new entity that has taken the id.
      await transport.json(entityRoute(url), { method: 'DELETE', query, once: purge })
    },

    types: async () => (await transport.json<{ types: TypeInfo[] }>('/v1/types')).types,
    type: (name) => transport.json(typeRoute(name)),
    async deleteType(name) {
      await transport.json(typeRoute(name), { method: 'DELETE' })
    },
  }
}

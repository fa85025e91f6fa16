import type { EntityInfo, Tags } from '../protocol/api/entities.js'
import type { WakeCondition } from '../protocol/api/conditions.js'
import { entityName } from '../protocol/api/urls.js'
import { createAgentsClient } from './client.js'
import type { ClientOptions } from './transport.js'

/** An entity, with its URL and type under the names that this client uses. */
export type RuntimeEntityInfo = EntityInfo & { entityUrl: string; entityType: string }

/** The client in the form of Electric Agents: each method takes one object. */
export interface RuntimeServerClient {
  spawnEntity(options: {
    type: string
    id: string
    args?: object
    initialMessage?: unknown
    tags?: Tags
    parentUrl?: string
    /** When it wakes its parent, or another subscriber. */
    wake?: WakeCondition | { subscriberUrl: string; condition: WakeCondition }
  }): Promise<RuntimeEntityInfo>
  getEntityInfo(url: string): Promise<RuntimeEntityInfo>
  deleteEntity(url: string): Promise<void>
  sendEntityMessage(options: {
    targetUrl: string
    payload?: unknown
    from?: string
    type?: string
    afterMs?: number
  }): Promise<{ id: string }>
  registerWake(options: {
    subscriberUrl: string
    sourceUrl: string
    condition: WakeCondition
  }): Promise<void>
  upsertCronSchedule(options: {
    entityUrl: string
    id: string
    expression: string
    timezone?: string
    payload?: unknown
  }): Promise<void>
  /** Sends the payload at `fireAt`, to the entity itself unless there is a `targetUrl`. */
  upsertFutureSendSchedule(options: {
    entityUrl: string
    id: string
    fireAt: string | number | Date
    payload?: unknown
    targetUrl?: string
    messageType?: string
  }): Promise<void>
  deleteSchedule(options: { entityUrl: string; id: string }): Promise<void>
  ensureSharedStateStream(id: string): Promise<void>
  setTag(url: string, key: string, value: string): Promise<void>
  removeTag(url: string, key: string): Promise<void>
}

/** A thin layer over `createAgentsClient`. */
export function createRuntimeServerClient(options: ClientOptions = {}): RuntimeServerClient {
  const client = createAgentsClient(options)
  const named = (info: EntityInfo) => ({ ...info, entityUrl: info.url, entityType: info.type })

  return {
    async spawnEntity({ type, id, parentUrl: parent, wake, ...rest }) {
      const { url } = entityName(type, id)
      const { subscriberUrl, condition } =
        typeof wake === 'object' && 'condition' in wake
          ? wake
          : { subscriberUrl: parent, condition: wake }
      const wakesParent = subscriberUrl === parent
      // A subscription may come before its source exists, so nothing is missed.
      if (!wakesParent && subscriberUrl && condition)
        await client.subscribe(subscriberUrl, url, condition)
      return named(
        await client.spawn(url, { ...rest, parent, wake: wakesParent ? condition : undefined }),
      )
    },
    getEntityInfo: async (url) => named(await client.get(url)),
    deleteEntity: (url) => client.kill(url),
    sendEntityMessage: ({ targetUrl, payload, ...rest }) => client.send(targetUrl, payload, rest),
    registerWake: ({ subscriberUrl, sourceUrl, condition }) =>
      client.subscribe(subscriberUrl, sourceUrl, condition),
    upsertCronSchedule: ({ entityUrl, id, expression, timezone, payload }) =>
      client.schedule(entityUrl, id, { cron: expression, timezone, payload }),
    upsertFutureSendSchedule({ entityUrl, id, fireAt: at, payload, ...message }) {
      const { targetUrl: url = entityUrl, messageType: type } = message
      return client.schedule(entityUrl, id, { at, payload, send: { url, type } })
    },
    deleteSchedule: ({ entityUrl, id }) => client.unschedule(entityUrl, id),
    ensureSharedStateStream: (id) => client.mkdb(id),
    setTag: async (url, key, value) => void (await client.setTag(url, key, value)),
    removeTag: async (url, key) => void (await client.removeTag(url, key)),
  }
}

import type { Failure } from '../errors.js'
import type { Json, JsonObject } from '../../support/json.js'
import type { WakeCondition } from './conditions.js'
import type { Claims } from './identity.js'

export const entityStatuses = ['idle', 'running', 'waiting', 'paused', 'stopped'] as const

/** What an entity is doing. */
export type EntityStatus = (typeof entityStatuses)[number]

/** Labels on an entity, by which it can be found. */
export type Tags = Record<string, string>

/** An entity, as the server describes it. */
export interface EntityInfo {
  url: string
  type: string
  status: EntityStatus
  args: JsonObject
  tags: Tags
  /** The URL of the entity that spawned it. */
  parent: string | null
  /** It has spawned some, which may have been erased since. A live list leaves this out. */
  hasChildren?: boolean
  /** Retention has folded this many of its first events. A live list leaves this out. */
  trimmedTo?: number
  /** The subject that spawned it, or its root. */
  owner?: string
  /** Wakes that have not been taken up yet. */
  queued: number
  /** The id of the last wake that failed, even if a retry has mended it since. */
  lastFailed?: string
  /** Why it is paused, and what to do, if the runtime paused it. */
  pausedBy?: Failure
  /** The limits whose permits it is waiting for. */
  limitedBy?: AwaitedLimit[]
  createdAt: string
  lastActiveAt: string
}

/** A key of a `limit` that an entity is queued for. */
export interface AwaitedLimit {
  key: string
  shared: boolean
  /** When it began to wait. */
  since: string
}

/** Which entities to list. Every given field must match. */
export interface EntityQuery {
  type?: string
  status?: EntityStatus
  parent?: string
  /** A subject. */
  owner?: string
  tags?: Tags
  /** Only those with no parent that the caller can reach. */
  roots?: boolean
  /** Words, each of which must be in the URL, the status or a tag, written as `key=value`. */
  search?: string
  /** Whose latest comes first. The default is `activity`. */
  order?: 'activity' | 'creation'
  /** From the page before. */
  cursor?: string
  limit?: number
}

/** One page of entities, most recently active first. `cursor` is null on the last. */
export interface EntityPage {
  entities: EntityInfo[]
  cursor: string | null
}

/** How many entities a type has, and how many of them are neither idle nor stopped. */
export interface EntityCount {
  type: string
  entities: number
  running: number
  waiting: number
  paused: number
}

/** How an entity starts. */
export interface SpawnOptions<Args = unknown, Payload = unknown> {
  args?: Args
  tags?: Tags
  /** Stored in the same commit as the entity, and handled in place of `entity_created`. */
  initialMessage?: Payload
  /** The message type of `initialMessage`. */
  initialMessageType?: string
  /** Readable as `ctx.secrets`. Never in a stream, never returned. */
  secrets?: Record<string, string>
  /** The URL of an entity to make its parent. */
  parent?: string
  /** The subject to own it, in place of the caller. It takes the scope `admin`. */
  owner?: { subject: string; claims?: Claims }
  /** When it wakes that parent. */
  wake?: WakeCondition
  /** The priority of all its wakes, but for messages that have their own. Higher goes first. */
  priority?: number
}

/** How far a message has come. */
export type OutcomeStatus = 'queued' | 'running' | 'waiting' | 'completed' | 'failed' | 'cancelled'

/** What became of a message. */
export interface Outcome<Result = Json> {
  id: string
  status: OutcomeStatus
  /** The handler's reply. */
  result?: Result
  /** The text of the wake's last run. */
  text?: string
  error?: Failure
}

export function isFinal(status: OutcomeStatus): boolean {
  return status === 'completed' || status === 'failed' || status === 'cancelled'
}

/** An entity type, with its schemas as JSON Schema. */
export interface TypeInfo {
  name: string
  description?: string
  creationSchema?: JsonObject
  inboxSchemas: Record<string, JsonObject>
  outputSchemas: Record<string, JsonObject>
  state: Record<string, { type: string; primaryKey: string; schema?: JsonObject }>
}

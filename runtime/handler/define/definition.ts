import type { Principal } from '../../../protocol/api/identity.js'
import type { Duration } from '../../../support/durations.js'
import type { Row, StreamEvent } from '../../../protocol/log/events.js'
import type { RetryPolicy } from '../../../support/retry.js'
import type { Infer, InferInput, Schema } from '../../../protocol/schema.js'
import type { WakePayload } from '../../../protocol/log/wakes.js'
import type { Tags } from '../../../protocol/api/entities.js'
import type { LimitOptions } from '../../../protocol/work/permits.js'
import type { RuledDefinition } from './rules.js'

/** A value that no schema describes. It is `any`, so that code without schemas needs no casts. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Untyped = any

/** One collection of state. */
export interface CollectionDefinition {
  /** Every row that is written must fit it. */
  schema?: Schema
  /** The type of its events. The default is `state:<name>`. */
  type?: string
  /** The field that holds a row's key. The default is `key`. */
  primaryKey?: string
}

/** Collections by name. */
export type StateDefinition = Record<string, CollectionDefinition>

/** Schemas by message type. */
export type Schemas = Record<string, Schema>

/** The row of a collection. */
export type RowOf<Collection> = Collection extends { schema: infer Given }
  ? Infer<Given, Row>
  : Record<string, Untyped>

/** The row of a collection as it is written, before its schema fills in defaults. */
export type InputRowOf<Collection> = Collection extends { schema: infer Given }
  ? InferInput<Given, Row>
  : Record<string, Untyped>

/** Rows by key. Reads give copies. */
export interface ReadCollection<Item> {
  get(key: string | number): Item | undefined
  has(key: string | number): boolean
  /** Every row, oldest first. */
  readonly toArray: Item[]
  readonly size: number
}

/** A collection that a handler can write. Writes show in its own reads at once. */
export interface StateCollection<Item, Input = Item> extends ReadCollection<Item> {
  /** Throws if the key is taken. */
  insert(row: Input): void
  upsert(row: Input): void
  /** Changes a row through a draft of it. The function may run again, so it must be pure. */
  update(key: string | number, updater: (draft: Item) => unknown): void
  delete(key: string | number): void
}

/** The collections of a state definition. */
export type StateOf<State> = {
  -readonly [Name in keyof State]: StateCollection<RowOf<State[Name]>, InputRowOf<State[Name]>>
}

interface WakeFields {
  /** For a message, its sender. Otherwise what caused the wake. */
  source: string
  /** Who sent the message or asked for the spawn, if that was a caller with a subject or claims. */
  principal?: Principal
  /** The events behind the wake are those from `fromOffset` up to `toOffset`. */
  fromOffset: number
  toOffset: number
  eventCount: number
}

type MessageWake<Inbox> = [keyof Inbox] extends [never]
  ? { type: 'message_received'; summary: string; payload: Untyped }
  : {
      [Type in keyof Inbox]: {
        type: 'message_received'
        summary: Type
        payload: Infer<Inbox[Type]>
      }
    }[keyof Inbox]

/** Why a handler is called. For a message, `summary` is the message type. */
export type Wake<Inbox = Record<never, never>> = WakeFields &
  (
    | { type: 'entity_created'; summary: undefined; payload: undefined }
    | MessageWake<Inbox>
    | { type: 'wake'; summary: undefined; payload: WakePayload }
  )

/** An event behind a wake. */
export type WakeCauseEvent = Pick<StreamEvent, 'type' | 'key' | 'value'> & {
  headers: Pick<StreamEvent['headers'], 'operation'>
}

/** What a definition's earlier version may have of its own. */
export const previousFields = [
  'handler',
  'state',
  'actions',
  'creationSchema',
  'inboxSchemas',
  'outputSchemas',
] as const
type PreviousField = (typeof previousFields)[number]

/** The limit of a type's wakes, or a function that gives each entity's. It may give none. */
export type WakeLimit<Args = Untyped> =
  | LimitOptions
  | ((entity: { args: Args; tags: Tags; owner?: Principal }) => LimitOptions | undefined)

/** What this folder needs of an `EntityDefinition`, whose `ctx` also has the agent's members. */
export interface Definition extends RuledDefinition {
  description?: string
  state?: StateDefinition
  creationSchema?: Schema
  inboxSchemas?: Schemas
  outputSchemas?: Schemas
  toolTypes?: unknown
  retry?: RetryPolicy
  concurrency?: number
  limit?: WakeLimit
  version?: number
  retain?: Duration
  strictReplay?: boolean
  previous?: Record<number, Pick<Definition, PreviousField>>
  actions?(collections: StateOf<StateDefinition>): unknown
  migrate?(ctx: object, from: number): unknown
  handler(ctx: object, wake: Wake<Schemas>): unknown
}

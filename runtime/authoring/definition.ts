import type { Infer, Schema } from '../../protocol/schema.js'
import type { Duration } from '../../support/durations.js'
import type { RetryPolicy } from '../../support/retry.js'
import type {
  Schemas,
  StateDefinition,
  StateOf,
  Untyped,
  Wake,
  WakeLimit,
} from '../handler/define/definition.js'
import type { Answering, PublicOptions } from '../handler/define/rules.js'
import type { HandlerContext } from './context.js'

/** The spawn arguments that a schema describes. */
type ArgsOf<Creation> = Creation extends Schema ? Infer<Creation> : Record<string, Untyped>

/** What `migrate` works with. It makes one commit, so it has no steps and no waits. */
export type MigrationContext<State, Args> = Omit<
  HandlerContext<State, Args>,
  'step' | 'delay' | 'ask' | 'request' | 'onCancel' | 'agent' | 'useAgent'
>

/** The code of an earlier version of a type. What it leaves out is as in the definition. */
export interface PreviousDefinition {
  state?: StateDefinition
  creationSchema?: Schema
  inboxSchemas?: Schemas
  outputSchemas?: Schemas
  actions?(collections: Untyped): unknown
  handler(ctx: HandlerContext<Untyped, Untyped>, wake: Wake): unknown
}

/** An entity type. */
export interface EntityDefinition<
  State = Untyped,
  Creation = Untyped,
  Inbox = Untyped,
  Actions = Untyped,
  Reply = unknown,
  Tools = Untyped,
> {
  /** Shown by `agents types`. */
  description?: string
  state?: State
  /** What the spawn arguments must fit. */
  creationSchema?: Creation
  /** What payloads must fit, by message type. With these, any other message type is refused. */
  inboxSchemas?: Inbox
  /** What replies must fit, by message type. */
  outputSchemas?: Schemas
  /** The tools that its agent is given, so that a client's tool calls are typed. It gives it none. */
  toolTypes?: Tools
  /** Named operations on the state, offered as `ctx.actions`. */
  actions?(collections: StateOf<State>): Actions
  /** For a handler that throws. The default is one attempt. */
  retry?: RetryPolicy
  /** How many entities of the type run at once in each workspace. */
  concurrency?: number
  /** Bounds its wakes by a key, such as the tenant in its tags, together with all else of that key. */
  limit?: WakeLimit<ArgsOf<NoInfer<Creation>>>
  /** The version of the state's shape. The default is 1. */
  version?: number
  /** Brings the state of an entity at an older version forward, once, before its next wake. */
  migrate?(ctx: MigrationContext<NoInfer<State>, ArgsOf<NoInfer<Creation>>>, from: number): unknown
  /** Earlier versions, by number. A wake that began under one ends on that code, before `migrate`. */
  previous?: Record<number, PreviousDefinition>
  /** Pauses the entity if a replay differs at all, where the default only warns. */
  strictReplay?: boolean
  /** How long timeline events, and stopped entities, are kept. The default is for ever. */
  retain?: Duration
  /** Lets end users spawn it, and see the public view of their own. An object shows them more. */
  public?: boolean | PublicOptions<keyof NoInfer<State> & string>
  /** Says who may give which answer to its requests, and to its descendants'. The operator always may. */
  mayAnswer?(answering: Answering): boolean | Promise<boolean>
  /** Called once for each wake. What it returns is the reply. */
  handler(
    ctx: HandlerContext<NoInfer<State>, ArgsOf<NoInfer<Creation>>, NoInfer<Actions>>,
    wake: Wake<NoInfer<Inbox>>,
  ): Reply
}

/** A definition as the runtime handles it, with its particular types forgotten. */
export type AnyDefinition = EntityDefinition<StateDefinition, Schema, Schemas, unknown>

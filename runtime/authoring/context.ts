import type { Duration } from '../../support/durations.js'
import type { Tags } from '../../protocol/api/entities.js'
import type { StreamEvent } from '../../protocol/log/events.js'
import type { Json } from '../../support/json.js'
import type { RetryPolicy } from '../../support/retry.js'
import type { When } from '../../protocol/api/schedules.js'
import type {
  CronSource,
  DbSource,
  EntitiesSource,
  EntitySource,
  Source,
  StreamSource,
} from '../../protocol/api/sources.js'
import type { WakeCondition } from '../../protocol/api/conditions.js'
import type { Timeline } from '../../protocol/log/timeline.js'
import type { Member } from '../../protocol/work/claims.js'
import type { AgentMembers } from '../agent/members.js'
import type { AgentTool } from '../agent/tools/tool.js'
import type {
  InputRowOf,
  ReadCollection,
  RowOf,
  StateDefinition,
  StateOf,
  Untyped,
  WakeCauseEvent,
} from '../handler/define/definition.js'
import type { EntityHandle } from '../handler/context/entity-handle.js'
import type { RecordedRun } from '../handler/context/recorded-runs.js'
import type { SharedHandle } from '../handler/context/shared.js'
import type { StreamHandle } from '../handler/context/stream-handle.js'

/** A value after it has been through JSON: a date is a string. */
export type Stored<Value> = Value extends { toJSON(): infer Converted }
  ? Converted
  : Value extends Json
    ? Value
    : Value extends object
      ? { [Key in keyof Value]: Stored<Value[Key]> }
      : Value

/** What the code of a step is given. */
export interface StepContext {
  /** The same for every attempt at this step, and for no other. Pass it to outside services. */
  idempotencyKey: string
  /** Fires when the wake is cancelled, and at the timeout of this step or of what it is inside. */
  signal: AbortSignal
}

/** The built-in collections, with their recent rows. */
export type TimelineCollections = { [Name in keyof Timeline]: ReadCollection<Timeline[Name]> }

type Named<State, Verb extends string> = `${keyof State & string}_${Verb}`

/** State and timeline in the long form. */
export interface EntityDb<State> {
  collections: TimelineCollections & StateOf<State>
  actions: {
    [Name in keyof State as Named<Pick<State, Name>, 'insert'>]: (input: {
      row: InputRowOf<State[Name]>
    }) => void
  } & {
    [Name in keyof State as Named<Pick<State, Name>, 'update'>]: (input: {
      key: string | number
      updater: (draft: RowOf<State[Name]>) => unknown
    }) => void
  } & Record<Named<State, 'delete'>, (input: { key: string | number }) => void>
}

/** How a step is run. */
export interface StepOptions {
  retry?: RetryPolicy
  /** An attempt that takes longer fails with `TIMEOUT`, and its signal fires. */
  timeout?: Duration
}

/** How an entity sends a message. */
export interface SendOptions {
  type?: string
  /** Delivers it later. */
  afterMs?: Duration
}

/** How a child starts. */
export interface ChildOptions {
  initialMessage?: unknown
  initialMessageType?: string
  /** When the child wakes this entity. */
  wake?: WakeCondition
  tags?: Tags
  /** Its `ctx.secrets`. They are in no stream. */
  secrets?: Record<string, string>
  /** With `false`, the handle on an existing child does not load its `db`. */
  observe?: boolean
}

/** The entities that a tag query found. */
export interface MembersHandle {
  members: ReadCollection<Member>
  db: { collections: { members: ReadCollection<Member> } }
}

interface Observing {
  /** With none, the source is only read. */
  wake?: WakeCondition
}

/** How entities work together. */
export interface Coordination {
  /** Sends a message with the next commit. If the target refuses it, this entity gets an error row. */
  send(url: string, payload?: unknown, options?: SendOptions): void
  /** Sends a message and waits durably for the reply. It rejects if the handler there fails. */
  ask<Reply = Untyped>(url: string, payload?: unknown, options?: { type?: string }): Promise<Reply>
  /** Waits durably for an answer from outside: its `result`, or `{ approved, reason }`. */
  request<Answer = Untyped>(
    kind: string,
    payload?: unknown,
    options?: { timeout?: Duration },
  ): Promise<Answer>

  /** Creates a child with the next commit. For an existing child of this entity, it only gives the handle. */
  spawn(type: string, id: string, args?: object, options?: ChildOptions): Promise<EntityHandle>

  /** Reads a source, and with `wake`, subscribes to it. Declaring the same again changes nothing. */
  observe(source: EntitySource, options?: Observing): Promise<EntityHandle>
  observe<State>(source: DbSource<State>, options?: Observing): Promise<SharedHandle<State>>
  observe(source: EntitiesSource, options?: Observing): Promise<MembersHandle>
  observe(source: CronSource, options?: Observing): Promise<{ id: string }>
  observe<Message = Json | Uint8Array>(
    source: StreamSource,
    options?: Observing,
  ): Promise<StreamHandle<Message>>
  unobserve(source: Source): void
  /** Creates shared state if it is missing. */
  mkdb<const State extends StateDefinition>(id: string, schema: State): SharedHandle<State>

  /** Wakes this entity at a time, or again and again. Declaring the same again does not postpone it. */
  schedule(id: string, when: When, payload?: unknown): void
  unschedule(id: string): void
}

/** What a handler works with. Its effects are collected, and commit together. */
export interface HandlerContext<
  State = StateDefinition,
  Args = Record<string, Untyped>,
  Actions = Untyped,
>
  extends Coordination, AgentMembers {
  /** `/type/id` */
  readonly entityUrl: string
  readonly entityType: string
  /** The tenant that the entity belongs to. */
  readonly workspace: string
  /** How many ancestors the entity has. */
  readonly depth: number
  /** The spawn arguments. */
  readonly args: Args
  readonly tags: Readonly<Tags>
  /** Values given at spawn, which are in no stream. */
  readonly secrets: Readonly<Record<string, string>>
  /** The events behind this wake. */
  readonly events: WakeCauseEvent[]
  /** Fires when the wake is cancelled. */
  readonly signal: AbortSignal
  /** True until some work of the handler has been committed, and the same on that wake's replays. */
  readonly firstWake: boolean

  readonly state: StateOf<State>
  readonly actions: Actions
  readonly db: EntityDb<State>

  /** The host's tools for an agent: those that manage the entity's schedules. */
  readonly electricTools: AgentTool[]
  /** A page of the entity's own events, oldest first. `before` is where the page before it ends. */
  history(options?: {
    before?: number
    limit?: number
  }): Promise<{ events: StreamEvent[]; before?: number }>
  /** Begins a run with no model, for those who wait for runs. */
  recordRun(): RecordedRun

  setTag(key: string, value: string): void
  removeTag(key: string): void
  /** Says that the wake needs nothing more. Returning does the same. */
  sleep(): void
  /** Ends the entity for good when this wake ends. */
  stop(reason?: string): void

  /** Does outside work once. Its result is journaled, and a replay gets that without running it. */
  step<Value>(
    name: string,
    code: (step: StepContext) => Value,
    options?: StepOptions,
  ): Promise<Stored<Awaited<Value>>>
  /** Waits durably: it holds no memory and survives restarts. */
  delay(duration: Duration): Promise<void>
}

import type { Duration } from '../../protocol/durations.js'
import type { Tags } from '../../protocol/entities.js'
import type { RetryPolicy } from '../../protocol/retry.js'
import type { Timeline } from '../../protocol/timeline.js'
import type { AgentMembers } from '../agent/members.js'
import type {
  InputRowOf,
  ReadCollection,
  RowOf,
  StateDefinition,
  StateOf,
  Untyped,
  WakeCauseEvent,
} from './definition.js'

/** A value after it has been through JSON: a date is a string. */
export type Stored<Value> = Value extends { toJSON(): infer Converted }
  ? Converted
  : Value extends object
    ? { [Key in keyof Value]: Stored<Value[Key]> }
    : Value

/** What the code of a step is given. */
export interface StepContext {
  /** The same for every attempt at this step, and for no other. Pass it to outside services. */
  idempotencyKey: string
  /** Fires when the wake is cancelled. */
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

/** What a handler works with. Its effects are collected, and commit together. */
export interface HandlerContext<
  State = StateDefinition,
  Args = Record<string, Untyped>,
  Actions = Untyped,
> extends AgentMembers {
  /** `/type/id` */
  readonly entityUrl: string
  readonly entityType: string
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

  /** Sends a message with the next commit. If the target refuses it, this entity gets an error row. */
  send(url: string, payload?: unknown, options?: { type?: string }): void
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
    options?: { retry?: RetryPolicy },
  ): Promise<Stored<Awaited<Value>>>
  /** Waits durably: it holds no memory and survives restarts. */
  delay(duration: Duration): Promise<void>
}

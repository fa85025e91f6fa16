/** `ctx` as users know it. handler/context builds the core of it, and agent/members.ts the rest. */
import type { Tags } from '../../protocol/api/entities.js'
import type { Principal } from '../../protocol/api/identity.js'
import type { StreamEvent } from '../../protocol/log/events.js'
import type { Duration } from '../../support/durations.js'
import type { Json } from '../../support/json.js'
import type { AgentMembers } from '../agent/members.js'
import type { AgentTool } from '../agent/tools/tool.js'
import type { Coordination } from '../handler/context/coordination.js'
import type { Determinism } from '../handler/context/determinism.js'
import type { RecordedRun } from '../handler/context/recorded-runs.js'
import type { EntityDb } from '../handler/context/state.js'
import type {
  StateDefinition,
  StateOf,
  Untyped,
  WakeCauseEvent,
} from '../handler/define/definition.js'
import type { StepContext } from '../handler/journal/step-work.js'
import type { StepOptions } from '../handler/journal/steps.js'

/** A value after it has been through JSON: a date is a string. */
export type Stored<Value> = Value extends { toJSON(): infer Converted }
  ? Converted
  : Value extends Json
    ? Value
    : Value extends object
      ? { [Key in keyof Value]: Stored<Value[Key]> }
      : Value

/** What a handler works with. Its effects are collected, and commit together. */
export interface HandlerContext<
  State = StateDefinition,
  Args = Record<string, Untyped>,
  Actions = Untyped,
>
  extends Coordination, Determinism, AgentMembers {
  /** `/type/id` */
  readonly entityUrl: string
  readonly entityType: string
  /** The tenant that the entity belongs to. */
  readonly workspace: string
  /** The subject that spawned the entity or its root, with the claims that they had then. */
  readonly owner: Principal | undefined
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
  /** Sets the tag `title`, which lists show. It is made one line, and cut if it is too long. */
  setTitle(text: string): void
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
  /**
   * Adds a clean-up, which runs if the wake is cancelled or the entity is killed, and may make steps.
   * The last added runs first. It gives a function that withdraws it.
   */
  onCancel(cleanup: () => unknown): () => void
}

/** What passes between the engine and whatever runs a handler: a claim out, commits back. */
import type { Appends } from '../log/appends.js'
import type { EntityStatus, Tags } from '../api/entities.js'
import type { Failure } from '../errors.js'
import type { Change, Row, StreamEvent } from '../log/events.js'
import type { Json, JsonObject } from '../../support/json.js'
import type { Schedule } from '../api/schedules.js'
import type { Condition, Source } from '../api/sources.js'
import type { View } from '../log/view.js'
import type { Cause } from '../log/wakes.js'

/** A thrown value, kept so that a replay throws the same. */
export interface RecordedError {
  name: string
  message: string
  /** Its other fields, such as `code` and `status`. */
  fields: JsonObject
}

/** How a step or a wait ended. */
export type Result = { value?: Json } | { error: RecordedError }

/** One line of the journal. With no result, it says that the call has begun. */
export interface Entry {
  /** The path of the call: `/step:charge#0/wait:delay#0`. */
  key: string
  result?: Result
  /** For a failed step, the calls inside it that a retry must make again. */
  blame?: string[]
}

export interface Checkpoint {
  entries: Entry[]
  /**
   * How many effects it committed from each scope that it covers. `beside` says that some came from
   * code that ran beside its calls, which a replay may have to wait for.
   */
  effects: Record<string, { count: number; beside?: true }>
  /** What was spawned, and what was read from outside the entity, by key. */
  notes?: Record<string, Json>
  /** Milliseconds that plain code took since the checkpoint before. */
  pace?: number
  /** Made in the middle of a replay, so it has no place in the order. */
  outOfTurn?: true
  /** Failed calls that a retry makes again. */
  rerun?: string[]
  /** The end of the stream once it was committed. */
  offset: number
}

export interface Child {
  url: string
  args: JsonObject
  tags: Tags
  secrets?: Record<string, string>
  message?: { payload: Json; type?: string }
  inherited?: JsonObject
}

export interface SharedWrite extends Omit<Change, 'operation'> {
  kind: 'shared'
  id: string
  /** The key must be free. */
  claims?: boolean
  /** Makes the row from the one that is current when it commits, so that no update is lost. */
  redo?: (current: Row) => Row
  /** The row that `redo` made `value` from. */
  base?: Row
  /** The holder of the turn that it is written in, if one was booked. */
  holder?: string
}

/** A time in which nobody but its holder writes to some shared state. */
export interface Turn {
  holder: string
  from: number
  until: number
}

/** Something that a handler did, to take effect with its next commit. */
export type Effect =
  | { kind: 'change'; change: Change }
  | { kind: 'send'; url: string; payload: Json; type?: string; afterMs?: number }
  | { kind: 'spawn'; child: Child }
  /** The engine adds `since`: where the source ended when the handler first read it. */
  | {
      kind: 'observe'
      source: Exclude<Source, { kind: 'cron' }>
      condition: Condition
      since?: number
    }
  | { kind: 'unobserve'; name: string }
  | { kind: 'mkdb'; id: string }
  | SharedWrite
  | { kind: 'schedule'; schedule: Schedule }
  | { kind: 'unschedule'; id: string }
  | { kind: 'cancel'; url: string }
  /** Takes a steering message into this wake. */
  | { kind: 'steer'; id: string }
  | { kind: 'migrated'; version: number }
  | { kind: 'stop'; reason: string }

/** What a durable wait is for. */
export type Wait =
  | { for: 'time'; milliseconds: number }
  /** Sends a message, and settles with the reply. */
  | { for: 'reply'; url: string; payload: Json; type?: string }
  /** Settles, with the texts of its runs, once an entity has handled what this one has sent it. */
  | { for: 'runs'; url: string }
  /** Settles with the answer as it was posted. Edited `args` in it must fit `argsSchema`. */
  | { for: 'request'; kind: string; payload: Json; timeoutMs?: number; argsSchema?: JsonObject }

interface Fault {
  error: Failure
  /** The timeline has an error row for it already. */
  recorded?: boolean
}

export type Ending =
  | { status: 'completed'; result?: Json; text?: string }
  | (Fault & { status: 'failed'; text?: string; rerun: string[] })
  /** The wake stays first in its mailbox, and is taken up again after the pause. */
  | (Fault & { status: 'retrying'; rerun: string[]; afterMs: number })
  /** The wake stays first in its mailbox, and the entity is paused. */
  | (Fault & { status: 'stuck' })

export interface Commit {
  effects: Effect[]
  checkpoint?: Omit<Checkpoint, 'offset'>
  /** Waits that begin with this commit. */
  waits?: { key: string; wait: Wait }[]
  /** Waits whose results are in this commit's checkpoint. */
  taken?: string[]
  /** True when the handler can do nothing more until a wait settles. */
  parked?: boolean
}

/** One wake, with all that is needed to run it or to continue it. */
export interface Claim {
  workspace: string
  url: string
  type: string
  /** Differs between entities that have had the same URL. */
  uid: string
  secrets: Record<string, string>
  /** What its parent's agent passed down when it spawned it. */
  inherited?: JsonObject
  /** The version of the type that the entity's state is at. */
  version: number
  /** How many ancestors the entity has. */
  depth: number
  wakeId: string
  cause: Cause
  /** The span that caused the wake, as a W3C `traceparent`. */
  trace?: string
  /** The place in the stream of the event behind the wake. */
  causeOffset: number
  firstWake: boolean
  /** Attempts that have thrown so far. */
  failures: number
  journal: Checkpoint[]
  /** The waits that have begun and have no result in the journal yet, in the order they settled. */
  waits: { key: string; result?: Result }[]
}

/** Another stream at one moment. */
export interface Glimpse {
  offset: number
  collections: ReadonlyMap<string, ReadonlyMap<string, Row>>
  entity?: { status: EntityStatus; parent?: string }
}

/** An entity that a tag query has found. */
export type Member = { key: string; url: string; type: string; status: EntityStatus; tags: Tags }

/** A handler's line to the engine, for one wake. */
export interface Session {
  readonly claim: Claim
  /** The stream as of the wake's start. The journal folds it forward. */
  readonly view: View
  /** Resolves to the end of the stream once the commit is durable. Commits apply in call order. */
  commit(commit: Commit): Promise<number>
  /** The wake's last commit. It resolves before it is durable, so that the next wake can start. */
  finish(effects: Effect[], ending: Ending): Promise<void>
  /** The events from the view's offset up to the given one. */
  read(offset: number): Promise<StreamEvent[]>
  /** Up to `limit` of the entity's own events before an offset, and where they begin if there are more. */
  history(before: number, limit: number): Promise<{ events: StreamEvent[]; before?: number }>
  /** An entity or shared state as it is now, with its rows or without. */
  look(path: string, options?: { rows?: boolean }): Promise<Glimpse | undefined>
  members(tags: Tags): Promise<Member[]>
  /** Puts a text in the server's storage. Gives its reference, or nothing if it could not. */
  saveText(text: string): Promise<string | undefined>
  readFile(reference: string, encoding: 'utf8' | 'base64'): Promise<string | undefined>
  /** A page of a general stream. */
  readStream(path: string, offset: string): Promise<Appends>
  /** Throws unless the child's type exists and accepts its arguments and its first message. Gives the message's type. */
  checkChild(child: Child): Promise<string | undefined>
  /** Paths to look at before the handler is called. What is added stays for the wake's next call. */
  readonly preload: Set<string>
}

/** A session as the engine gives it, with what it takes to carry it to another process. */
export interface EngineSession extends Session {
  /** Resolves once all that the claim and the view rest on is durable. */
  durable(): Promise<void>
  bookTurn(sharedIds: string[], holder: string, milliseconds: number): Promise<Turn>
}

/** A handler at work, as the engine holds it. */
export interface Execution {
  /** Resolves when the wake has ended or the handler has been let go. */
  readonly done: Promise<void>
  settle(key: string, result: Result): void
  /** Lets the handler go at once. With a reason, its signal fires. */
  abandon(reason?: Error): void
  /** Lets the handler go as soon as that would cut no step off. */
  drain(): void
}

/** A type is known by its name and its workspace. An entity's record will do, and so will a claim. */
export interface TypeRef {
  workspace: string
  type: string
}

/** The entity types of a server, as the engine needs them. */
export interface Handlers {
  /** Awaited before the engine takes up any work. */
  load?(): Promise<void>
  /** Whether this node can run the type now. */
  has(type: TypeRef): boolean
  /** An entity has work that this node cannot run. Once it can, `engine.takeUp()` is called. */
  want?(type: TypeRef): void
  /** How many entities of the type may run at once. */
  concurrency(type: TypeRef): number
  /** How many this node has room for. The rest wait without a slot, and hold up no other type. */
  room?(type: TypeRef): number
  version(type: TypeRef): number
  /** How long the timeline, and a stopped entity, are kept. */
  retainMs(type: TypeRef): number | undefined
  /** Throws unless the type exists. */
  checkType(type: TypeRef): void
  /** Throws unless the type exists and accepts the arguments. */
  checkArgs(type: TypeRef, args: JsonObject): Promise<void>
  /** Throws unless the type accepts the message. Gives the message's type. */
  checkMessage(type: TypeRef, messageType: string | undefined, payload: Json): Promise<string>
  run(session: EngineSession): Execution
}

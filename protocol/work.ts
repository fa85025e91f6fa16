/** What passes between the engine and whatever runs a handler: a claim out, commits back. */
import type { Failure } from './errors.js'
import type { Change, StreamEvent } from './events.js'
import type { Json, JsonObject } from './json.js'
import type { View } from './view.js'
import type { Cause } from './wakes.js'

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
  /** How many effects it committed from each scope that it covers. */
  effects: Record<string, number>
  /** Milliseconds that plain code took since the checkpoint before. */
  pace?: number
  /** Made in the middle of a replay, so it has no place in the order. */
  outOfTurn?: true
  /** Failed calls that a retry makes again. */
  rerun?: string[]
  /** The end of the stream once it was committed. */
  offset: number
}

/** Something that a handler did, to take effect with its next commit. */
export type Effect =
  | { kind: 'change'; change: Change }
  | { kind: 'send'; url: string; payload: Json; type?: string }
  | { kind: 'stop'; reason: string }

/** What a durable wait is for. */
export type Wait = { for: 'time'; milliseconds: number }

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
  wakeId: string
  cause: Cause
  /** The place in the stream of the event behind the wake. */
  causeOffset: number
  firstWake: boolean
  /** Attempts that have thrown so far. */
  failures: number
  journal: Checkpoint[]
  /** The waits that have begun and have no result in the journal yet, in the order they settled. */
  waits: { key: string; result?: Result }[]
}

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

/** The entity types of a server, as the engine needs them. */
export interface Handlers {
  has(type: string): boolean
  /** How many entities of the type may run at once. */
  concurrency(type: string): number
  /** Throws unless the type exists. */
  checkType(type: string): void
  /** Throws unless the type exists and accepts the arguments. */
  checkArgs(type: string, args: JsonObject): Promise<void>
  /** Throws unless the type accepts the message. Gives the message's type. */
  checkMessage(type: string, messageType: string | undefined, payload: Json): Promise<string>
  run(session: Session): Execution
}

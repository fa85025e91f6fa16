/** What a handler sends back to the engine: checkpoints, effects, waits and its ending. */
import type { Json, JsonObject } from '../../support/json.js'
import type { Tags } from '../api/entities.js'
import type { Schedule } from '../api/schedules.js'
import type { Source } from '../api/sources.js'
import type { Condition } from '../api/conditions.js'
import type { Failure } from '../errors.js'
import type { Change, Row } from '../log/events.js'
import type { WaitingRow } from '../log/wakes.js'
import type { PermitChange } from './permits.js'

export const LONGEST_STACK = 4000
export const LONGEST_STEP_NAME = 100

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
  /** Of a `ctx.step`: a hash of its function's source. This and the rest are in a first entry only. */
  source?: string
  /** Of an agent's run: a hash of its input. */
  input?: string
  /** Of a wait that the user's code began: what it is for. */
  asked?: Fields
  /** Of a call made after another had failed: its lines and columns in the code. */
  site?: string
  /** It was made after a plain await or beside another call, so a replay may make it late. */
  loose?: true
  /** It was made after a plain await, beside a step that nothing but their order tells from it. */
  raced?: true
}

/** A JSON value, flattened: the text of each field, or a hash of it, by its path. */
export type Fields = Record<string, string>

/**
 * What a replay knows a committed effect by: its kind and target, a hash of its value, and its
 * anchor. That is the next call of the same tick; else '' if no plain await came before it.
 */
export type Mark = [what: string, digest: string, anchor?: string]

export interface Checkpoint {
  entries: Entry[]
  /**
   * The effects that it committed from each scope that it covers. `beside` says that some came from
   * code that ran beside its calls. Format 1 has no `marks`. `draws` counts the scope's ids and
   * random numbers so far.
   */
  effects: Record<string, { count: number; beside?: true; marks?: Mark[]; draws?: number }>
  /** A hash of the name of the code that made it. */
  build?: string
  /** The time, for `ctx.now()`. Format 1 has none, and nor does a checkpoint of the engine's own. */
  at?: number
  /** The `input` of each run that has no entry yet, but has its first one inside it here. */
  inputs?: Record<string, string>
  /** It migrated the state, which a replay must see from the start. */
  migrated?: true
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
  priority?: number
}

export interface SharedWrite extends Omit<Change, 'operation'> {
  kind: 'shared'
  id: string
  /** True for an insert, whose key must be free. */
  claims?: boolean
  /** For an update, the row that `value` was made from. The commit conflicts if that has changed. */
  base?: Row
  /** The updater, to make `value` from another row. It never crosses a wire or runs in the writer. */
  redo?: (current: Row) => Row
}

/** Something that a handler did, to take effect with its next commit. */
export type Effect =
  | { kind: 'change'; change: Change }
  | { kind: 'send'; url: string; payload: Json; type?: string; afterMs?: number; priority?: number }
  | { kind: 'spawn'; child: Child }
  /** The engine adds `since`: where the source ended when the handler first read it. */
  | {
      kind: 'observe'
      source: Exclude<Source, { kind: 'cron' }>
      condition: Condition
      since?: number
    }
  | { kind: 'unobserve'; name: string }
  | { kind: 'mkdb'; id: string; retainMs?: number; personal?: true }
  | SharedWrite
  | { kind: 'schedule'; schedule: Schedule }
  | { kind: 'unschedule'; id: string }
  | { kind: 'cancel'; url: string }
  /** Takes a steering message into this wake. */
  | { kind: 'steer'; id: string }
  /** Opens a request that no handler waits for. Its answer, or its expiry, is a wake. */
  | { kind: 'request'; request: NewRequest; row: WaitingRow }
  | { kind: 'migrated'; version: number }
  | { kind: 'stop'; reason: string }

/** What a durable wait is for. */
export type Wait =
  | { for: 'time'; milliseconds: number }
  /** Sends a message, and settles with the reply. */
  | { for: 'reply'; url: string; payload: Json; type?: string; priority?: number }
  /** Settles, with the texts of its runs, once an entity has handled what this one has sent it. */
  | { for: 'runs'; url: string }
  /** Settles with the answer as it was posted. */
  | ({ for: 'request' } & NewRequest)

export interface NewRequest {
  kind: string
  payload: Json
  timeoutMs?: number
  /** Edited `args` in the answer must fit it. */
  argsSchema?: JsonObject
}

interface Fault {
  error: Failure
  /** The timeline has an error row for it already. */
  recorded?: boolean
}

export type Ending =
  | { status: 'completed'; result?: Json; text?: string }
  | (Fault & { status: 'failed'; text?: string; stack?: string; rerun: string[] })
  /** The wake stays first in its mailbox, and is taken up again after the pause. */
  | (Fault & { status: 'retrying'; rerun: string[]; afterMs: number })
  /** The wake stays first in its mailbox, and the entity is paused. */
  | (Fault & { status: 'stuck' })

/** A `ctx.step` that has ended. It is for people to read, and no replay depends on it. */
export type StepTime = [name: string, start: number, milliseconds: number, failed?: true]

export interface Commit {
  effects: Effect[]
  checkpoint?: Omit<Checkpoint, 'offset'>
  /** Waits that begin with this commit. */
  waits?: { key: string; wait: Wait }[]
  /** Waits whose results are in this commit's checkpoint. */
  taken?: string[]
  permits?: PermitChange[]
  steps?: StepTime[]
  /** The keys of all the clean-ups that a cancel would now have to run, if those have changed. */
  cleanups?: string[]
  /** True when the handler can do nothing more until a wait settles. */
  parked?: boolean
}

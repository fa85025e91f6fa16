/** What the store keeps besides events. All of it is written in the transaction of those events. */
import type { EntityStatus, Outcome, Tags } from '../../protocol/entities.js'
import type { JsonObject } from '../../protocol/json.js'
import type { Snapshot } from '../../protocol/view.js'
import type { Cause } from '../../protocol/wakes.js'
import type { Checkpoint, Result, Wait } from '../../protocol/work.js'

/** How callers name a stream. An entity's path is its URL. */
export interface Address {
  workspace: string
  path: string
}

interface StreamFields extends Address {
  /** Never used again, not even after a purge. */
  id: number
  /** The number of events. */
  head: number
  createdAt: number
  lastActiveAt: number
}

export interface EntityRecord extends StreamFields {
  kind: 'entity'
  type: string
  uid: string
  status: EntityStatus
  tags: Tags
  hasSecrets?: boolean
  /** The URL of the parent. */
  parent?: string
  /** The mailbox is the wakes numbered from `first` up to `next`, some of which may be gone. */
  first: number
  next: number
  pending: number
  pendingBytes: number
  /** The first wake has made a commit. */
  begun?: boolean
  /** The first wake can do nothing until a wait settles. */
  parked?: boolean
  /** How many waits have settled, ever. It shows whether a handler that parks has missed one. */
  settled: number
  paused?: boolean
  stopped?: boolean
  /** Some work of a handler has been committed. */
  worked?: boolean
}

export type StreamRecord = EntityRecord

/** A wake in a mailbox. */
export interface StoredWake {
  id: string
  cause: Cause
  /** The place in the stream of the event behind it, once that is written. */
  causeOffset?: number
  bytes: number
  /** Where the stream ended before its first commit. */
  begunAt?: number
  /** The offset that its handler started from, fixed by the first checkpoint. */
  start?: number
  firstWake?: boolean
  /** The number of its commits, by which a repeated one is recognised. */
  commits: number
  committedAt?: number
  checkpoints: number
  failures: number
  /** Its handler has asked to stop the entity, for this reason, once the wake ends. */
  stop?: string
  /** It has had waits, which its end must clear. */
  hasWaits?: boolean
  /** It is pausing between attempts. */
  backingOff?: boolean
}

export interface StoredOutcome extends Outcome {
  /** The wake's number in its mailbox. */
  number: number
  /** What a retry of a failed wake starts from. */
  failed?: { wake: StoredWake; journal: Checkpoint[] }
}

/** Something armed by an entity, which goes off at a time or on a change. */
export type Trigger = { dueAt?: number } & (
  { kind: 'wait'; wait: Wait; result?: Result; order?: number } | { kind: 'backoff' }
)

/** What an entity was given at spawn. Apart from its record, which every wake rewrites. */
export interface Origin {
  args: JsonObject
  secrets: Record<string, string>
}

/** The tables whose rows belong to a stream, with the value of each. */
export interface Tables {
  mailbox: StoredWake
  outcomes: StoredOutcome
  journal: Checkpoint
  triggers: Trigger
  origins: Origin
  snapshots: Snapshot
}

export type TableName = keyof Tables

/** The key in a table that has one row for each stream. */
export const ONLY = ''

export interface Keyed<Value> {
  stream: number
  key: string
  value: Value
}

/** The events that one transaction added to one stream, as lines of JSON. */
export interface Chunk {
  from: number
  to: number
  lines: string
}

/** The rows that belong to a stream. All are written in the transaction of its events. */
import type { Claims, Principal } from '../../../protocol/api/identity.js'
import type { JsonObject } from '../../../support/json.js'
import type { RequestInfo } from '../../../protocol/api/requests.js'
import type { Summary } from '../../../protocol/log/endings.js'
import type { Snapshot } from '../../../protocol/log/view.js'
import type { WaitingRow } from '../../../protocol/log/wakes.js'
import type { Checkpoint, Result } from '../../../protocol/work/commits.js'
import type { Sealed } from '../keyring.js'
import type { Trigger } from './triggers.js'
import type { StoredFailure, StoredOutcome, StoredWake } from './wakes.js'

/** The summary of some work of a wake's, kept for those who wait for it or observe it. */
export interface Report extends Summary {
  /** Who sent the wake's message. */
  from?: string
  /** Where the stream ended at the time. */
  offset: number
}

/** What an erased child's parent gets if it waits for it. Its key is the child's URL. */
export interface KeptResult {
  result: Result
  /** Where the parent's stream ended at the time. */
  offset: number
}

export interface StoredRequest extends RequestInfo {
  workspace: string
  /** The entity's owner. */
  subject?: string
  /** The entity and its ancestors, under each of which it is listed. */
  lineage: string[]
  /** The key of its trigger. */
  waitKey: string
  argsSchema?: JsonObject
  /** Set if no wake waits for it. */
  background?: { row: WaitingRow; principal?: Principal }
  /** It has had a `Reminder`. */
  notifies?: true
}

/** What an entity was given at spawn. It is kept out of the record, which every wake rewrites. */
export interface Origin {
  args: JsonObject
  /** Its owner's. */
  claims?: Claims
  secrets: Sealed<Record<string, string>>
  inherited?: JsonObject
}

/** The tables whose rows belong to a stream, with the value of each. */
export interface Tables {
  mailbox: StoredWake
  outcomes: StoredOutcome
  failures: StoredFailure
  journal: Checkpoint
  triggers: Trigger
  reports: Report
  requests: StoredRequest
  origins: Origin
  snapshots: Snapshot
  /** Each kind of stream gives them its own shape. An entity's are `KeptResult`s. */
  entries: object
}

export const tableNames = [
  'mailbox',
  'outcomes',
  'failures',
  'journal',
  'triggers',
  'reports',
  'requests',
  'origins',
  'snapshots',
  'entries',
] as const

export type TableName = (typeof tableNames)[number]

/** The key in a table that has one row for each stream. */
export const ONLY = ''

export interface Keyed<Value> {
  stream: number
  key: string
  value: Value
}

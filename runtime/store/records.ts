/** What the store keeps besides events. All of it is written in the transaction of those events. */
import type { EntityStatus, Outcome, Tags } from '../../protocol/api/entities.js'
import type { FailureInfo } from '../../protocol/api/failures.js'
import type { Claims, Identity, Principal } from '../../protocol/api/identity.js'
import type { Failure } from '../../protocol/errors.js'
import type { Json, JsonObject } from '../../support/json.js'
import type { RequestInfo } from '../../protocol/api/requests.js'
import type { Schedule } from '../../protocol/api/schedules.js'
import type { Condition } from '../../protocol/api/conditions.js'
import type { Summary } from '../../protocol/log/endings.js'
import type { Snapshot } from '../../protocol/log/view.js'
import type { Cause, WaitingRow, WakePayload } from '../../protocol/log/wakes.js'
import type { Checkpoint, Result, StepTime } from '../../protocol/work/commits.js'
import type { Sealed } from './keyring.js'
import type { LimitState, LimitTrigger, Permit } from './limit-records.js'

/** How callers name a stream. An entity's path is its URL. */
export interface Address {
  workspace: string
  path: string
}

/** What a command or a query is about, and who asks. With no caller, it is the server itself. */
export interface Target extends Address {
  caller?: Identity
}

interface StreamFields extends Address {
  /** Never used again, not even after a purge. */
  id: number
  /** The number of events. */
  head: number
  createdAt: number
  lastActiveAt: number
  /** Who owns it. This never changes. */
  subject?: string
  /** Some entity has subscribed to it. */
  watched?: boolean
  /** Retention has dropped timeline events before this offset. */
  trimmedTo?: number
  /** A retention trigger is armed. */
  retaining?: boolean
}

export interface SharedRecord extends StreamFields {
  kind: 'shared'
  /** Reservations: times in which only the entity whose uid is `holder` may write. */
  turns?: { holder: string; from: number; until: number }[]
  /** How long its history is kept. */
  retainMs?: number
}

/** A fork that is still being copied. No caller can name it. */
export interface StagedRecord extends StreamFields {
  kind: 'staged'
}

/** One map of the catalog. It has no events, only `entries`. */
interface CatalogRecord extends StreamFields {
  kind: 'catalog'
}

/** It has no events. Its `entries` are the subject's secrets. */
export interface SubjectRecord extends StreamFields {
  kind: 'subject'
  name: string
  erasing?: boolean
}

/** An uploaded file on a server with no bucket. Its events are its parts. */
export interface FileRecord extends StreamFields {
  kind: 'file'
  mimeType: string
  size: number
  /** What it counts for in its owner's quota. */
  charged: number
  /** Its last part has been stored. */
  isWhole?: boolean
}

/** What one subject's files take of the store. It has no events, and goes with the last file. */
interface QuotaRecord extends StreamFields {
  kind: 'quota'
  bytes: number
}

export interface EntityRecord extends StreamFields {
  kind: 'entity'
  type: string
  uid: string
  /** This and the other read-only fields are written by the engine's `transition` alone. */
  readonly status: EntityStatus
  tags: Tags
  version: number
  /** True if it was spawned with secrets, claims or an inherited policy. If not, a claim skips that read. */
  hasEndowment?: boolean
  /** The URL of the parent. */
  parent?: string
  /** In place of `parent`, once that has been erased. */
  formerParent?: string
  /** In a cluster, the node that is running it. */
  owner?: string
  /** How many ancestors it has. */
  depth: number
  hasChildren?: boolean
  /** In an entity with no parent: those below it that still take work. Format 1 counted none. */
  descendants?: number
  /** While it has either, no wake of it is claimed. `awaitsSweep`: one is on its way to it. */
  sweep?: Sweep
  awaitsSweep?: boolean
  /** The mailbox is the wakes numbered from `first` up to `next`, some of which may be gone. */
  first: number
  next: number
  pending: number
  pendingBytes: number
  /** The messages that it has accepted for later, and their size. */
  delayed?: number
  delayedBytes?: number
  /** The mailbox numbers of the latest steering messages, some of which may be gone. */
  steers?: number[]
  /** Where the stream ended after the last rewind. */
  rewoundAt?: number
  /** How often a failed wake has been queued again. */
  retries?: number
  /** The highest priority in the mailbox, unless that is 0. */
  priority?: number
  /** How that will fall as the mailbox empties: each level, and the last wake that it holds for. */
  priorities?: (readonly [level: number, last: number])[]
  /** The priority that it was spawned with, which its wakes have unless they bring their own. */
  spawnPriority?: number
  /** The first wake has made a commit, or goes on with the journal of a cancelled one. */
  readonly begun?: boolean
  /** Where that wake's runs have written. A clean-up wake, or one begun in format 1, has none. */
  runRanges?: { from: number; to: number; pendingBytes: number }[]
  /** The number of the last wake that its parent has asked for. */
  lastFromParent?: number
  /** How many commits its handlers have made in mid-wake, and where the last one ended. */
  commits?: number
  committedAt?: number
  /** The first wake can do nothing until a wait settles. */
  readonly parked?: boolean
  /** How many of its waits have ever settled. A handler that has heard of fewer must not park. */
  settled: number
  /** How many of its waits are queued for a permit. */
  queuedPermits?: number
  readonly paused?: boolean
  /** Why it is paused, if the runtime paused it. */
  pausedBy?: Failure
  /** It has been killed, and stops once its mailbox is empty. With `purging` it is erased then. */
  readonly stopping?: boolean
  purging?: boolean
  readonly stopped?: boolean
  /** A handler has committed some work, so `firstWake` is false from now on. */
  worked?: boolean
  /** The number of rows that it has put in `reports`. */
  reports?: number
  /** It has had `entries`: the results of children that retention has erased. */
  keepsResults?: boolean
  /** The id of the last wake that ended, and of the last one that failed. */
  lastEnded?: string
  lastFailed?: string
  /** Where the stream ended after the last wake that completed with a run's text. */
  answeredAt?: number
}

/** A stop, kill or cancel that is under way in an entity, and how far it has come. */
export interface Sweep {
  /** The URL of the entity at which it began. */
  root: string
  /** Ends the current wake of each descendant, but not that of the `caller`, which asked for it. */
  cancel?: { of: string; caller?: number }
  /** Stops each descendant, and with `purge` erases it. */
  kill?: boolean
  purge?: boolean
  /** Until the entity's own triggers and wakes are gone: why it stops, and the next to go. */
  stop?: { reason: string; afterTrigger?: string; wake: number }
  /** The id of the last child that it has reached, and whether it is still at work in that one. */
  after: number
  inChild?: boolean
}

/** A stream that callers write themselves. Its `entries` say how far each producer has come. */
export interface GeneralRecord extends StreamFields {
  kind: 'general'
  contentType: string
  /** The number of appends, with those that it inherits. */
  length: number
  /** For a fork, the streams whose appends come before its own, and where each part ends. */
  inherited: { stream: number; end: number }[]
  /** Where it was forked from. `depth` counts the generations of forks. */
  source?: { stream: number; place: number; subOffset: number }
  depth: number
  /** How many streams are forks of it. Until there are none, deleting it only marks it. */
  forks: number
  deleted?: boolean
  closed?: boolean
  /** The last `Stream-Seq`. */
  seq?: string
  /** It expires after `ttl` seconds unused, or at `expiresAt`. `deadline` is the resulting time. */
  ttl?: number
  expiresAt?: string
  deadline?: number
}

export interface LimitRecord extends StreamFields, LimitState {}

export type StreamRecord =
  | EntityRecord
  | SharedRecord
  | CatalogRecord
  | GeneralRecord
  | StagedRecord
  | LimitRecord
  | SubjectRecord
  | FileRecord
  | QuotaRecord

/** Another entity's wait, which settles when the wake that lists it ends. */
export interface Waiter {
  stream: number
  wakeId: string
  key: string
}

export interface Message {
  /** The idempotency key, if the sender gave one. */
  id?: string
  from: string
  sentBy?: string
  principal?: Principal
  messageType: string
  payload: Json
  mode?: 'steer'
  priority?: number
}

/** A wake in a mailbox. */
export interface StoredWake {
  id: string
  cause: Cause
  /** The offset of its inbox or `wakes` event, once that is written. */
  causeOffset?: number
  /** The span that caused it. */
  trace?: string
  /** Higher goes first among entities that wait for a slot or a permit. The default is 0. */
  priority?: number
  bytes: number
  /** Set once it has an outcome event. Retention keeps the events from this offset on for it. */
  begunAt?: number
  /** The offset that its handler started from, fixed by the first checkpoint. */
  start?: number
  firstWake?: boolean
  /** When it was first claimed, fixed by its first commit. */
  startedAt?: number
  checkpoints: number
  /** How many checkpoints it had when an operator accepted that a replay of them differs. */
  accepted?: number
  failures: number
  /** How often it has been queued again after it had ended as failed. */
  retries?: number
  steps?: StepTimes
  /** Its handler has asked to stop the entity, for this reason, once the wake ends. */
  stop?: string
  /** It has had waits, which its end must clear. */
  hasWaits?: boolean
  /** A row that waits for this wake, until its handler closes it. If not, the wake's end does. */
  row?: WaitingRow
  /** It is waiting out the backoff between two attempts. */
  backingOff?: boolean
  waiters?: Waiter[]
  /** Steering messages that share its outcome. */
  joined?: string[]
  /** For a wake that is retried, the journal that it failed with. */
  earlier?: Checkpoint[]
  /** The version of the state that those checkpoints were made on. Its claim drops a current one. */
  journalVersion?: number
  /** Replies to its asks that are not in the journal that it failed with, by sender and wait. */
  replies?: Record<string, Result>
  /** How often the process has died while running its code. */
  crashes?: number
  suspicion?: Suspicion
  /** The keys of the clean-ups that a cancel would have to run. */
  cleanups?: string[]
  /** Only in a clean-up wake: the cancelled wake, and what that left. */
  cancelled?: { id: string; checkpoints: number; cleanups: string[] }
}

/** What is held against a wake, since it last made progress, for the leases that were lost with it. */
export interface Suspicion {
  losses?: number
  /** How many trials it has begun, and in how many of them its node was lost. */
  trials?: number
  convictions?: number
  onTrial?: boolean
}

/** The id by which a handler and the timeline know a wake. A clean-up wake's own only fences it. */
export function publicWakeId({ id, cancelled }: StoredWake): string {
  return cancelled?.id ?? id
}

export interface StoredOutcome extends Outcome {
  forOwner?: true
  withdrawn?: true
  /** The wake's number in its mailbox. A delayed message has none yet. */
  number?: number
  /** Where the stream ended, and the version that the state was at, once the wake had ended. */
  ended?: { offset: number; version: number }
  /** What a retry of a failed wake starts from. */
  failed?: { wake: StoredWake; journal: Checkpoint[] }
  steps?: StepTimes
}

/** The longest of the `ctx.step`s that a wake has ended, and how many it has ended in all. */
export interface StepTimes {
  kept: StepTime[]
  count: number
}

/** A failed wake that is listed, under the key of its outcome. For one of format 1 it is empty. */
export interface StoredFailure {
  at?: number
  stack?: string
  /** Its last run failed, so a later one goes on from the same conversation. */
  inRun?: true
  /** Its message has left the conversation, so it cannot be retried. */
  isRewound?: true
  summary?: FailureSummary
}

/** `start` and `end` are the offsets between which the wake ran. */
export type FailureSummary = Pick<FailureInfo, 'error' | 'cause' | 'step' | 'retries'> & {
  start?: number
  end: number
}

/** Deferred work of a stream's, which fires at `dueAt` or when something changes in its `topic`. */
export type Trigger = { dueAt?: number; topic?: string } & (
  | WaitTrigger
  | Subscription
  | LimitTrigger
  | { kind: 'backoff' }
  | { kind: 'cleanup' }
  | { kind: 'expiry' }
  | { kind: 'schedule'; schedule: Schedule; wake?: number }
  /** A message of format 1 has no `bytes`, and is not counted in `delayed`. */
  | { kind: 'message'; message: Message; bytes?: number }
  | { kind: 'retention'; offset: number }
  | { kind: 'staged' }
  /** A request that no wake waits for. It is due when that expires. */
  | { kind: 'request'; id: string }
  | ({ kind: 'reminder' } & Reminder)
  | Chore
)

/** Work that goes on in slices. Its `dueAt` is a lease: a node takes it up again once that is over. */
export type Chore =
  | { kind: 'sweep' }
  | { kind: 'trim'; offset: number }
  | { kind: 'erasure' }
  | ({ kind: 'notify' } & Reminder)

/** How far the app has been told of an open request. */
export interface Reminder {
  request: string
  sent: number
  /** Of the call that comes next. */
  failures: number
}

export interface WaitTrigger {
  kind: 'wait'
  for: 'time' | 'reply' | 'runs' | 'request' | 'permit'
  permit?: Permit
  /** The entity, or the key of the request, that it waits for. */
  target?: string
  result?: Result
  /** Its place among the entity's settled waits, and the end of the mailbox at that moment. */
  order?: number
  mailboxEnd?: number
}

export interface Subscription {
  kind: 'subscription'
  source: string
  condition: Condition
  tags?: Tags
  /** The numbers of the wakes that it has queued, some of which may be over. */
  wakes: number[]
  /** The changes that are held back until the debounce ends. */
  held?: WakePayload['changes']
}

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

/** The `from` of the chunk that stands for all that retention has dropped. It is read whole or not at all. */
export const CONDENSED = -1

/** The events that one transaction added to one stream, as lines of JSON. */
export interface Chunk {
  from: number
  to: number
  lines: string
}

/** Which rows a live list has. Of these fields, only a row's status and tags can change. */
export interface ListFilter {
  table: 'entities' | 'requests'
  workspace: string
  /** How the URL of the entity begins. */
  prefix?: string
  type?: string
  /** Only the entities of these types. */
  types?: readonly string[]
  /** Who owns the entity. */
  subject?: string
  parent?: string
  /** An entity's own requests, and those of its descendants. */
  entity?: string
  status?: string
  /** Only the entities that are running, waiting or paused. */
  active?: boolean
  tags?: Tags
}

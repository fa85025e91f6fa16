/** The record of each kind of stream, and its events as they are stored. */
import type { EntityStatus, Tags } from '../../../protocol/api/entities.js'
import type { Identity } from '../../../protocol/api/identity.js'
import type { Failure } from '../../../protocol/errors.js'
import type { LimitState } from './limits.js'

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

/** The `from` of the chunk that stands for all that retention has dropped. It is read whole or not at all. */
export const CONDENSED = -1

/** The events that one transaction added to one stream, as lines of JSON. */
export interface Chunk {
  from: number
  to: number
  lines: string
}

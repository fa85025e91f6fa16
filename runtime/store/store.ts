import type { Tags } from '../../protocol/api/entities.js'
import type { SubjectRef } from '../../protocol/api/identity.js'
import { hasCode } from '../../protocol/errors.js'
import type { sealedTables } from './keyring.js'
import type { Hint, Membership } from './membership.js'
import type { Address, Chunk, EntityRecord, StreamRecord } from './records/streams.js'
import type { Keyed, StoredRequest, TableName, Tables } from './records/tables.js'
import type { Trigger } from './records/triggers.js'
import type { StoredFailure } from './records/wakes.js'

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

export interface EntityFilter extends Omit<ListFilter, 'table' | 'entity'> {
  /** Only those with no parent, or with one outside the prefix. */
  roots?: boolean
  paths?: readonly string[]
  order?: 'activity' | 'creation'
  /** Only those listed after this one. */
  after?: { lastActiveAt: number; id: number }
  limit: number
}

/** The entities whose rows are listed or counted. */
export type OwnerFilter = Pick<ListFilter, 'workspace' | 'prefix' | 'type'>

/** A row of a list that is in the order of time. `place` orders those that have the same time. */
export type Timed<Value> = Keyed<Value> & { time: number; place: number }

export interface TimedRange {
  after?: { time: number; place: number }
  limit: number
}

/** An entity that has work to do. Its record fits this shape. */
export interface Runnable {
  id: number
  workspace: string
  type: string
  priority?: number | null
}

/** Every transaction has a revision, and stamps the entities and requests that it writes with it. */
export interface Revisions {
  /** Differs between stores, and between a store and its restored copy. */
  identity: string
  /** No transaction up to this one is still to commit. */
  latest: number
  /** The removals up to this revision are no longer recorded. */
  earliest: number
}

/** How many removed rows are remembered. A list that has missed more starts afresh. */
export const REMOVALS_KEPT = 10_000

/** A page of rows by revision, and then by `place`: a row's number in the order of creation. */
export interface RevisionRange {
  after: { revision: number; place: number }
  until: number
  limit: number
}

export type Listed = EntityRecord | StoredRequest

/** A row of a live list. With no value, it has been removed. */
export interface Revised {
  key: string
  value?: Listed
  place: number
  revision: number
  /** The revisions at which it was created, and at which its status or tags last changed. */
  born: number
  regrouped: number
}

/** A page ends with the row that takes it past this size. */
export const PAGE_BYTES = 1024 * 1024

export interface RowPage<Value> {
  rows: Keyed<Value>[]
  /** The key to go on after, if there may be more. */
  next?: string
}

/** How much of erased streams one transaction deletes, where a row counts as `ROW_BYTES` more. */
export const ERASED_BYTES = 2 * 1024 * 1024
export const ROW_BYTES = 1024

/**
 * Reads of what is durable. Every call gives fresh objects. Only `STORE_FAILED` and `STORE_FULL` say
 * that the store itself has failed, and that the same read may work later.
 */
export interface Reader {
  streamAt(address: Address): Promise<StreamRecord | undefined>
  stream(id: number): Promise<StreamRecord | undefined>
  row<Name extends TableName>(
    table: Name,
    stream: number,
    key: string,
  ): Promise<Tables[Name] | undefined>
  /** All the rows that a stream has in a table, in no particular order. */
  rows<Name extends TableName>(table: Name, stream: number): Promise<Keyed<Tables[Name]>[]>
  /** Those rows after a key, in an order of the store's own: `limit` of them, or `PAGE_BYTES`. */
  page<Name extends TableName>(
    table: Name,
    stream: number,
    after: string,
    limit: number,
  ): Promise<RowPage<Tables[Name]>>
  /** A stream's triggers of the kind `wait`, however many others it has. */
  waits(stream: number): Promise<Keyed<Trigger>[]>
  /** Chunks in order, from the one that holds the event at `offset`, until `bytes` or `to` is reached. */
  chunks(stream: number, offset: number, bytes: number, to?: number): Promise<Chunk[]>
  /** Most recently active first, or newest first. */
  entities(filter: EntityFilter): Promise<EntityRecord[]>
  /** How many entities each type has: in all, with no status, and in each status that is active. */
  census(filter: OwnerFilter): Promise<{ type: string; status?: string; count: number }[]>
  /** The streams of any kind that a subject owns, in the order of their ids. */
  owned(owner: SubjectRef, after: number, limit: number): Promise<StreamRecord[]>
  /** In order, the streams that have secrets in a table. It may give some that have none. */
  withSecrets(table: (typeof sealedTables)[number], after: number, limit: number): Promise<number[]>
  /** The entities that have work to do, in every workspace. */
  runnable(): Promise<Runnable[]>
  /** For each type: its runnable entities, their queued wakes, and the longest mailbox. */
  backlog(): Promise<{ type: string; entities: number; wakes: number; deepest: number }[]>
  /** The triggers that have a time, soonest first: `limit` of them, or `PAGE_BYTES`. */
  timers(limit: number, workspace?: string): Promise<Keyed<Trigger>[]>
  /** The workspaces that have such triggers, in the order of their names from `from` on. */
  timerWorkspaces(from: string, limit: number): Promise<{ workspace: string; soonest: number }[]>
  subscribers(topic: string): Promise<Keyed<Trigger>[]>
  /** The schedules that are still to fire, soonest first. */
  schedules(filter: OwnerFilter, range: TimedRange): Promise<Timed<Trigger>[]>
  /** Newest first. */
  failures(filter: OwnerFilter, range: TimedRange): Promise<Timed<StoredFailure>[]>

  revisions(): Promise<Revisions>
  /** The rows of a list after a `place`, oldest first. */
  listed(filter: ListFilter, after: number, limit: number): Promise<Revised[]>
  /** How many entities a list has. */
  count(filter: ListFilter & { table: 'entities' }): Promise<number>
  /** The rows of a list that were last written, or were removed, in a range of revisions. */
  revised(filter: ListFilter, range: RevisionRange): Promise<Revised[]>
}

export type RowWrite = {
  [Name in TableName]: { table: Name } & Keyed<Tables[Name] | undefined>
}[TableName]

/** Everything that one transaction changes. */
export interface Writes {
  /** A new record that `wasStaged` takes the place of the staged one with its id. */
  streams: { record: StreamRecord; isNew: boolean; tagsChanged: boolean; wasStaged?: boolean }[]
  /** A condensed chunk replaces all those up to its end. */
  chunks: (Chunk & { stream: number })[]
  /** A row with no value is deleted. */
  rows: RowWrite[]
  /** Streams to erase. No dump has what belonged to them, and `tidy` deletes any that is left. */
  erased: number[]
}

export type StreamName = Address | number

/** A stream that an operation is going to read, and perhaps one of its outcomes. */
export interface Prefetch {
  stream: StreamName
  outcome?: string
}

export function isStoreDown(error: unknown): boolean {
  return hasCode(error, 'STORE_FAILED', 'STORE_FULL')
}

/** Thrown by a transaction's read of a stream that another node has locked. */
export class StreamBusy extends Error {
  constructor(readonly wanted: StreamName) {
    super('The stream is locked by another node.')
  }
}

/**
 * Reads, then one write. No other transaction changes a stream that this one has read, or that
 * stream's rows, until this one ends.
 */
export interface Transaction extends Reader {
  /** A store across a network reads these ahead, all at once. */
  prefetch?(reads: readonly Prefetch[]): Promise<void>
  newStreamId(): Promise<number>
  /** Resolves once all of it is on disk. If it rejects, all or none of it is there. */
  commit(writes: Writes): Promise<void>
  rollback(): Promise<void>
}

/** Which version of the schema a store has. */
export interface StoreFormat {
  /** The folder or the database, without any password. */
  name: string
  /** It is 0 where nothing is stored yet. */
  found: number
  latest: number
  /** It is a SQLite file of format 1's making, which reuses free space but never gives it back. */
  cannotShrink?: boolean
}

export interface ScrubOptions {
  /** It throws once this fires. */
  signal?: AbortSignal
  /** It does nothing if the work could take long. */
  ifQuick?: boolean
  /** The earlier values of rows must go too, though no stream was erased. */
  isRewritten?: boolean
}

/** Where everything is kept. It stores and finds; the engine decides. */
export interface Store extends Reader {
  /** An engine has one transaction open at a time. It first waits briefly to lock `wanted`. */
  begin(wanted?: readonly StreamName[]): Promise<Transaction>
  /** Only a store that several nodes can share has this. */
  join?(onHint: (hint: Hint) => void): Membership
  /** Does a little background work, such as giving back deleted data's space. Says whether there is more to do. */
  tidy?(): Promise<boolean>
  /** Does that work now, until it holds nothing of the streams that have been erased so far. */
  scrub?(options?: ScrubOptions): Promise<void>
  /** Forgets the URLs that it keeps of a subject's erased rows. Live lists then start afresh. */
  forgetRemovals?(owner: SubjectRef): Promise<void>
  /** Whether a read or a write is in flight. */
  readonly busy?: boolean
  /** A consistent snapshot of everything, in pieces. It does not block writes. */
  dump(): AsyncIterable<Writes>
  /** Fills an empty store with a dump of either kind of store, wholly or not at all. */
  load(pieces: AsyncIterable<Writes>): Promise<void>
  close(): Promise<void>
}

/** Whether a transaction is large enough to leave the store something to `tidy`. */
export function isBulk({ chunks }: Writes): boolean {
  return chunks.some(({ lines }) => lines.length >= PAGE_BYTES / 4)
}

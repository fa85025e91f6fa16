import type { EntityStatus, Tags } from '../../protocol/entities.js'
import type { RequestStatus } from '../../protocol/requests.js'
import type {
  Address,
  Chunk,
  EntityRecord,
  Keyed,
  StoredRequest,
  StreamRecord,
  TableName,
  Tables,
  Trigger,
} from './records.js'

export interface EntityFilter {
  workspace: string
  type?: string
  status?: EntityStatus
  parent?: string
  tags?: Tags
  /** Only those listed after this one. */
  after?: { lastActiveAt: number; id: number }
  limit: number
}

export interface RequestFilter {
  workspace: string
  status?: RequestStatus
  /** An entity's own requests, and those of its descendants. */
  entity?: string
  after?: number
  limit: number
}

/** Reads of what is durable. Every call gives fresh objects. */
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
  /** Chunks in order, from the one that holds the event at `offset`, until `bytes` is passed. */
  chunks(stream: number, offset: number, bytes: number): Promise<Chunk[]>
  /** Most recently active first. */
  entities(filter: EntityFilter): Promise<EntityRecord[]>
  /** The entities that have work to do, in every workspace. */
  runnable(): Promise<{ id: number; type: string }[]>
  /** The triggers that have a time, soonest first. */
  timers(limit: number): Promise<Keyed<Trigger>[]>
  subscribers(topic: string): Promise<Keyed<Trigger>[]>
  /** The schedules that are still to fire, soonest first. */
  schedules(workspace: string, limit: number): Promise<Keyed<Trigger>[]>
  /** Oldest first. `place` is what `after` takes. */
  requests(filter: RequestFilter): Promise<{ place: number; request: StoredRequest }[]>
}

export type RowWrite = {
  [Name in TableName]: { table: Name } & Keyed<Tables[Name] | undefined>
}[TableName]

/** Everything that one transaction changes. */
export interface Writes {
  streams: { record: StreamRecord; isNew: boolean; tagsChanged: boolean }[]
  /** A condensed chunk replaces all those up to its end. */
  chunks: (Chunk & { stream: number })[]
  /** A row with no value is deleted. */
  rows: RowWrite[]
  /** Streams to erase, with all that belongs to them. */
  erased: number[]
}

/**
 * Reads, then one write. No other transaction changes a stream that this one has read, or that
 * stream's rows, until this one ends.
 */
export interface Transaction extends Reader {
  newStreamId(): Promise<number>
  /** Resolves once all of it is on disk. If it rejects, all or none of it is there. */
  commit(writes: Writes): Promise<void>
  rollback(): Promise<void>
}

/** Where everything is kept. It stores and finds; the engine decides. */
export interface Store extends Reader {
  /** An engine has one transaction open at a time. */
  begin(): Promise<Transaction>
  close(): Promise<void>
}

import type { MaybePromise } from '../../../support/deferred.js'
import type { Change, Tail } from '../../../protocol/log/events.js'
import type { WakelogError } from '../../../protocol/errors.js'
import type { Result } from '../../../protocol/work/commits.js'
import type {
  Address,
  Chunk,
  EntityRecord,
  StagedRecord,
  StreamRecord,
} from '../../store/records/streams.js'
import type { Keyed, TableName, Tables } from '../../store/records/tables.js'
import type { Trigger } from '../../store/records/triggers.js'
import type { Prefetch, Reader, RowPage, Transaction, Writes } from '../../store/store.js'
import { OpenStream, Touched } from './open-stream.js'
import { TopicIndex } from './topic-index.js'

/** The operations that share one transaction. */
export interface Batch {
  /** Set if the transaction fails, before any later operation runs. */
  failure?: WakelogError
}

/** What the rest of the engine must hear of, once a draft is durable. */
export type Notice =
  | { kind: 'settled'; stream: number; key: string; result: Result; count: number }
  | { kind: 'paused'; stream: number }
  | { kind: 'interrupted'; stream: number; wakeId: string; reason: Error }

/**
 * The changes of one open transaction. Operations read and write through it, each seeing what those
 * before it wrote, and the store gets the net result: a wake that is queued and finished in one
 * draft never becomes a mailbox row.
 *
 * Records are changed in place, then passed to `save`; their nested values are replaced, never
 * changed. Rows are replaced with `put`.
 */
export class Draft {
  readonly batch: Batch = {}
  readonly notices: Notice[] = []
  /** The size of the events so far. */
  bytes = 0
  /** The entities, wakes and rows that sweeps have handled so far. */
  swept = 0
  /** The span that the running operation is part of. The wakes that it queues follow from it. */
  trace?: string
  /** When the running operation began. A timer counted from the draft's start would be early. */
  now: number
  timestamp: string
  /** The streams that the running operation has read or created so far. */
  touched: Touched[] = []
  readonly #streams = new Map<number, OpenStream>()
  readonly #ids = new Map<string, number | undefined>()
  readonly #topics: TopicIndex
  /** The children that have been created, by their parent's name. Some may have been rolled back. */
  readonly #children = new Map<string, number[]>()
  #operations = 0
  #undo: (() => void)[] = []
  #earlierNotices = 0

  constructor(
    private readonly transaction: Transaction,
    now: number,
  ) {
    this.#topics = new TopicIndex(transaction)
    this.now = now
    this.timestamp = new Date(now).toISOString()
  }

  /** What is durable, without this draft's changes. */
  get stored(): Reader {
    return this.transaction
  }

  /** Starts the next operation. */
  begin(now: number, trace: string | undefined): void {
    if (now !== this.now) this.timestamp = new Date(now).toISOString()
    this.now = now
    this.trace = trace
    this.touched = []
    this.#operations++
    this.#undo = []
    this.#earlierNotices = this.notices.length
  }

  /** Leaves the draft as it was before the running operation. */
  rollback(): void {
    for (const touched of this.touched) touched.undo()
    for (const undo of this.#undo.reverse()) undo()
    this.notices.length = this.#earlierNotices
  }

  get prefetches(): boolean {
    return this.transaction.prefetch !== undefined
  }

  /** Makes in one round trip the reads that would otherwise take one each. */
  async prefetch(reads: readonly Prefetch[]): Promise<void> {
    // A read that fails here fails again for the operation that needs it.
    if (reads.length > 1) await this.transaction.prefetch?.(reads).catch(() => {})
  }

  streamAt(address: Address): MaybePromise<StreamRecord | undefined> {
    const name = nameOf(address)
    const id = this.#ids.get(name)
    if (id !== undefined) return this.#touch(this.#streams.get(id))
    if (this.#ids.has(name)) return undefined
    return this.transaction.streamAt(address).then((record) => {
      if (!record) this.#ids.set(name, undefined)
      return record && this.#touch(this.#open(record, name))
    })
  }

  stream(id: number): MaybePromise<StreamRecord | undefined> {
    const known = this.#streams.get(id)
    if (known) return this.#touch(known)
    return this.transaction
      .stream(id)
      .then((record) => record && this.#touch(this.#open(record, nameOf(record))))
  }

  entityAt(address: Address): MaybePromise<EntityRecord | undefined> {
    return onlyEntity(this.streamAt(address))
  }

  entity(id: number): MaybePromise<EntityRecord | undefined> {
    return onlyEntity(this.stream(id))
  }

  async create<Fields extends Address & { parent?: string }>(
    fields: Fields,
  ): Promise<Fields & { id: number; head: number; createdAt: number; lastActiveAt: number }> {
    const id = await this.transaction.newStreamId()
    const record = { id, head: 0, createdAt: this.now, lastActiveAt: this.now, ...fields }
    const name = nameOf(fields)
    const before = this.#ids.get(name)
    // The caller's fields complete one of the kinds of record.
    const stream = this.#open(record as unknown as StreamRecord, name, true)
    this.touched.push((stream.touch = new Touched(stream, this.#operations)))
    this.#undo.push(() => {
      this.#streams.delete(id)
      this.#ids.set(name, before)
    })
    if (fields.parent !== undefined) {
      const parent = nameOf({ ...fields, path: fields.parent })
      const siblings = this.#children.get(parent)
      if (siblings) siblings.push(id)
      else this.#children.set(parent, [id])
    }
    return record
  }

  /** Makes a staged stream an entity, at an address that the operation has found free. */
  publish(staged: StagedRecord, entity: EntityRecord): void {
    const stream = this.#opened(staged)
    const name = nameOf(entity)
    const before = this.#ids.get(name)
    stream.record = entity
    this.#ids.set(name, entity.id)
    this.#undo.push(() => this.#ids.set(name, before))
    this.save(entity)
  }

  /** The children of an entity that have been created in this draft. */
  newChildren(parent: EntityRecord): number[] {
    return this.#children.get(nameOf(parent))?.filter((id) => this.#streams.has(id)) ?? []
  }

  /** The records that any operation has read, as they stand. They are not to be changed. */
  records(): StreamRecord[] {
    return [...this.#streams.values()].map(({ record }) => record)
  }

  async subscribers(
    topic: string,
  ): Promise<{ entity: EntityRecord; key: string; trigger: Trigger }[]> {
    const found = []
    for (const [stream, key] of await this.#topics.candidates(topic)) {
      const entity = await this.entity(stream)
      const trigger = entity && (await this.get('triggers', entity, key))
      if (entity && trigger?.topic === topic) found.push({ entity, key, trigger })
    }
    return found
  }

  /** Replaces the stream's durable events up to the chunk's end. */
  condense(record: StreamRecord, chunk: Chunk): void {
    this.#opened(record).condensed = chunk
  }

  save(record: StreamRecord): void {
    this.#opened(record).changed = true
  }

  erase(record: StreamRecord): void {
    this.#opened(record).erased = true
  }

  append(record: StreamRecord, change: Change, timestamp = this.timestamp): void {
    this.bytes += this.#opened(record).append(change, timestamp)
    record.lastActiveAt = this.now
  }

  tail(record: StreamRecord): Tail {
    const { from, events } = this.#opened(record)
    return { from, events }
  }

  get<Name extends TableName>(
    table: Name,
    owner: StreamRecord,
    key: string | number,
  ): MaybePromise<Tables[Name] | undefined> {
    const stream = this.#opened(owner)
    const rows = stream.rows(table)
    const known = rows.get(String(key))
    if (known || stream.isNew) return known?.value as Tables[Name] | undefined
    return this.transaction.row(table, owner.id, String(key)).then((value) => {
      rows.set(String(key), { value, stored: value !== undefined, changed: false })
      return value
    })
  }

  /** A row that has been read or written, as it stands. */
  known<Name extends TableName>(
    table: Name,
    stream: number,
    key: string,
  ): Tables[Name] | undefined {
    return this.#streams.get(stream)?.rows(table).get(key)?.value as Tables[Name] | undefined
  }

  async list<Name extends TableName>(
    table: Name,
    owner: StreamRecord,
  ): Promise<Keyed<Tables[Name]>[]> {
    return this.#withOwnRows(table, owner, await this.transaction.rows(table, owner.id))
  }

  /** A page of the stored rows. Every page also has the rows that the draft has read or written. */
  async page<Name extends TableName>(
    table: Name,
    owner: StreamRecord,
    after: string,
    limit: number,
  ): Promise<RowPage<Tables[Name]>> {
    const { rows, next } = await this.transaction.page(table, owner.id, after, limit)
    return { rows: this.#withOwnRows(table, owner, rows), next }
  }

  async waits(owner: StreamRecord): Promise<Keyed<Trigger>[]> {
    const triggers = this.#withOwnRows('triggers', owner, await this.transaction.waits(owner.id))
    return triggers.filter(({ value }) => value.kind === 'wait')
  }

  /** Writes a row whose key is known to be unused. */
  add<Name extends TableName>(
    table: Name,
    owner: StreamRecord,
    key: string | number,
    value: Tables[Name],
  ): void {
    this.#setRow(table, owner, String(key), value, false)
  }

  put<Name extends TableName>(
    table: Name,
    owner: StreamRecord,
    key: string | number,
    value: Tables[Name],
  ): void {
    this.#setRow(table, owner, String(key), value, true)
    const topic = table === 'triggers' ? (value as Trigger).topic : undefined
    if (topic !== undefined) this.#topics.add(topic, owner.id, String(key))
  }

  delete(table: TableName, owner: StreamRecord, key: string | number): void {
    this.#setRow(table, owner, String(key), undefined, true)
  }

  writes(): Writes {
    const writes: Writes = { streams: [], chunks: [], rows: [], erased: [] }
    for (const stream of this.#streams.values()) stream.addTo(writes)
    return writes
  }

  #open(record: StreamRecord, name: string, isNew = false): OpenStream {
    const stream = new OpenStream(record, isNew)
    this.#streams.set(record.id, stream)
    this.#ids.set(name, record.id)
    return stream
  }

  /** Gives a record to the running operation, and keeps a copy for `rollback`. */
  #touch(stream: OpenStream | undefined): StreamRecord | undefined {
    if (!stream || stream.erased) return undefined
    if (stream.touch?.operation !== this.#operations) {
      stream.touch = new Touched(stream, this.#operations, { ...stream.record })
      this.touched.push(stream.touch)
    }
    return stream.record
  }

  #opened(record: StreamRecord): OpenStream {
    const stream = this.#streams.get(record.id)
    if (stream?.record !== record) throw new Error(`${record.path} was not read in this draft`)
    return stream
  }

  #withOwnRows<Value extends object>(
    table: TableName,
    owner: StreamRecord,
    stored: Keyed<Value>[],
  ): Keyed<Value>[] {
    const rows = this.#opened(owner).rows(table)
    for (const { key, value } of stored) {
      if (!rows.has(key)) rows.set(key, { value, stored: true, changed: false })
    }
    return [...rows].flatMap(([key, { value }]) =>
      value ? [{ stream: owner.id, key, value: value as Value }] : [],
    )
  }

  #setRow(
    table: TableName,
    owner: StreamRecord,
    key: string,
    value: object | undefined,
    mayBeStored: boolean,
  ): void {
    const rows = this.#opened(owner).rows(table)
    const before = rows.get(key)
    rows.set(key, { value, stored: before?.stored ?? mayBeStored, changed: true })
    this.#undo.push(() => (before ? rows.set(key, before) : rows.delete(key)))
  }
}

function nameOf({ workspace, path }: Address): string {
  return `${workspace}\0${path}`
}

function onlyEntity(
  record: MaybePromise<StreamRecord | undefined>,
): MaybePromise<EntityRecord | undefined> {
  if (record instanceof Promise) return record.then(onlyEntity)
  return record?.kind === 'entity' ? record : undefined
}

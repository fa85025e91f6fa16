import type { Change, Row, StreamEvent } from '../../protocol/events.js'
import { formatOffset } from '../../protocol/offsets.js'
import type { Result } from '../../protocol/work.js'
import type {
  Address,
  Chunk,
  EntityRecord,
  Keyed,
  StreamRecord,
  TableName,
  Tables,
  Trigger,
} from '../store/records.js'
import type { Reader, RowWrite, Transaction, Writes } from '../store/store.js'

/** The events that a draft has added to a stream. All before `from` are durable. */
export interface Tail {
  from: number
  events: StreamEvent[]
}

/** What the rest of the engine must hear of, once a draft is durable. */
export type Notice =
  | { kind: 'settled'; stream: number; key: string; result: Result; count: number }
  | { kind: 'paused'; stream: number }
  | { kind: 'interrupted'; stream: number; wakeId: string; reason: Error }

/** What one operation has done to one stream. */
export interface Touched {
  /** Absent for a new stream. */
  before?: StreamRecord
  record: StreamRecord
  erased: boolean
  events: StreamEvent[]
}

interface OpenStream extends Tail {
  condensed?: Chunk
  record: StreamRecord
  lines: string[]
  /** The record as it was read. Absent for a new stream. */
  stored?: StreamRecord
  changed: boolean
  erased: boolean
  tables: Partial<Record<TableName, Map<string, OpenRow>>>
}

interface OpenRow {
  value: object | undefined
  stored: boolean
  changed: boolean
}

/**
 * One transaction in the making. Operations read and write through it, each seeing what those
 * before it wrote, and the store gets the net result: a wake that is queued and finished in one
 * draft never becomes a mailbox row.
 *
 * Records are changed in place, then passed to `save`; their nested values are replaced, never
 * changed. Rows are replaced with `put`.
 */
export class Draft {
  readonly notices: Notice[] = []
  /** The size of the events so far. */
  bytes = 0
  readonly #streams = new Map<number, OpenStream>()
  readonly #ids = new Map<string, number | undefined>()
  readonly #timestamp: string
  #undo: (() => void)[] = []
  /** The streams that the operation has been handed, and their records as they were then. */
  readonly #guarded = new Map<OpenStream, StreamRecord | undefined>()
  /** For each topic, the triggers that may be on it: those in the store, and those put since. */
  readonly #topics = new Map<string, { loaded: boolean; keys: Map<string, [number, string]> }>()

  constructor(
    private readonly transaction: Transaction,
    readonly now: number,
  ) {
    this.#timestamp = new Date(now).toISOString()
  }

  get timestamp(): string {
    return this.#timestamp
  }

  /** What is durable, without this draft's changes. */
  get stored(): Reader {
    return this.transaction
  }

  /** Runs one operation. If it throws, the draft is left as it was. */
  async attempt<Value>(operation: (draft: Draft) => Promise<Value>): Promise<Value> {
    this.#undo = []
    this.#guarded.clear()
    const notices = this.notices.length
    try {
      return await operation(this)
    } catch (error) {
      for (const undo of this.#undo.reverse()) undo()
      this.notices.length = notices
      throw error
    }
  }

  async streamAt(address: Address): Promise<StreamRecord | undefined> {
    const name = nameOf(address)
    if (!this.#ids.has(name)) {
      const record = await this.transaction.streamAt(address)
      if (!record) this.#ids.set(name, undefined)
      else this.#open(record, { ...record })
    }
    const id = this.#ids.get(name)
    return id === undefined ? undefined : this.#live(id)
  }

  async stream(id: number): Promise<StreamRecord | undefined> {
    if (!this.#streams.has(id)) {
      const record = await this.transaction.stream(id)
      if (record) this.#open(record, { ...record })
    }
    return this.#live(id)
  }

  async entityAt(address: Address): Promise<EntityRecord | undefined> {
    const record = await this.streamAt(address)
    return record?.kind === 'entity' ? record : undefined
  }

  async entity(id: number): Promise<EntityRecord | undefined> {
    const record = await this.stream(id)
    return record?.kind === 'entity' ? record : undefined
  }

  async create<Fields extends Address>(
    fields: Fields,
  ): Promise<Fields & { id: number; head: number; createdAt: number; lastActiveAt: number }> {
    const id = await this.transaction.newStreamId()
    const record = { ...fields, id, head: 0, createdAt: this.now, lastActiveAt: this.now }
    const name = nameOf(fields)
    const before = this.#ids.get(name)
    // The caller's fields complete one of the kinds of record.
    const stream = this.#open(record as unknown as StreamRecord)
    stream.changed = true
    this.#guarded.set(stream, undefined)
    this.#undo.push(() => {
      this.#streams.delete(id)
      this.#ids.set(name, before)
    })
    return record
  }

  /** The children of an entity that have been created in this draft. */
  newChildren(parent: EntityRecord): number[] {
    return [...this.#streams.values()].flatMap(({ record, stored }) => {
      const isChild = record.kind === 'entity' && record.parent === parent.path
      return isChild && !stored && record.workspace === parent.workspace ? record.id : []
    })
  }

  async subscribers(
    topic: string,
  ): Promise<{ entity: EntityRecord; key: string; trigger: Trigger }[]> {
    const known = this.#topic(topic)
    if (!known.loaded) {
      for (const { stream, key } of await this.transaction.subscribers(topic)) {
        known.keys.set(`${stream} ${key}`, [stream, key])
      }
      known.loaded = true
    }

    const found = []
    for (const [stream, key] of known.keys.values()) {
      const entity = await this.entity(stream)
      const trigger = entity && (await this.get('triggers', entity, key))
      if (entity && trigger?.topic === topic) found.push({ entity, key, trigger })
    }
    return found
  }

  /** The streams that the operation has read, including those that it reads while this is walked. */
  *touched(): Iterable<Touched> {
    for (const [{ record, erased, events, from }, before] of this.#guarded) {
      yield { before, record, erased, events: events.slice((before?.head ?? 0) - from) }
    }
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

  append(record: StreamRecord, change: Change, timestamp = this.#timestamp): void {
    const { type, key, value, operation, collection } = change
    const offset = formatOffset(record.id, ++record.head)
    const headers: StreamEvent['headers'] = { operation, timestamp, offset }
    if (collection !== undefined) headers.collection = collection

    const event: StreamEvent = { type, key, value: value as Row | undefined, headers }
    const line = JSON.stringify(event)
    const stream = this.#opened(record)
    stream.events.push(event)
    stream.lines.push(line)
    stream.changed = true
    record.lastActiveAt = this.now
    this.bytes += line.length
  }

  tail(record: StreamRecord): Tail {
    const { from, events } = this.#opened(record)
    return { from, events }
  }

  async get<Name extends TableName>(
    table: Name,
    owner: StreamRecord,
    key: string | number,
  ): Promise<Tables[Name] | undefined> {
    const rows = this.#table(table, owner)
    let row = rows.get(String(key))
    if (!row) {
      const isNew = !this.#opened(owner).stored
      const value = isNew ? undefined : await this.transaction.row(table, owner.id, String(key))
      rows.set(String(key), (row = { value, stored: value !== undefined, changed: false }))
    }
    return row.value as Tables[Name] | undefined
  }

  async list<Name extends TableName>(
    table: Name,
    owner: StreamRecord,
  ): Promise<Keyed<Tables[Name]>[]> {
    const rows = this.#table(table, owner)
    for (const { key, value } of await this.transaction.rows(table, owner.id)) {
      if (!rows.has(key)) rows.set(key, { value, stored: true, changed: false })
    }
    return [...rows].flatMap(([key, { value }]) =>
      value ? [{ stream: owner.id, key, value: value as Tables[Name] }] : [],
    )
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
    if ('topic' in value && value.topic !== undefined) {
      this.#topic(value.topic).keys.set(`${owner.id} ${key}`, [owner.id, String(key)])
    }
  }

  delete(table: TableName, owner: StreamRecord, key: string | number): void {
    this.#setRow(table, owner, String(key), undefined, true)
  }

  writes(): Writes {
    const writes: Writes = { streams: [], chunks: [], rows: [], erased: [] }
    for (const [id, stream] of this.#streams) {
      const { record, stored, from, lines } = stream
      if (stream.erased) {
        if (stored) writes.erased.push(id)
        continue
      }

      if (stream.changed) {
        const tagsOf = (each?: StreamRecord) => (each?.kind === 'entity' ? each.tags : undefined)
        writes.streams.push({
          record,
          isNew: !stored,
          tagsChanged: tagsOf(record) !== tagsOf(stored),
        })
      }
      if (stream.condensed) writes.chunks.push({ stream: id, ...stream.condensed })
      if (lines.length > 0) {
        writes.chunks.push({ stream: id, from, to: record.head, lines: lines.join('\n') })
      }
      for (const [table, rows] of Object.entries(stream.tables)) {
        for (const [key, { value, stored, changed }] of rows) {
          if (changed && (value || stored)) {
            writes.rows.push({ table, stream: id, key, value } as RowWrite)
          }
        }
      }
    }
    return writes
  }

  #open(record: StreamRecord, stored?: StreamRecord): OpenStream {
    const stream: OpenStream = {
      record,
      stored,
      from: record.head,
      events: [],
      lines: [],
      changed: false,
      erased: false,
      tables: {},
    }
    this.#streams.set(record.id, stream)
    this.#ids.set(nameOf(record), record.id)
    return stream
  }

  /** Hands a record to the operation, after noting how to take back what it does to it. */
  #live(id: number): StreamRecord | undefined {
    const stream = this.#streams.get(id)
    if (!stream || stream.erased) return undefined
    if (this.#guarded.has(stream)) return stream.record

    const { changed, condensed, events, lines } = stream
    const record = { ...stream.record }
    const length = events.length
    this.#guarded.set(stream, record)
    this.#undo.push(() => {
      Object.assign(stream, { record, changed, condensed, erased: false })
      events.length = lines.length = length
    })
    return stream.record
  }

  #topic(topic: string): { loaded: boolean; keys: Map<string, [number, string]> } {
    const known = this.#topics.get(topic) ?? {
      loaded: false,
      keys: new Map<string, [number, string]>(),
    }
    this.#topics.set(topic, known)
    return known
  }

  #opened(record: StreamRecord): OpenStream {
    const stream = this.#streams.get(record.id)
    if (stream?.record !== record) throw new Error(`${record.path} was not read in this draft`)
    return stream
  }

  #table(table: TableName, owner: StreamRecord): Map<string, OpenRow> {
    return (this.#opened(owner).tables[table] ??= new Map<string, OpenRow>())
  }

  #setRow(
    table: TableName,
    owner: StreamRecord,
    key: string,
    value: object | undefined,
    mayBeStored: boolean,
  ): void {
    const rows = this.#table(table, owner)
    const before = rows.get(key)
    rows.set(key, { value, stored: before?.stored ?? mayBeStored, changed: true })
    this.#undo.push(() => (before ? rows.set(key, before) : rows.delete(key)))
  }
}

function nameOf({ workspace, path }: Address): string {
  return `${workspace}\0${path}`
}

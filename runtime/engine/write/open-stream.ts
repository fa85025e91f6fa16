import type { Change, Row, StreamEvent } from '../../../protocol/log/events.js'
import { formatOffset } from '../../../protocol/log/offsets.js'
import type { Chunk, StreamRecord } from '../../store/records/streams.js'
import type { TableName } from '../../store/records/tables.js'
import type { RowWrite, Writes } from '../../store/store.js'

/** A row that a draft has read or written. With no value, there is no such row. */
export interface OpenRow {
  value: object | undefined
  stored: boolean
  changed: boolean
}

/** One stream in a draft: its record, its new events, and the rows that have been used. */
export class OpenStream {
  /** Where the durable events end. */
  readonly from: number
  readonly events: StreamEvent[] = []
  readonly lines: string[] = []
  changed: boolean
  erased = false
  condensed?: Chunk
  /** What the last operation to use this stream has done to it. */
  touch?: Touched
  readonly #storedTags: unknown
  readonly #wasStaged: boolean
  readonly #tables = new Map<TableName, Map<string, OpenRow>>()

  constructor(
    public record: StreamRecord,
    readonly isNew: boolean,
  ) {
    this.#wasStaged = !isNew && record.kind === 'staged'
    this.from = record.head
    this.changed = isNew
    this.#storedTags = isNew ? undefined : tagsOf(record)
  }

  /** Appends an event, and gives its size. */
  append({ type, key, value, operation, collection }: Change, timestamp: string): number {
    const offset = formatOffset(this.record.id, ++this.record.head)
    const headers: StreamEvent['headers'] = { operation, timestamp, offset }
    if (collection !== undefined) headers.collection = collection

    const event: StreamEvent = { type, key, value: value as Row | undefined, headers }
    const line = JSON.stringify(event)
    this.events.push(event)
    this.lines.push(line)
    this.changed = true
    return line.length
  }

  rows(table: TableName): Map<string, OpenRow> {
    let rows = this.#tables.get(table)
    if (!rows) this.#tables.set(table, (rows = new Map<string, OpenRow>()))
    return rows
  }

  /** Adds its net result to a transaction's writes. */
  addTo(writes: Writes): void {
    const { record, isNew, from, lines } = this
    const stream = record.id
    if (this.erased) return void (isNew || writes.erased.push(stream))

    if (this.#wasStaged && record.kind !== 'staged') {
      writes.streams.push({ record, isNew: true, tagsChanged: true, wasStaged: true })
    } else if (this.changed) {
      writes.streams.push({ record, isNew, tagsChanged: tagsOf(record) !== this.#storedTags })
    }
    if (this.condensed) writes.chunks.push({ stream, ...this.condensed })
    if (lines.length > 0) {
      writes.chunks.push({ stream, from, to: record.head, lines: lines.join('\n') })
    }
    this.#tables.forEach((rows, table) => {
      rows.forEach(({ value, stored, changed }, key) => {
        if (changed && (value || stored))
          writes.rows.push({ table, stream, key, value } as RowWrite)
      })
    })
  }
}

/** What one operation has done to one stream, and how to roll that back. */
export class Touched {
  readonly #changed: boolean
  readonly #condensed?: Chunk

  constructor(
    private readonly stream: OpenStream,
    /** Which of the draft's operations it is. */
    readonly operation: number,
    /** The record as the operation found it. Absent if it made the stream. */
    readonly before?: StreamRecord,
  ) {
    this.#changed = stream.changed
    this.#condensed = stream.condensed
  }

  get record(): StreamRecord {
    return this.stream.record
  }

  get erased(): boolean {
    return this.stream.erased
  }

  get events(): StreamEvent[] {
    return this.stream.events.slice((this.before?.head ?? 0) - this.stream.from)
  }

  undo(): void {
    const { stream, before } = this
    if (!before) return
    stream.record = before
    stream.changed = this.#changed
    stream.condensed = this.#condensed
    stream.erased = false
    stream.events.length = stream.lines.length = before.head - stream.from
  }
}

function tagsOf(record: StreamRecord): unknown {
  return record.kind === 'entity' ? record.tags : undefined
}

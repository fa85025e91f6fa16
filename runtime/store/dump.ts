/** A dump: a store's whole content as a series of writes, for backups and copies. */
import { WakelogError } from '../../protocol/errors.js'
import { decode } from './columns.js'
import type { Chunk, StreamRecord } from './records/streams.js'
import { tableNames, type Keyed, type TableName } from './records/tables.js'
import { PAGE_BYTES, type RowPage, type RowWrite, type Writes } from './store.js'

const PIECE_BYTES = 1024 * 1024

type Source<Row> = Iterable<Row> | AsyncIterable<Row>

/** A row as a store has it: with an encoded key, and its value as JSON text. */
export type StoredRow = Keyed<string>

export function parseRow<Value>({ stream, key, value }: StoredRow): Keyed<Value> {
  return { stream, key: decode(key), value: JSON.parse(value) as Value }
}

/** The rows that a read of up to `limit`, or of `PAGE_BYTES`, has found. */
export function parsePage<Value>(found: StoredRow[], limit: number): RowPage<Value> {
  const rows = found.map(parseRow<Value>)
  const bytes = found.reduce((sum, { value }) => sum + Buffer.byteLength(value), 0)
  return { rows, next: rows.length === limit || bytes >= PAGE_BYTES ? rows.at(-1)?.key : undefined }
}

export interface Contents {
  lastStreamId: number
  streams(): Source<{ record: string }>
  chunks(): Source<Chunk & { stream: number }>
  /** In the order in which they were added, where that matters. */
  rows(table: TableName): Source<StoredRow>
}

const noWrites = (): Writes => ({ streams: [], chunks: [], rows: [], erased: [] })

/** The first piece names the last id as erased, so that a copy does not use any id again. */
export async function* toPieces(contents: Contents): AsyncGenerator<Writes> {
  let piece: Writes = { ...noWrites(), erased: [contents.lastStreamId] }
  let bytes = 0

  async function* add<Row>(source: Source<Row>, put: (row: Row) => string) {
    for await (const row of source) {
      bytes += put(row).length + 100
      if (bytes < PIECE_BYTES) continue
      yield piece
      ;[piece, bytes] = [noWrites(), 0]
    }
  }

  yield* add(contents.streams(), ({ record: json }) => {
    const record = { ...(JSON.parse(json) as StreamRecord), owner: undefined }
    piece.streams.push({ record, isNew: true, tagsChanged: true })
    return json
  })
  yield* add(contents.chunks(), (chunk) => {
    piece.chunks.push(chunk)
    return chunk.lines
  })
  for (const table of tableNames) {
    yield* add(contents.rows(table), (row) => {
      piece.rows.push({ table, ...parseRow(row) } as RowWrite)
      return row.value
    })
  }
  yield piece
}

export function highestId({ streams, erased }: Writes): number {
  return [...erased, ...streams.map(({ record }) => record.id)].reduce((a, b) => Math.max(a, b), 0)
}

export function notEmpty(): WakelogError {
  const message =
    'The store holds data already. Restore into a new data folder or an empty database.'
  return new WakelogError('DATA_IN_USE', message)
}

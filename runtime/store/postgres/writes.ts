/** Puts one transaction's writes in the tables. The caller begins and ends the transaction. */
import { createHash } from 'node:crypto'
import { encode, requestColumns, streamColumns, tagColumns } from '../columns.js'
import type { TableName } from '../records/tables.js'
import type { Search } from '../searches.js'
import { ERASED_BYTES, ROW_BYTES, type Writes } from '../store.js'
import type { Query } from './database.js'

/** An index entry holds 2,704 bytes, and a character takes up to three. */
const INDEXED_LENGTH = 400

/** Postgres would parse a value inside JSON several times, so a longer one has its own statement. */
const INLINE_LENGTH = 64 * 1024

const SET_SUBJECTS = {
  streams: `UPDATE $schema.streams AS row SET subject = given.subject
    FROM json_to_recordset(?) AS given (id bigint, subject text) WHERE row.id = given.id`,
  requests: `UPDATE $schema.requests AS row SET subject = given.subject
    FROM json_to_recordset(?) AS given (stream bigint, key text, subject text)
    WHERE row.stream = given.stream AND row.key = given.key AND row.subject IS NULL`,
}

const PUT_FAILURES = `INSERT INTO $schema.failures (stream, key, long_key, value, failed_at, workspace)
  SELECT *, (SELECT workspace FROM $schema.streams WHERE id = stream) FROM json_to_recordset(?)
    AS given (stream bigint, key text, long_key text, value text, failed_at double precision)
  ON CONFLICT (stream, key) DO UPDATE SET value = excluded.value, failed_at = excluded.failed_at`

/** Long text is indexed by its start and its hash, with a tab between, which no encoded text has. */
export function indexable(text: string): string {
  const encoded = encode(text)
  if (encoded.length <= INDEXED_LENGTH) return encoded
  const hash = createHash('sha256').update(encoded).digest('base64')
  return `${encoded.slice(0, INDEXED_LENGTH).toWellFormed()}\t${hash}`
}

/** Postgres refuses JSON that holds a NUL. No tag can match this, as a tag's value is a string. */
export const PRIORITY = `substring(record FROM '"priority":([-0-9]+)')::integer`

/** Where the rows of one of our tables are, and which they are there. Most share one in Postgres. */
export function placeOf(table: TableName): [name: string, condition: string] {
  const hasItsOwn = table === 'triggers' || table === 'requests' || table === 'failures'
  return hasItsOwn ? [table, 'true'] : ['rows', `name = '${table}'`]
}

/** The whole of a text that `indexable` shortens. */
function ifLong(text: string): string | undefined {
  const encoded = encode(text)
  return encoded.length > INDEXED_LENGTH ? encoded : undefined
}

export async function write(query: Query, writes: Writes): Promise<void> {
  const streams: object[] = []
  const tags: object[] = []
  const owned = { streams: [] as object[], requests: [] as object[] }
  for (const { record, isNew, tagsChanged } of writes.streams) {
    const entity = record.kind === 'entity' ? record : undefined
    const { subject, ...columns } = streamColumns(record, indexable)
    if (isNew && subject !== null) owned.streams.push({ id: record.id, subject })
    streams.push({
      long_path: ifLong(record.path),
      owner: entity?.owner,
      pending: entity?.pending,
      retagged: tagsChanged,
      is_new: isNew,
      ...columns,
    })
    if (entity && tagsChanged)
      tags.push({ stream: record.id, tags: tagColumns(entity.tags, indexable) })
  }

  const updates: Search[] = []
  /** Gives the text, or a placeholder for it that `update` replaces. */
  function inline(text: string | undefined, update: string, ...where: (string | number)[]) {
    if (text === undefined || text.length <= INLINE_LENGTH) return text
    updates.push([`UPDATE $schema.${update}`, text, ...where])
    return ''
  }

  const chunks = writes.chunks.map(({ stream, from, to, lines }) => {
    const update = 'chunks SET lines = ? WHERE stream = ? AND to_offset = ?'
    return { stream, from, to, lines: inline(lines, update, stream, to) }
  })

  const rows: object[] = []
  const triggers: object[] = []
  const requests: object[] = []
  const failures: object[] = []
  for (const { table, stream, key, value } of writes.rows) {
    const [name, isOfTable] = placeOf(table)
    const update = `${name} SET value = ? WHERE ${isOfTable} AND stream = ? AND key = ?`
    const indexed = indexable(key)
    const json = inline(JSON.stringify(value), update, stream, indexed)
    const row = { stream, key: indexed, long_key: ifLong(key), value: json }
    if (table === 'triggers' && value) {
      const { dueAt, topic, kind } = value
      triggers.push({ ...row, due_at: dueAt, topic: topic && indexable(topic), kind })
    } else if (table === 'requests' && value) {
      const { subject, ...columns } = requestColumns(value, indexable)
      requests.push({ ...row, ...columns })
      if (subject !== null) owned.requests.push({ stream, key: indexed, subject })
    } else if (table === 'failures' && value) {
      failures.push({ ...row, failed_at: value.at ?? 0 })
    } else {
      rows.push({ ...row, name: table })
    }
  }

  // Erasing comes first, since a new stream may take the path.
  if (writes.erased.length > 0)
    await query('SELECT $schema.erase(?, ?, ?)', writes.erased, ERASED_BYTES, ROW_BYTES)
  for (const { record, wasStaged } of writes.streams) {
    if (wasStaged) await query('DELETE FROM $schema.streams WHERE id = ?', record.id)
  }

  const parts = [streams, tags, chunks, rows, triggers, requests]
  await query(
    'SELECT $schema.write(NULL, ?, ?, ?, ?, ?, ?)',
    ...parts.map((part) => (part.length > 0 ? JSON.stringify(part) : null)),
  )
  if (failures.length > 0) await query(PUT_FAILURES, JSON.stringify(failures))
  for (const update of updates) await query(...update)

  // `write` is older than the column `subject`.
  for (const table of ['streams', 'requests'] as const) {
    if (owned[table].length > 0) await query(SET_SUBJECTS[table], JSON.stringify(owned[table]))
  }
}

/** Every SQL statement that runs after the migrations. */
import type { Database, Statement } from 'better-sqlite3'
import type { TableName } from '../records.js'
import type { EntityFilter } from '../store.js'

type Write = Pick<Statement, 'run'>
type Read<Row> = Pick<Statement<unknown[], Row>, 'get' | 'all' | 'iterate'>

export type Statements = ReturnType<typeof prepareStatements>

export function prepareStatements(database: Database) {
  const write = (sql: string): Write => database.prepare(sql)
  const read = <Row>(sql: string): Read<Row> => database.prepare<unknown[], Row>(sql)
  const column = <Value>(sql: string): Read<Value> =>
    database.prepare<unknown[], Value>(sql).pluck()

  const table = (name: TableName) => ({
    get: column<string>(`SELECT value FROM ${name} WHERE stream = ? AND key = ?`),
    list: read<StoredRow>(`SELECT stream, key, value FROM ${name} WHERE stream = ?`),
    put: write(
      `INSERT INTO ${name} (stream, key, value) VALUES (?, ?, ?)
       ON CONFLICT DO UPDATE SET value = excluded.value`,
    ),
    delete: write(`DELETE FROM ${name} WHERE stream = ? AND key = ?`),
    erase: write(`DELETE FROM ${name} WHERE stream = ?`),
  })

  return {
    lastStreamId: column<number>(`SELECT seq FROM sqlite_sequence WHERE name = 'streams'`),
    streamAt: column<string>('SELECT record FROM streams WHERE workspace = ? AND path = ?'),
    stream: column<string>('SELECT record FROM streams WHERE id = ?'),
    runnable: read<{ id: number; type: string }>(
      `SELECT id, type FROM streams WHERE status = 'running'`,
    ),
    insertStream: write(
      `INSERT INTO streams (id, workspace, path, type, parent, status, last_active_at, record)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
    ),
    updateStream: write(
      'UPDATE streams SET status = ?, last_active_at = ?, record = ? WHERE id = ?',
    ),
    eraseStream: write('DELETE FROM streams WHERE id = ?'),

    insertTag: write('INSERT INTO tags (stream, tag) VALUES (?, ?)'),
    eraseTags: write('DELETE FROM tags WHERE stream = ?'),

    chunks: read<{ from: number; to: number; lines: string }>(
      `SELECT from_offset AS "from", to_offset AS "to", lines FROM chunks
       WHERE stream = ? AND to_offset > ? ORDER BY to_offset`,
    ),
    insertChunk: write(
      'INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (?, ?, ?, ?)',
    ),
    eraseChunks: write('DELETE FROM chunks WHERE stream = ?'),

    trimChunks: write('DELETE FROM chunks WHERE stream = ? AND to_offset <= ?'),

    subscribers: read<StoredRow>('SELECT stream, key, value FROM triggers WHERE topic = ?'),
    schedules: read<StoredRow>(
      `SELECT stream, key, value FROM triggers CROSS JOIN streams ON streams.id = stream
       WHERE kind = 'schedule' AND due_at IS NOT NULL AND workspace = ? ORDER BY due_at LIMIT ?`,
    ),
    requests: read<{ place: number; value: string }>(
      `SELECT place, value FROM requests
       WHERE workspace = @workspace AND status IN (SELECT value FROM json_each(@statuses))
         AND place > @after
         AND (@entity IS NULL OR @entity IN (SELECT each.value FROM json_each(requests.value, '$.lineage') AS each))
       ORDER BY place LIMIT @limit`,
    ),
    timers: read<StoredRow>(
      `SELECT stream, key, value FROM triggers
       WHERE due_at IS NOT NULL ORDER BY due_at, rowid LIMIT ?`,
    ),

    tables: {
      mailbox: table('mailbox'),
      outcomes: table('outcomes'),
      journal: table('journal'),
      triggers: table('triggers'),
      reports: table('reports'),
      requests: table('requests'),
      origins: table('origins'),
      snapshots: table('snapshots'),
    } satisfies Record<TableName, unknown>,
  }
}

export interface StoredRow {
  stream: number
  key: string
  value: string
}

/** The statement that lists entities, and its parameters. */
export function entitiesQuery(filter: EntityFilter): [sql: string, parameters: unknown[]] {
  const { workspace, type, status, parent, tags = {}, after, limit } = filter
  const conditions: [sql: string, ...parameters: unknown[]][] = [
    ['workspace = ? AND type IS NOT NULL', encode(workspace)],
  ]
  if (type !== undefined) conditions.push(['type = ?', type])
  if (status !== undefined) conditions.push(['status = ?', status])
  if (parent !== undefined) conditions.push(['parent = ?', encode(parent)])
  if (after) conditions.push(['(last_active_at, id) < (?, ?)', after.lastActiveAt, after.id])
  for (const tag of Object.entries(tags)) {
    conditions.push(['id IN (SELECT stream FROM tags WHERE tag = ?)', encodeTag(tag)])
  }

  // With no statistics SQLite would walk every entity in order of activity to find a few.
  const narrow = parent !== undefined ? 'INDEXED BY streams_by_parent' : ''
  const index = narrow || (Object.keys(tags).length > 0 ? 'NOT INDEXED' : '')
  return [
    `SELECT record FROM streams ${index} WHERE ${conditions.map(([sql]) => sql).join(' AND ')}
     ORDER BY last_active_at DESC, id DESC LIMIT ?`,
    [...conditions.flatMap(([, ...parameters]) => parameters), limit],
  ]
}

/** Keys are stored with JSON's escapes, since SQL text cannot hold every JavaScript string. */
export function encode(key: string): string {
  return JSON.stringify(key).slice(1, -1)
}

export function decode(key: string): string {
  return JSON.parse(`"${key}"`) as string
}

export function encodeTag([key, value]: [string, string]): string {
  return encode(`${key}=${value}`)
}

/** Every SQL statement that runs after the migrations, but for the searches. */
import type { Database, Statement } from 'better-sqlite3'
import type { StoredRow } from '../dump.js'
import type { Chunk } from '../records/streams.js'
import { tableNames, type TableName } from '../records/tables.js'
import type { Dialect } from '../searches.js'
import type { Revisions } from '../store.js'

type Write = Pick<Statement, 'run'>
type Read<Row> = Pick<Statement<unknown[], Row>, 'get' | 'all' | 'iterate'>

const NOT_ERASED = 'stream NOT IN (SELECT stream FROM erasures)'

/** The tables whose rows go with a stream's record: they are found without it, or hold secrets. */
export const erasedAtOnce: readonly TableName[] = ['triggers', 'requests', 'origins']

export type Statements = ReturnType<typeof prepareStatements>

export function prepareStatements(database: Database) {
  const write = (sql: string): Write => database.prepare(sql)
  const read = <Row>(sql: string): Read<Row> => database.prepare<unknown[], Row>(sql)
  const column = <Value>(sql: string): Read<Value> =>
    database.prepare<unknown[], Value>(sql).pluck()

  const table = (name: TableName) => ({
    get: column<string>(`SELECT value FROM ${name} WHERE stream = ? AND key = ?`),
    list: read<StoredRow>(`SELECT stream, key, value FROM ${name} WHERE stream = ?`),
    page: read<StoredRow>(
      `SELECT stream, key, value FROM ${name} WHERE stream = ? AND key > ? ORDER BY key LIMIT ?`,
    ),
    all: read<StoredRow>(
      `SELECT stream, key, value FROM ${name} WHERE ${NOT_ERASED} ORDER BY rowid`,
    ),
    put: write(
      `INSERT INTO ${name} (stream, key, value) VALUES (?, ?, ?)
       ON CONFLICT DO UPDATE SET value = excluded.value`,
    ),
    delete: write(`DELETE FROM ${name} WHERE stream = ? AND key = ?`),
    erase: write(`DELETE FROM ${name} WHERE stream = ?`),
  })
  const tables = tableNames.map((name) => [name, table(name)])

  const contents = (name: string, column: string, order = '') => ({
    sizes: read<{ rowid: number; bytes: number }>(
      `SELECT rowid AS rowid, octet_length(${column}) AS bytes FROM ${name}
       WHERE stream = ? ${order} LIMIT ?`,
    ),
    remove: write(`DELETE FROM ${name} WHERE rowid = ?`),
  })

  const recordRequests = (where: string) =>
    write(
      `INSERT INTO removals (list, place, revision, born, workspace, key, lineage, subject)
       SELECT 'requests', -place, ?, born, workspace, key, lineage, subject FROM requests WHERE ${where}`,
    )

  return {
    revisions: read<Revisions>('SELECT identity, latest, earliest FROM store'),
    beginReading: write('BEGIN'),
    endReading: write('COMMIT'),
    advanceRevision: write('UPDATE store SET latest = latest + 1'),
    recordErasedEntity: write(
      `INSERT INTO removals (list, place, revision, born, workspace, key, path, type, parent, subject)
       SELECT 'entities', -id, ?, born, workspace, path, path, type, parent, subject
       FROM streams WHERE id = ? AND type IS NOT NULL`,
    ),
    recordErasedRequests: recordRequests('stream = ?'),
    recordDeletedRequest: recordRequests('stream = ? AND key = ?'),
    raiseEarliest: write(
      `UPDATE store SET earliest = coalesce(
         (SELECT revision FROM removals WHERE number = (SELECT max(number) FROM removals) - ?), earliest)`,
    ),
    raiseEarliestPast: write(
      `UPDATE store SET earliest = coalesce(
         (SELECT max(revision) FROM removals WHERE workspace = ? AND subject = ?), earliest)`,
    ),
    pruneRemovals: write('DELETE FROM removals WHERE revision <= (SELECT earliest FROM store)'),

    deleteLastStreamId: write(`DELETE FROM sqlite_sequence WHERE name = 'streams'`),
    setLastStreamId: write(`INSERT INTO sqlite_sequence (name, seq) VALUES ('streams', ?)`),
    lastStreamId: column<number>(`SELECT seq FROM sqlite_sequence WHERE name = 'streams'`),
    streamAt: column<string>('SELECT record FROM streams WHERE workspace = ? AND path = ?'),
    stream: column<string>('SELECT record FROM streams WHERE id = ?'),
    backlog: read<{ type: string; entities: number; wakes: number; deepest: number }>(
      `SELECT type, count(*) AS entities, sum(record ->> 'pending') AS wakes,
         max(record ->> 'pending') AS deepest
       FROM streams INDEXED BY streams_runnable WHERE status = 'running' GROUP BY type`,
    ),
    allStreams: read<{ record: string }>('SELECT record FROM streams ORDER BY id'),
    insertStream: write(
      `INSERT INTO streams
         (id, workspace, path, type, parent, status, subject, last_active_at, revision, born, regrouped, record)
       VALUES (@id, @workspace, @path, @type, @parent, @status, @subject, @last_active_at,
         @revision, @revision, 0, @record)`,
    ),
    // Each message runs this, and named parameters take the driver much longer to bind.
    updateStream: write(
      `UPDATE streams SET status = ?, last_active_at = ?, record = ?, revision = ?,
         regrouped = iif(? OR status IS NOT ?, ?, regrouped)
       WHERE id = ?`,
    ),
    eraseStream: write('DELETE FROM streams WHERE id = ?'),
    contents: [
      ...tableNames.flatMap((name) => (erasedAtOnce.includes(name) ? [] : contents(name, 'value'))),
      // The last chunk goes first, so that a read that is under way meets an end, and never a gap.
      contents('chunks', 'lines', 'ORDER BY to_offset DESC'),
    ],
    erasures: column<number>('SELECT stream FROM erasures LIMIT ?'),
    unwiped: column<number>('SELECT unwiped FROM store'),
    addUnwiped: write('UPDATE store SET unwiped = unwiped + ?'),
    beginErasure: write('INSERT OR IGNORE INTO erasures VALUES (?)'),
    endErasure: write('DELETE FROM erasures WHERE stream = ?'),

    insertTag: write('INSERT INTO tags (stream, tag) VALUES (?, ?)'),
    eraseTags: write('DELETE FROM tags WHERE stream = ?'),

    chunks: read<Chunk>(
      `SELECT from_offset AS "from", to_offset AS "to", lines FROM chunks
       WHERE stream = ? AND to_offset > ? ORDER BY to_offset`,
    ),
    allChunks: read<Chunk & { stream: number }>(
      `SELECT stream, from_offset AS "from", to_offset AS "to", lines FROM chunks
       WHERE ${NOT_ERASED} ORDER BY stream, to_offset`,
    ),
    insertChunk: write(
      'INSERT INTO chunks (stream, from_offset, to_offset, lines) VALUES (?, ?, ?, ?)',
    ),
    trimChunks: write('DELETE FROM chunks WHERE stream = ? AND to_offset <= ?'),

    waits: read<StoredRow>(
      `SELECT stream, key, value FROM triggers INDEXED BY triggers_of_waits
       WHERE stream = ? AND kind = 'wait'`,
    ),
    subscribers: read<StoredRow>('SELECT stream, key, value FROM triggers WHERE topic = ?'),
    putFailure: write(
      `INSERT OR REPLACE INTO failures (stream, key, value, failed_at, workspace)
       VALUES (?, ?, ?, ?, (SELECT workspace FROM streams WHERE id = ?))`,
    ),
    putRequest: write(
      `INSERT INTO requests (stream, key, value, workspace, status, lineage, subject, revision, born)
       VALUES (@stream, @key, @value, @workspace, @status, @lineage, @subject, @revision, @revision)
       ON CONFLICT DO UPDATE SET value = @value, status = @status, revision = @revision`,
    ),
    putTrigger: write(
      `INSERT INTO triggers (stream, key, value, workspace)
       VALUES (?, ?, ?, (SELECT workspace FROM streams WHERE id = ?))
       ON CONFLICT DO UPDATE SET value = excluded.value`,
    ),
    timersOfWorkspace: read<StoredRow>(
      `SELECT stream, key, value FROM triggers
       WHERE due_at IS NOT NULL AND workspace = ? ORDER BY due_at, rowid LIMIT ?`,
    ),
    timers: read<StoredRow>(
      `SELECT stream, key, value FROM triggers
       WHERE due_at IS NOT NULL ORDER BY due_at, rowid LIMIT ?`,
    ),

    tables: Object.fromEntries(tables) as Record<TableName, ReturnType<typeof table>>,
  }
}

/** An index hint. With no statistics, SQLite would scan every entity to find a few. */
export const indexHint: Dialect['indexHint'] = (filter) => {
  const { table, paths, subject, parent, tags = {} } = filter
  if (paths) return 'INDEXED BY streams_by_path'
  if (subject !== undefined)
    return `INDEXED BY ${table === 'entities' ? 'streams' : 'requests'}_by_subject`
  if (parent !== undefined) return 'INDEXED BY streams_by_parent'
  return Object.keys(tags).length > 0 ? 'NOT INDEXED' : ''
}

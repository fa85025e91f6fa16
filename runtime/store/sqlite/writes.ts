/** Puts one transaction's writes in the tables. The caller begins and ends the transaction. */
import { encode, requestColumns, streamColumns, tagColumns } from '../columns.js'
import { CONDENSED } from '../records/streams.js'
import { REMOVALS_KEPT, type RowWrite, type Writes } from '../store.js'
import { eraseContents } from './erasing.js'
import { erasedAtOnce, type Statements } from './statements.js'

export function write(sql: Statements, { erased, streams, chunks, rows }: Writes): void {
  sql.advanceRevision.run()
  const revision = sql.revisions.get()?.latest ?? 0
  let removals = 0

  // Erasing comes first, since a new stream may take the path.
  for (const id of erased) {
    removals += sql.recordErasedEntity.run(revision, id).changes
    removals += sql.recordErasedRequests.run(revision, id).changes
    for (const statement of [sql.eraseStream, sql.eraseTags]) statement.run(id)
    for (const table of erasedAtOnce) sql.tables[table].erase.run(id)
  }
  eraseContents(sql, erased)

  for (const { record, isNew, tagsChanged, wasStaged } of streams) {
    if (wasStaged) sql.eraseStream.run(record.id)
    if (isNew) {
      sql.insertStream.run({ revision, ...streamColumns(record, encode) })
    } else {
      const { id, lastActiveAt } = record
      const status = record.kind === 'entity' ? record.status : null
      const json = JSON.stringify(record)
      sql.updateStream.run(status, lastActiveAt, json, revision, +tagsChanged, status, revision, id)
    }

    if (!tagsChanged || record.kind !== 'entity') continue
    sql.eraseTags.run(record.id)
    for (const tag of tagColumns(record.tags, encode)) sql.insertTag.run(record.id, tag)
  }

  for (const { stream, from, to, lines } of chunks) {
    if (from === CONDENSED) sql.trimChunks.run(stream, to)
    sql.insertChunk.run(stream, from, to, lines)
  }

  for (const row of rows) removals += writeRow(sql, row, revision)
  if (removals > 0) {
    sql.raiseEarliest.run(REMOVALS_KEPT)
    sql.pruneRemovals.run()
  }
}

/** Gives the number of removals that it has recorded. */
function writeRow(sql: Statements, row: RowWrite, revision: number): number {
  const { table, stream } = row
  const key = encode(row.key)
  if (row.value === undefined) {
    const recorded =
      table === 'requests' ? sql.recordDeletedRequest.run(revision, stream, key).changes : 0
    sql.tables[table].delete.run(stream, key)
    return recorded
  }

  const value = JSON.stringify(row.value)
  if (row.table === 'triggers') sql.putTrigger.run(stream, key, value, stream)
  else if (row.table === 'failures')
    sql.putFailure.run(stream, key, value, row.value.at ?? 0, stream)
  else if (row.table !== 'requests') sql.tables[row.table].put.run(stream, key, value)
  else sql.putRequest.run({ stream, key, value, revision, ...requestColumns(row.value, encode) })
  return 0
}

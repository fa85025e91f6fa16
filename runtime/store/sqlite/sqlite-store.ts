import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf, messageOf, WakelogError } from '../../../protocol/errors.js'
import { requestStatuses } from '../../../protocol/requests.js'
import { CONDENSED } from '../records.js'
import type {
  StoredRequest,
  Address,
  Chunk,
  EntityRecord,
  Keyed,
  StreamRecord,
  TableName,
  Tables,
  Trigger,
} from '../records.js'
import type { EntityFilter, RequestFilter, Store, Transaction, Writes } from '../store.js'
import { openFolder, openMemory, type Files } from './files.js'
import {
  decode,
  encode,
  encodeTag,
  entitiesQuery,
  prepareStatements,
  type Statements,
  type StoredRow,
} from './statements.js'

const BUSY_PAUSE_MS = 10
const BUSY_ATTEMPTS = 3000

/** Opens the store in a data folder, or with none, in memory. */
export function openSqliteStore(dataDir?: string): Store {
  return new SqliteStore(dataDir === undefined ? openMemory() : openFolder(dataDir))
}

/**
 * This process owns the folder and its engine is the only writer, so a transaction needs no locks:
 * the store is its own transaction, and SQLite's begins only when there is something to write.
 */
class SqliteStore implements Store, Transaction {
  readonly #sql: Statements
  readonly #writeAtomically: (writes: Writes) => void
  #lastStreamId: number

  constructor(private readonly files: Files) {
    this.#sql = prepareStatements(files.database)
    const transaction = files.database.transaction((writes: Writes) => this.#write(writes))
    this.#writeAtomically = (writes) => transaction.immediate(writes)
    this.#lastStreamId = this.#sql.lastStreamId.get() ?? 0
  }

  async streamAt({ workspace, path }: Address): Promise<StreamRecord | undefined> {
    return parse(this.#sql.streamAt.get(encode(workspace), encode(path)))
  }

  async stream(id: number): Promise<StreamRecord | undefined> {
    return parse(this.#sql.stream.get(id))
  }

  async row<Name extends TableName>(
    table: Name,
    stream: number,
    key: string,
  ): Promise<Tables[Name] | undefined> {
    return parse(this.#sql.tables[table].get.get(stream, encode(key)))
  }

  async rows<Name extends TableName>(table: Name, stream: number): Promise<Keyed<Tables[Name]>[]> {
    return this.#sql.tables[table].list.all(stream).map(parseRow<Tables[Name]>)
  }

  async chunks(stream: number, offset: number, bytes: number): Promise<Chunk[]> {
    const chunks: Chunk[] = []
    let room = bytes
    for (const chunk of this.#sql.chunks.iterate(stream, offset)) {
      chunks.push(chunk)
      room -= chunk.lines.length
      if (room <= 0) break
    }
    return chunks
  }

  async entities(filter: EntityFilter): Promise<EntityRecord[]> {
    const [sql, parameters] = entitiesQuery(filter)
    const records = this.files.database.prepare<unknown[], string>(sql).pluck()
    return records.all(...parameters).map((record) => JSON.parse(record) as EntityRecord)
  }

  async runnable(): Promise<{ id: number; type: string }[]> {
    return this.#sql.runnable.all()
  }

  async timers(limit: number): Promise<Keyed<Trigger>[]> {
    return this.#sql.timers.all(limit).map(parseRow<Trigger>)
  }

  async subscribers(topic: string): Promise<Keyed<Trigger>[]> {
    return this.#sql.subscribers.all(topic).map(parseRow<Trigger>)
  }

  async schedules(workspace: string, limit: number): Promise<Keyed<Trigger>[]> {
    return this.#sql.schedules.all(encode(workspace), limit).map(parseRow<Trigger>)
  }

  async requests(filter: RequestFilter): Promise<{ place: number; request: StoredRequest }[]> {
    const { workspace, status, entity = null, after = 0, limit } = filter
    const statuses = JSON.stringify(status ? [status] : requestStatuses)
    const rows = this.#sql.requests.all({ workspace, statuses, entity, after, limit })
    return rows.map(({ place, value }) => ({ place, request: JSON.parse(value) as StoredRequest }))
  }

  async begin(): Promise<Transaction> {
    return this
  }

  async newStreamId(): Promise<number> {
    return ++this.#lastStreamId
  }

  async commit(writes: Writes): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        return this.#writeAtomically(writes)
      } catch (error) {
        // Some other program, such as the sqlite3 shell, holds the write lock.
        const busy = codeOf(error)?.startsWith('SQLITE_BUSY')
        if (!busy || attempt === BUSY_ATTEMPTS) throw explain(error)
        await sleep(BUSY_PAUSE_MS)
      }
    }
  }

  async rollback(): Promise<void> {}

  async close(): Promise<void> {
    this.files.close()
  }

  #write({ erased, streams, chunks, rows }: Writes): void {
    const sql = this.#sql

    // Erasing comes first, since a new stream may take the path.
    for (const id of erased) {
      for (const statement of [sql.eraseStream, sql.eraseTags, sql.eraseChunks]) statement.run(id)
      for (const table of Object.values(sql.tables)) table.erase.run(id)
    }

    for (const { record, isNew, tagsChanged } of streams) {
      const { id, workspace, path, lastActiveAt } = record
      const {
        type = null,
        status = null,
        parent,
        tags = {},
      } = record.kind === 'entity' ? record : {}
      const json = JSON.stringify(record)
      if (isNew) {
        const names = [encode(workspace), encode(path), type, parent ? encode(parent) : null]
        sql.insertStream.run(id, ...names, status, lastActiveAt, json)
      } else {
        sql.updateStream.run(status, lastActiveAt, json, id)
      }

      if (!tagsChanged) continue
      sql.eraseTags.run(id)
      for (const tag of Object.entries(tags)) sql.insertTag.run(id, encodeTag(tag))
    }

    for (const { stream, from, to, lines } of chunks) {
      if (from === CONDENSED) sql.trimChunks.run(stream, to)
      sql.insertChunk.run(stream, from, to, lines)
    }

    for (const { table, stream, key, value } of rows) {
      if (value === undefined) sql.tables[table].delete.run(stream, encode(key))
      else sql.tables[table].put.run(stream, encode(key), JSON.stringify(value))
    }
  }
}

function parse<Value>(json: string | undefined): Value | undefined {
  return json === undefined ? undefined : (JSON.parse(json) as Value)
}

function parseRow<Value>({ stream, key, value }: StoredRow): Keyed<Value> {
  return { stream, key: decode(key), value: JSON.parse(value) as Value }
}

function explain(cause: unknown): WakelogError {
  if (codeOf(cause) === 'SQLITE_FULL') {
    const message = 'The disk is full, so nothing was stored. Free some space and try again.'
    return new WakelogError('STORE_FULL', message, { cause })
  }
  const message = `The write failed (${messageOf(cause)}). Check the disk and its free space, and try again.`
  return new WakelogError('STORE_FAILED', message, { cause })
}

import { setTimeout as sleep } from 'node:timers/promises'
import type { SubjectRef } from '../../../protocol/api/identity.js'
import { codeOf, messageOf, WakelogError } from '../../../protocol/errors.js'
import { encode, parse } from '../columns.js'
import { highestId, notEmpty, parsePage, parseRow, toPieces, type StoredRow } from '../dump.js'
import type { Address, Chunk, StreamRecord } from '../records/streams.js'
import type { Keyed, TableName, Tables } from '../records/tables.js'
import type { Trigger } from '../records/triggers.js'
import { Searches, type Search } from '../searches.js'
import {
  isBulk,
  PAGE_BYTES,
  type Revisions,
  type RowPage,
  type ScrubOptions,
  type Store,
  type Transaction,
  type Writes,
} from '../store.js'
import { openFolder, openMemory, type Files, type FolderOptions } from './files.js'
import { indexHint, prepareStatements, type Statements } from './statements.js'
import { Upkeep } from './upkeep.js'
import { write } from './writes.js'

const BUSY_PAUSE_MS = 10
const BUSY_ATTEMPTS = 3000

/** Opens the store in a data folder, or with none, in memory. */
export function openSqliteStore(dataDir?: string, options?: FolderOptions): Store {
  return new SqliteStore(dataDir === undefined ? openMemory() : openFolder(dataDir, options))
}

/**
 * This process owns the folder and its engine is the only writer, so a transaction needs no locks:
 * the store is its own transaction, and asks SQLite for the write lock only when there is something to write.
 */
class SqliteStore extends Searches implements Store, Transaction {
  readonly #sql: Statements
  readonly #writeAtomically: (writes: Writes) => void
  readonly #upkeep: Upkeep
  #lastStreamId: number
  #hasBulkInLog = false
  #isLoading = false

  constructor(private readonly files: Files) {
    super({
      table: (name) => name,
      rowsOf: (table) => `${table} WHERE true`,
      indexable: encode,
      indexHint,
      priority: `record ->> 'priority'`,
      place: 'rowid',
      wholeKey: 'key',
      all: async <Row>([sql, ...parameters]: Search) =>
        read(() => files.database.prepare<unknown[], Row>(sql).all(...parameters)),
    })
    this.#sql = prepareStatements(files.database)
    const transaction = files.database.transaction((writes: Writes) => write(this.#sql, writes))
    this.#writeAtomically = (writes) => transaction.immediate(writes)
    this.#upkeep = new Upkeep(files, this.#sql, () => this.#endReading())
    this.#lastStreamId = this.#sql.lastStreamId.get() ?? 0
  }

  async streamAt({ workspace, path }: Address): Promise<StreamRecord | undefined> {
    return parse(read(() => this.#sql.streamAt.get(encode(workspace), encode(path))))
  }

  async stream(id: number): Promise<StreamRecord | undefined> {
    return parse(read(() => this.#sql.stream.get(id)))
  }

  async row<Name extends TableName>(
    table: Name,
    stream: number,
    key: string,
  ): Promise<Tables[Name] | undefined> {
    return parse(read(() => this.#sql.tables[table].get.get(stream, encode(key))))
  }

  async rows<Name extends TableName>(table: Name, stream: number): Promise<Keyed<Tables[Name]>[]> {
    return read(() => this.#sql.tables[table].list.all(stream)).map(parseRow<Tables[Name]>)
  }

  async page<Name extends TableName>(
    table: Name,
    stream: number,
    after: string,
    limit: number,
  ): Promise<RowPage<Tables[Name]>> {
    const { page } = this.#sql.tables[table]
    return parsePage(
      read(() => firstBytes(page.iterate(stream, encode(after), limit))),
      limit,
    )
  }

  async waits(stream: number): Promise<Keyed<Trigger>[]> {
    return read(() => this.#sql.waits.all(stream)).map(parseRow<Trigger>)
  }

  async chunks(stream: number, offset: number, bytes: number, to = Infinity): Promise<Chunk[]> {
    const chunks: Chunk[] = []
    let room = bytes
    read(() => {
      for (const chunk of this.#sql.chunks.iterate(stream, offset)) {
        chunks.push(chunk)
        room -= chunk.lines.length
        if (room <= 0 || chunk.to >= to) break
      }
    })
    return chunks
  }

  async backlog(): ReturnType<Store['backlog']> {
    return read(() => this.#sql.backlog.all())
  }

  async timers(limit: number, workspace?: string): Promise<Keyed<Trigger>[]> {
    const { timers, timersOfWorkspace } = this.#sql
    const rows = () =>
      workspace === undefined ? timers.iterate(limit) : timersOfWorkspace.iterate(workspace, limit)
    return read(() => firstBytes(rows())).map(parseRow<Trigger>)
  }

  async subscribers(topic: string): Promise<Keyed<Trigger>[]> {
    return read(() => this.#sql.subscribers.all(topic)).map(parseRow<Trigger>)
  }

  async revisions(): Promise<Revisions> {
    return read(() => this.#sql.revisions.get()) as Revisions
  }

  /** Reads that share a transaction do not each ask the system for a lock. */
  async begin(): Promise<Transaction> {
    if (!this.files.database.inTransaction) this.#sql.beginReading.run()
    return this
  }

  async newStreamId(): Promise<number> {
    return ++this.#lastStreamId
  }

  async commit(writes: Writes): Promise<void> {
    this.#endReading()
    this.#hasBulkInLog ||= isBulk(writes)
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

  async rollback(): Promise<void> {
    this.#endReading()
  }

  async tidy(): Promise<boolean> {
    try {
      this.#endReading()
      // A pass of the wiper makes its own checkpoints, and must see each.
      if (this.#hasBulkInLog && !this.files.wiper?.isUnderWay) this.#checkpoint()
      return this.#upkeep.step()
    } catch (error) {
      throw explain(error)
    }
  }

  async scrub(options: ScrubOptions = {}): Promise<void> {
    const isDone = await this.#upkeep.scrub(options).catch((error: unknown) => {
      throw error instanceof WakelogError ? error : explain(error)
    })
    if (isDone) return
    const message =
      'Erased data is still in the write-ahead log, which a backup or another program is reading. It is wiped once that ends.'
    throw new WakelogError('STORE_FAILED', message)
  }

  async forgetRemovals({ workspace, subject }: SubjectRef): Promise<void> {
    const sql = this.#sql
    const forget = this.files.database.transaction(() => {
      sql.raiseEarliestPast.run(encode(workspace), encode(subject))
      sql.addUnwiped.run(sql.pruneRemovals.run().changes)
    })
    try {
      this.#endReading()
      forget.immediate()
    } catch (error) {
      throw explain(error)
    }
  }

  async close(): Promise<void> {
    try {
      // Upkeep would commit the part that has been loaded.
      if (!this.#isLoading) this.#upkeep.finish()
    } catch {
      // The file says what is left, and the next start goes on with it.
    }
    this.files.close()
  }

  async *dump(): AsyncGenerator<Writes> {
    const database = this.files.snapshot()
    try {
      const sql = prepareStatements(database)
      yield* toPieces({
        lastStreamId: sql.lastStreamId.get() ?? 0,
        streams: () => sql.allStreams.iterate(),
        chunks: () => sql.allChunks.iterate(),
        rows: (table) => sql.tables[table].all.iterate(),
      })
    } finally {
      database.close()
    }
  }

  async load(pieces: AsyncIterable<Writes>): Promise<void> {
    const { database } = this.files
    const sql = this.#sql
    if (sql.allStreams.get()) throw notEmpty()

    database.exec('BEGIN IMMEDIATE')
    this.#isLoading = true
    try {
      for await (const piece of pieces) {
        write(sql, piece)
        this.#lastStreamId = Math.max(this.#lastStreamId, highestId(piece))
      }
      sql.deleteLastStreamId.run()
      sql.setLastStreamId.run(this.#lastStreamId)
      database.exec('COMMIT')
    } catch (error) {
      if (database.inTransaction) database.exec('ROLLBACK')
      throw codeOf(error)?.startsWith('SQLITE') ? explain(error) : error
    } finally {
      this.#isLoading = false
    }
  }

  /** Large writes would fill the log with pages that all differ, and its own checkpoint be long. */
  #checkpoint(): void {
    this.#hasBulkInLog = false
    this.files.database.pragma('wal_checkpoint(PASSIVE)')
  }

  #endReading(): void {
    if (this.files.database.inTransaction) this.#sql.endReading.run()
  }
}

function firstBytes(rows: Iterable<StoredRow>): StoredRow[] {
  const first: StoredRow[] = []
  let room = PAGE_BYTES
  for (const row of rows) {
    first.push(row)
    if ((room -= Buffer.byteLength(row.value)) <= 0) break
  }
  return first
}

/** An error of SQLite's own is the store's. Any other, such as a bad parameter, is the caller's. */
function read<Value>(statement: () => Value): Value {
  try {
    return statement()
  } catch (cause) {
    if (!codeOf(cause)?.startsWith('SQLITE_') || codeOf(cause) === 'SQLITE_MISMATCH') throw cause
    const message = `A read failed (${messageOf(cause)}). Check the disk, and try again.`
    throw new WakelogError('STORE_FAILED', message, { cause })
  }
}

function explain(cause: unknown): WakelogError {
  if (codeOf(cause) === 'SQLITE_FULL') {
    const message = 'The disk is full, so nothing was stored. Free some space and try again.'
    return new WakelogError('STORE_FULL', message, { cause })
  }
  const message = `The write failed (${messageOf(cause)}). Check the disk and its free space, and try again.`
  return new WakelogError('STORE_FAILED', message, { cause })
}

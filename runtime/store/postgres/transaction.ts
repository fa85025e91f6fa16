import { parse } from '../columns.js'
import type { StreamRecord } from '../records/streams.js'
import type { TableName, Tables } from '../records/tables.js'
import {
  StreamBusy,
  type Prefetch,
  type StreamName,
  type Transaction,
  type Writes,
} from '../store.js'
import type { Database, Connection } from './database.js'
import { PostgresReader, rowsOf } from './reader.js'
import { nameOf, readEach } from './record-reads.js'
import { indexable, write } from './writes.js'

export interface TransactionOptions {
  /** The node, by which the others can find and end its transaction. */
  label: string
  /** Postgres ends a transaction that is left alone for this long, as a frozen node's is. */
  idleMs: number
  newStreamId(connection: Connection): Promise<number>
}

export async function beginTransaction(
  database: Database,
  wanted: readonly StreamName[],
  options: TransactionOptions,
): Promise<Transaction> {
  const connection = await database.hold()
  try {
    await connection.query(
      `BEGIN ISOLATION LEVEL READ COMMITTED;
       SET LOCAL application_name = '${options.label}';
       SET LOCAL idle_in_transaction_session_timeout = ${Math.ceil(options.idleMs)};
       SELECT set_config('synchronous_commit', 'on', true)
       WHERE current_setting('synchronous_commit') = 'off'`,
    )
    if (wanted.length > 0) {
      const addresses = wanted.filter((each) => typeof each !== 'number')
      await connection.query(
        'SELECT $schema.wait_for(?, ?, ?)',
        wanted.filter((each) => typeof each === 'number'),
        addresses.map(({ workspace }) => indexable(workspace)),
        addresses.map(({ path }) => indexable(path)),
      )
    }
    return new PostgresTransaction(connection, options)
  } catch (error) {
    connection.release(true)
    throw error
  }
}

const BUSY = 'busy'

/** Wakes that are read along with the one that is asked for, if they are small. */
const WAKES_AHEAD = 32
const SMALL_BYTES = 4096

const LOCKED =
  'CASE WHEN id IS NULL THEN $schema.take_at(workspace, path) ELSE $schema.take(id) END'

/** Reading a stream locks it. One that another node has locked is refused, and not waited for. */
class PostgresTransaction extends PostgresReader implements Transaction {
  /** Locked records as JSON, or `BUSY`, which is cached to keep a stream's operations in order. */
  readonly #locked = new Map<string, string | undefined>()
  /** Rows of locked streams that have been read ahead, as JSON. */
  readonly #prefetched = new Map<string, string | undefined>()

  constructor(
    private readonly connection: Connection,
    private readonly options: TransactionOptions,
  ) {
    super(connection.query)
  }

  /** For an entity named by id, this also reads the first two wakes if they are small. */
  async prefetch(reads: readonly Prefetch[]): Promise<void> {
    const unlocked = reads
      .map(({ stream }) => stream)
      .filter((each) => !this.#locked.has(nameOf(each)))
    if (unlocked.length > 0) await this.#lock(unlocked)

    const wanted = new Map<string, [table: TableName, stream: number, key: string]>()
    for (const { stream, outcome } of reads) {
      const json = this.#locked.get(nameOf(stream))
      const record = json === BUSY ? undefined : parse<StreamRecord>(json)
      if (record?.kind !== 'entity') continue
      const want = (table: TableName, key: string) => {
        const name = `${table} ${record.id} ${key}`
        if (!this.#prefetched.has(name)) wanted.set(name, [table, record.id, indexable(key)])
      }
      if (outcome !== undefined) want('outcomes', outcome)
      const areSmall = record.pendingBytes < record.pending * SMALL_BYTES
      const wakes = typeof stream === 'number' && areSmall ? Math.min(record.pending, 2) : 0
      for (let index = 0; index < wakes; index++) want('mailbox', String(record.first + index))
    }
    if (wanted.size === 0) return

    const found = await this.query<{ value: string | null }>(
      `SELECT (SELECT value FROM $schema.rows
         WHERE name = wanted.name AND stream = wanted.stream AND key = wanted.key)
       FROM unnest(?::text[], ?::bigint[], ?::text[]) WITH ORDINALITY AS wanted (name, stream, key, place)
       ORDER BY place`,
      ...[0, 1, 2].map((column) => [...wanted.values()].map((row) => row[column])),
    )
    for (const [index, name] of [...wanted.keys()].entries()) {
      this.#prefetched.set(name, found[index]?.value ?? undefined)
    }
  }

  override async row<Name extends TableName>(
    table: Name,
    stream: number,
    key: string,
  ): Promise<Tables[Name] | undefined> {
    const name = `${table} ${stream} ${key}`
    if (table === 'mailbox' && !this.#prefetched.has(name)) await this.#readWakes(stream, key)
    return this.#prefetched.has(name)
      ? parse(this.#prefetched.get(name))
      : super.row(table, stream, key)
  }

  newStreamId(): Promise<number> {
    return this.options.newStreamId(this.connection)
  }

  /** After a failed read Postgres refuses the write, so nothing that was built on one is stored. */
  async commit(writes: Writes): Promise<void> {
    try {
      await write(this.connection.query, writes)
      await this.connection.query('COMMIT')
      this.connection.release()
    } finally {
      this.connection.release(true)
    }
  }

  async rollback(): Promise<void> {
    await this.query('ROLLBACK').then(
      () => this.connection.release(),
      () => this.connection.release(true),
    )
  }

  protected async record(wanted: StreamName): Promise<string | undefined> {
    if (!this.#locked.has(nameOf(wanted))) await this.#lock([wanted])
    const json = this.#locked.get(nameOf(wanted))
    if (json === BUSY) throw new StreamBusy(wanted)
    return json
  }

  async #lock(streams: StreamName[]): Promise<void> {
    const wanted = new Map(streams.map((each) => [nameOf(each), each]))
    const records = await readEach(this.query, LOCKED, [...wanted.values()])
    for (const [index, name] of [...wanted.keys()].entries()) {
      const json = records[index]
      this.#locked.set(name, json)
      const record = json === BUSY ? undefined : parse<StreamRecord>(json)
      for (const other of record ? [record.id, record] : []) this.#locked.set(nameOf(other), json)
    }
  }

  /** Reads the wakes after `first` too, since one transaction may handle many of them. */
  async #readWakes(stream: number, first: string): Promise<void> {
    const rows = await this.query<{ key: string; value: string }>(
      `SELECT key, value FROM ${rowsOf('mailbox')} AND stream = ? AND key = ANY (?)
         AND (key = ? OR octet_length(value) < ?)`,
      stream,
      Array.from({ length: WAKES_AHEAD }, (_, index) => String(Number(first) + index)),
      first,
      SMALL_BYTES,
    )
    this.#prefetched.set(`mailbox ${stream} ${first}`, undefined)
    for (const { key, value } of rows) this.#prefetched.set(`mailbox ${stream} ${key}`, value)
  }
}

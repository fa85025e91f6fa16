import { parse } from '../columns.js'
import type { Address, StreamRecord, TableName, Tables } from '../records.js'
import {
  StreamBusy,
  type Prefetch,
  type StreamName,
  type Transaction,
  type Writes,
} from '../store.js'
import type { Database, Held } from './database.js'
import { PostgresReader, rowsOf } from './reader.js'
import { indexable, write } from './writes.js'

export interface TransactionOptions {
  /** The node, by which the others can find and end its transaction. */
  label: string
  /** Postgres ends a transaction that is left alone for this long, as a frozen node's is. */
  idleMs: number
  newStreamId(held: Held): Promise<number>
}

export async function beginTransaction(
  database: Database,
  wanted: readonly StreamName[],
  options: TransactionOptions,
): Promise<Transaction> {
  const held = await database.hold()
  try {
    await held.query(
      `BEGIN ISOLATION LEVEL READ COMMITTED;
       SET LOCAL application_name = '${options.label}';
       SET LOCAL idle_in_transaction_session_timeout = ${Math.ceil(options.idleMs)};
       SELECT set_config('synchronous_commit', 'on', true)
       WHERE current_setting('synchronous_commit') = 'off'`,
    )
    if (wanted.length > 0) {
      const addresses = wanted.filter((each) => typeof each !== 'number')
      await held.query(
        'SELECT $schema.wait_for(?, ?, ?)',
        wanted.filter((each) => typeof each === 'number'),
        addresses.map(({ workspace }) => indexable(workspace)),
        addresses.map(({ path }) => indexable(path)),
      )
    }
    return new PostgresTransaction(held, options)
  } catch (error) {
    held.release(true)
    throw error
  }
}

const BUSY = 'busy'

/** Wakes that are read along with the one that is asked for, if they are small. */
const WAKES_AHEAD = 32
const SMALL_BYTES = 4096

const nameOf = (wanted: StreamName) =>
  typeof wanted === 'number' ? `${wanted}` : JSON.stringify([wanted.workspace, wanted.path])

/** Reading a stream locks it. One that another node has locked is refused, and not waited for. */
class PostgresTransaction extends PostgresReader implements Transaction {
  /** Records as JSON. A busy one stays so, so that operations on it do not overtake each other. */
  readonly #taken = new Map<string, string | undefined>()
  /** Rows of locked streams that have been read ahead, as JSON. */
  readonly #ahead = new Map<string, string | undefined>()

  constructor(
    private readonly held: Held,
    private readonly options: TransactionOptions,
  ) {
    super(held.query)
  }

  /** Along with an entity that is named by id come its first two wakes, which its handler's work reads. */
  async prefetch(reads: readonly Prefetch[]): Promise<void> {
    const untaken = reads
      .map(({ stream }) => stream)
      .filter((each) => !this.#taken.has(nameOf(each)))
    if (untaken.length > 0) await this.#take(untaken)

    const wanted = new Map<string, [table: TableName, stream: number, key: string]>()
    for (const { stream, outcome } of reads) {
      const json = this.#taken.get(nameOf(stream))
      const record = json === BUSY ? undefined : parse<StreamRecord>(json)
      if (record?.kind !== 'entity') continue
      const want = (table: TableName, key: string) => {
        const name = `${table} ${record.id} ${key}`
        if (!this.#ahead.has(name)) wanted.set(name, [table, record.id, indexable(key)])
      }
      if (outcome !== undefined) want('outcomes', outcome)
      const wakes = typeof stream === 'number' ? Math.min(record.pending, 2) : 0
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
      this.#ahead.set(name, found[index]?.value ?? undefined)
    }
  }

  override streamAt(address: Address): Promise<StreamRecord | undefined> {
    return this.#record({ workspace: address.workspace, path: address.path })
  }

  override stream(id: number): Promise<StreamRecord | undefined> {
    return this.#record(id)
  }

  override async row<Name extends TableName>(
    table: Name,
    stream: number,
    key: string,
  ): Promise<Tables[Name] | undefined> {
    const name = `${table} ${stream} ${key}`
    if (table === 'mailbox' && !this.#ahead.has(name)) await this.#readWakes(stream, key)
    return this.#ahead.has(name) ? parse(this.#ahead.get(name)) : super.row(table, stream, key)
  }

  newStreamId(): Promise<number> {
    return this.options.newStreamId(this.held)
  }

  /** After a failed read Postgres refuses the write, so nothing that was built on one is stored. */
  async commit(writes: Writes): Promise<void> {
    try {
      await write(this.query, writes)
      await this.query('COMMIT')
      this.held.release()
    } finally {
      this.held.release(true)
    }
  }

  async rollback(): Promise<void> {
    await this.query('ROLLBACK').then(
      () => this.held.release(),
      () => this.held.release(true),
    )
  }

  async #record(wanted: StreamName): Promise<StreamRecord | undefined> {
    if (!this.#taken.has(nameOf(wanted))) await this.#take([wanted])
    const json = this.#taken.get(nameOf(wanted))
    if (json === BUSY) throw new StreamBusy(wanted)
    return parse(json)
  }

  async #take(streams: StreamName[]): Promise<void> {
    const wanted = [...new Map(streams.map((each) => [nameOf(each), each]))]
    const addresses = wanted.map(([, each]) => (typeof each === 'number' ? undefined : each))
    const records = await this.query<{ record: string | null }>(
      `SELECT CASE WHEN id IS NULL THEN $schema.take_at(workspace, path) ELSE $schema.take(id) END AS record
       FROM unnest(?::bigint[], ?::text[], ?::text[]) WITH ORDINALITY AS wanted (id, workspace, path, place)
       ORDER BY place`,
      wanted.map(([, each]) => (typeof each === 'number' ? each : null)),
      addresses.map((each) => each && indexable(each.workspace)),
      addresses.map((each) => each && indexable(each.path)),
    )
    for (const [index, [name]] of wanted.entries()) {
      const json = records[index]?.record ?? undefined
      this.#taken.set(name, json)
      const record = json === BUSY ? undefined : parse<StreamRecord>(json)
      for (const other of record ? [record.id, record] : []) this.#taken.set(nameOf(other), json)
    }
  }

  /** A busy mailbox is worked through many wakes to a transaction. */
  async #readWakes(stream: number, first: string): Promise<void> {
    const rows = await this.query<{ key: string; value: string }>(
      `SELECT key, value FROM ${rowsOf('mailbox')} AND stream = ? AND key = ANY (?)
         AND (key = ? OR octet_length(value) < ?)`,
      stream,
      Array.from({ length: WAKES_AHEAD }, (_, index) => String(Number(first) + index)),
      first,
      SMALL_BYTES,
    )
    this.#ahead.set(`mailbox ${stream} ${first}`, undefined)
    for (const { key, value } of rows) this.#ahead.set(`mailbox ${stream} ${key}`, value)
  }
}

import { setTimeout as sleep } from 'node:timers/promises'
import type { SubjectRef } from '../../../protocol/api/identity.js'
import { hasCode, messageOf, WakelogError } from '../../../protocol/errors.js'
import type { Hint, Membership } from '../membership.js'
import { highestId, notEmpty, toPieces } from '../dump.js'
import {
  ERASED_BYTES,
  ROW_BYTES,
  type ScrubOptions,
  type Store,
  type StoreFormat,
  type StreamName,
  type Transaction,
  type Writes,
} from '../store.js'
import { Database, TlsFailure, type Connection, type Query } from './database.js'
import { PostgresMembership } from './membership.js'
import { checkVersion, migrate, migrations } from './migrations.js'
import { adoptIfMoved } from './moved.js'
import { CHUNK, PostgresReader, ROW, rowsOf } from './reader.js'
import { RecordReads } from './record-reads.js'
import { beginTransaction } from './transaction.js'
import { indexable, placeOf, write } from './writes.js'

const IDS_AT_ONCE = 16
const ROWS_PER_FETCH = 100
const ERASURES_AT_ONCE = 100
const SCRUB_PAUSE_MS = 20
const NOT_ERASED = 'stream NOT IN (SELECT stream FROM $schema.erasures)'

export async function openPostgresStore(databaseUrl: string, leaseMs: number): Promise<Store> {
  const database = new Database(databaseUrl)
  try {
    await migrate(database)
    await adoptIfMoved(database)
    return new PostgresStore(database, leaseMs)
  } catch (error) {
    await database.close()
    throw explainOpening(error)
  }
}

export async function readFormat(databaseUrl: string): Promise<StoreFormat> {
  const database = new Database(databaseUrl)
  let connection: Connection | undefined
  try {
    connection = await database.hold()
    // The check creates a missing schema, which shows that it may. This is never committed.
    await connection.query('BEGIN')
    const found = await checkVersion(connection.query, database, migrations)
    return { name: `Postgres at ${database.name}`, found, latest: migrations.length }
  } catch (error) {
    throw explainOpening(error)
  } finally {
    connection?.release(true)
    await database.close()
  }
}

function explainOpening(error: unknown): unknown {
  if (!hasCode(error, 'STORE_FAILED')) return error
  const remedy = ' Check the database URL, and that the database is running.'
  const message = messageOf(error) + (error instanceof TlsFailure ? '' : remedy)
  return new WakelogError('DATA_UNREADABLE', message)
}

export class PostgresStore extends PostgresReader implements Store {
  readonly #records = new RecordReads(this.query)
  #label = 'wakelog'
  #spareIds: number[] = []

  constructor(
    private readonly database: Database,
    private readonly leaseMs: number,
  ) {
    super(database.query)
  }

  get busy(): boolean {
    return this.database.pending > 0 || this.#records.isWaiting
  }

  join(onHint: (hint: Hint) => void): Membership {
    const membership = new PostgresMembership(this.database, this.leaseMs, onHint)
    this.#label = membership.label
    return membership
  }

  begin(wanted: readonly StreamName[] = []): Promise<Transaction> {
    return beginTransaction(this.database, wanted, {
      label: this.#label,
      idleMs: this.leaseMs,
      newStreamId: (connection) => this.#newStreamId(connection),
    })
  }

  /** Autovacuum then makes the space free for new rows. */
  async tidy(): Promise<boolean> {
    const erased = await this.query(
      `SELECT $schema.erase_contents(array_agg(stream), ?, ?)
       FROM (SELECT stream FROM $schema.erasures LIMIT ? FOR UPDATE SKIP LOCKED) AS first
       HAVING count(*) > 0`,
      ERASED_BYTES,
      ROW_BYTES,
      ERASURES_AT_ONCE,
    )
    return erased.length > 0
  }

  /** Other nodes may be at work on some of the erasures. What vacuum has yet to remove is Postgres's. */
  async scrub({ signal, ifQuick }: ScrubOptions = {}): Promise<void> {
    while (!ifQuick && (await this.query('SELECT FROM $schema.erasures LIMIT 1')).length > 0) {
      await this.tidy()
      await sleep(SCRUB_PAUSE_MS)
      signal?.throwIfAborted()
    }
  }

  async forgetRemovals({ workspace, subject }: SubjectRef): Promise<void> {
    await this.query(
      `WITH raised AS (
         UPDATE $schema.wakelog SET earliest = greatest(earliest, revision)
         FROM (SELECT max(revision) AS revision FROM $schema.removals
               WHERE workspace = ? AND subject = ?) AS last
         RETURNING earliest
       ) DELETE FROM $schema.removals WHERE revision <= (SELECT earliest FROM raised)`,
      indexable(workspace),
      indexable(subject),
    )
  }

  async *dump(): AsyncGenerator<Writes> {
    const connection = await this.database.hold()
    const { query } = connection
    try {
      await query(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
        SET LOCAL idle_in_transaction_session_timeout = 0`)
      const [last] = await query<{ id: number }>('SELECT last_value AS id FROM $schema.stream_ids')
      yield* toPieces({
        lastStreamId: last?.id ?? 0,
        streams: () => walk(query, 'record FROM $schema.streams ORDER BY id'),
        chunks: () =>
          walk(
            query,
            `stream, ${CHUNK} FROM $schema.chunks WHERE ${NOT_ERASED} ORDER BY stream, to_offset`,
          ),
        rows(table) {
          const order = placeOf(table)[0] === table ? 'ORDER BY place' : ''
          return walk(query, `${ROW} FROM ${rowsOf(table)} AND ${NOT_ERASED} ${order}`)
        },
      })
    } finally {
      connection.release(true)
    }
  }

  load(pieces: AsyncIterable<Writes>): Promise<void> {
    return this.database.transact(async (query) => {
      await query('LOCK TABLE $schema.streams IN EXCLUSIVE MODE')
      if ((await query('SELECT FROM $schema.streams LIMIT 1')).length > 0) throw notEmpty()
      // A node holds ids that it has not used yet, which the copy may have too.
      if ((await query('SELECT FROM $schema.nodes WHERE expires_at > now()')).length > 0) {
        const message = 'A server is running on this database. Stop it, and restore again.'
        throw new WakelogError('DATA_IN_USE', message)
      }

      let lastId = 1
      for await (const piece of pieces) {
        await write(query, piece)
        lastId = Math.max(lastId, highestId(piece))
      }
      await query(`SELECT setval('$schema.stream_ids', ?)`, lastId)
      this.#spareIds = []
    })
  }

  close(): Promise<void> {
    return this.database.close()
  }

  protected record(stream: StreamName): Promise<string | undefined> {
    return this.#records.read(stream)
  }

  async #newStreamId({ query }: Connection): Promise<number> {
    if (this.#spareIds.length === 0) {
      const sql = `SELECT nextval('$schema.stream_ids') AS id FROM generate_series(1, ?)`
      this.#spareIds = (await query<{ id: number }>(sql, IDS_AT_ONCE)).map(({ id }) => id)
    }
    return this.#spareIds.shift() as number
  }
}

async function* walk<Row>(query: Query, selection: string): AsyncGenerator<Row> {
  await query(`DECLARE walk NO SCROLL CURSOR FOR SELECT ${selection}`)
  for (let rows; (rows = await query<Row>(`FETCH ${ROWS_PER_FETCH} FROM walk`)).length > 0;) {
    yield* rows
  }
  await query('CLOSE walk')
}

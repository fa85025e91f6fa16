/** The connections to one Postgres, and what its errors mean to us. */
import pg from 'pg'
import { codeOf, messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import type { Search } from '../searches.js'
import { Connector, Refusal } from './connector.js'

/** Runs a statement that has `?` for each parameter, and `$schema` for our schema. */
export type Query = <Row>(...search: Search) => Promise<Row[]>

/** A connection that is checked out of the pool, for a transaction. */
export interface Connection {
  query: Query
  /** Returns it to the pool, or after a failure closes it. */
  release(hasFailed?: boolean): void
}

/** For each pool. A node has one transaction at a time, so it needs only one connection for those. */
const CONNECTIONS = 9
const CONNECT_MS = 5000
/** Without a timeout, a query on a silently dropped connection would hang for many minutes. */
const QUERY_MS = 120_000

const { INT8, NUMERIC } = pg.types.builtins

/** A failure whose message says what to do already. */
export class TlsFailure extends WakelogError {}

/** Postgres has refused a value in a statement, and would do so again. */
export class BadValue extends WakelogError {}

export class Database {
  readonly schema: string
  /** Where it is, without the password. */
  readonly name: string
  /** The statements that are under way. */
  pending = 0
  readonly #config: pg.ClientConfig
  readonly #connector: Connector
  readonly #pool: pg.Pool
  /** Transactions have a pool of their own, so that the writer never queues behind reads. */
  readonly #transactions: pg.Pool

  constructor(databaseUrl: string) {
    const url = parseUrl(databaseUrl)
    this.schema = url.searchParams.get('schema') ?? 'wakelog'
    if (!/^[a-z_][a-z0-9_]{0,62}$/.test(this.schema)) {
      const message = `The schema ${quote(this.schema)} cannot be used. Name it with small letters, digits and "_".`
      throw new WakelogError('INVALID_CONFIG', message)
    }
    this.name = `${url.host}${url.pathname}`

    // A library of the user's may have set the driver's global parsers, so ours are apart.
    const types = new pg.TypeOverrides()
    for (const type of [INT8, NUMERIC]) types.setTypeParser(type, Number)
    this.#config = {
      connectionTimeoutMillis: CONNECT_MS,
      query_timeout: QUERY_MS,
      fallback_application_name: 'wakelog',
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      types,
    }
    try {
      this.#connector = new Connector(url)
    } catch (error) {
      throw error instanceof URIError ? unusableUrl() : error
    }
    this.#pool = this.#newPool()
    this.#transactions = this.#newPool()
  }

  /** A statement of its own, on any connection. */
  readonly query: Query = (...search) => this.#run(this.#pool, search)

  async hold(): Promise<Connection> {
    const client = await this.#track(() => this.#transactions.connect())
    let isHeld = true
    return {
      query: (...search) => this.#run(client, search),
      release(hasFailed = false) {
        if (isHeld) client.release(hasFailed)
        isHeld = false
      },
    }
  }

  /** Runs `work` in a transaction, which it commits unless `work` throws. */
  async transact<Value>(work: (query: Query) => Promise<Value>): Promise<Value> {
    const connection = await this.hold()
    try {
      await connection.query('BEGIN ISOLATION LEVEL READ COMMITTED')
      const value = await work(connection.query)
      await connection.query('COMMIT')
      connection.release()
      return value
    } finally {
      connection.release(true)
    }
  }

  /** A connection outside the pool. The caller connects and ends it. */
  separate(): pg.Client {
    return new this.#connector.Client(this.#config)
  }

  async close(): Promise<void> {
    const open = [this.#pool, this.#transactions].filter(({ ending }) => !ending)
    await Promise.all(open.map((pool) => pool.end()))
  }

  #newPool(): pg.Pool {
    const pool = new pg.Pool({ ...this.#config, Client: this.#connector.Client, max: CONNECTIONS })
    // The next user of a broken connection gets the error. Unhandled, it would end the process.
    return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
  }

  /** No statement is prepared by name, and no setting outlasts a transaction: PgBouncer keeps neither. */
  async #run<Row>(on: pg.Pool | pg.PoolClient, [sql, ...parameters]: Search): Promise<Row[]> {
    let count = 0
    const text = sql.replaceAll('$schema', `"${this.schema}"`).replaceAll('?', () => `$${++count}`)
    return (await this.#track(() => on.query(text, parameters))).rows as Row[]
  }

  async #track<Value>(work: () => Promise<Value>): Promise<Value> {
    this.pending++
    try {
      return await this.#connector.withFallback(work)
    } catch (error) {
      throw this.#explain(error)
    } finally {
      this.pending--
    }
  }

  #explain(cause: unknown): WakelogError {
    if (codeOf(cause) === '53100') {
      const message =
        "The database's disk is full, so nothing was stored. Free some space and try again."
      return new WakelogError('STORE_FULL', message, { cause })
    }
    // The driver's error is left out, since its other fields can quote stored values.
    const reason = messageOf(cause) || codeOf(cause)
    const message = `Postgres at ${this.name} failed: ${reason}.`
    // SQLSTATE's class 22 is "data exception".
    if (codeOf(cause)?.startsWith('22')) return new BadValue('STORE_FAILED', message)
    return cause instanceof Refusal && cause.remedy
      ? new TlsFailure('STORE_FAILED', `${message} ${cause.remedy}`)
      : new WakelogError('STORE_FAILED', message)
  }
}

function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined
  if (!url || !/^postgres(ql)?:$/.test(url.protocol)) throw unusableUrl()
  // A "/" in a password can leave a valid URL, whose path, which errors show, has the rest of it.
  if (/@.*[:/]/.test(url.pathname)) throw unusableUrl()
  return url
}

/** The text is not shown, since it may hold a password. */
function unusableUrl(): WakelogError {
  const message =
    'The database URL is not usable. Write it like postgres://user:password@host:5432/database, with any "/", "#", "?" or "%" in the password percent-encoded.'
  return new WakelogError('INVALID_CONFIG', message)
}

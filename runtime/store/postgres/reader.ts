import { WakelogError } from '../../../protocol/errors.js'
import { parse } from '../columns.js'
import { parsePage, parseRow, type StoredRow } from '../dump.js'
import type { Address, Chunk, StreamRecord } from '../records/streams.js'
import type { Keyed, TableName, Tables } from '../records/tables.js'
import type { Trigger } from '../records/triggers.js'
import { Searches, type Search } from '../searches.js'
import { PAGE_BYTES, type Reader, type Revisions, type RowPage, type StreamName } from '../store.js'
import { BadValue, type Query } from './database.js'
import { indexable, placeOf, PRIORITY } from './writes.js'

const WHOLE_KEY = 'coalesce(long_key, key)'
export const ROW = `stream, ${WHOLE_KEY} AS key, value`
export const CHUNK = 'from_offset AS "from", to_offset AS "to", lines'

const CHUNKS_PER_READ = 1000

/** The rows of one of our tables, as the start of a condition. */
export function rowsOf(table: TableName): string {
  return `$schema.${placeOf(table).join(' WHERE ')}`
}

/** The first rows of a selection, up to a limit and then up to `PAGE_BYTES`. */
function firstBytes(selection: string, columns: string[]): string {
  const order = columns.join(', ')
  return `SELECT ${ROW} FROM (
    SELECT *, sum(octet_length(value)) OVER (ORDER BY ${order}) - octet_length(value) AS before
    FROM (SELECT * FROM ${selection} ORDER BY ${order} LIMIT ?) AS first
  ) AS page WHERE before < ${PAGE_BYTES} ORDER BY page.${columns.join(', page.')}`
}

/** Reads in a transaction or outside one. Only that of a record may take a lock. */
export abstract class PostgresReader extends Searches implements Reader {
  protected readonly query: Query

  constructor(run: Query) {
    const query: Query = <Row>(...search: Search) => run<Row>(...search).catch(blameCaller)
    super({
      table: (name) => `$schema.${name}`,
      rowsOf,
      indexable,
      indexHint: () => '',
      priority: PRIORITY,
      place: 'place',
      wholeKey: WHOLE_KEY,
      all: (search) => query(...search),
    })
    this.query = query
  }

  async streamAt({ workspace, path }: Address): Promise<StreamRecord | undefined> {
    return parse(await this.record({ workspace, path }))
  }

  async stream(id: number): Promise<StreamRecord | undefined> {
    // It would fail the other reads of its statement too.
    if (!Number.isSafeInteger(id)) throw new WakelogError('INTERNAL', `${id} is no stream's id.`)
    return parse(await this.record(id))
  }

  async row<Name extends TableName>(
    table: Name,
    stream: number,
    key: string,
  ): Promise<Tables[Name] | undefined> {
    const sql = `SELECT value FROM ${rowsOf(table)} AND stream = ? AND key = ?`
    const [row] = await this.query<{ value: string }>(sql, stream, indexable(key))
    return parse(row?.value)
  }

  rows<Name extends TableName>(table: Name, stream: number): Promise<Keyed<Tables[Name]>[]> {
    return this.#rows(`SELECT ${ROW} FROM ${rowsOf(table)} AND stream = ?`, stream)
  }

  async page<Name extends TableName>(
    table: Name,
    stream: number,
    after: string,
    limit: number,
  ): Promise<RowPage<Tables[Name]>> {
    const sql = firstBytes(`${rowsOf(table)} AND stream = ? AND key > ?`, ['key'])
    return parsePage(await this.query(sql, stream, indexable(after), limit), limit)
  }

  waits(stream: number): Promise<Keyed<Trigger>[]> {
    const sql = `SELECT ${ROW} FROM $schema.triggers WHERE stream = ? AND kind = 'wait' ORDER BY place`
    return this.#rows(sql, stream)
  }

  /** A value's size is known without reading it, so the chunks past the bound are not unpacked. */
  chunks(
    stream: number,
    offset: number,
    bytes: number,
    to = Number.MAX_SAFE_INTEGER,
  ): Promise<Chunk[]> {
    return this.query(
      `SELECT ${CHUNK} FROM (
         SELECT *, sum(octet_length(lines)) OVER (ORDER BY to_offset) - octet_length(lines) AS before
         FROM $schema.chunks WHERE stream = ? AND to_offset > ? ORDER BY to_offset LIMIT ?
       ) AS first WHERE before < ? AND from_offset < ? ORDER BY to_offset`,
      stream,
      offset,
      // A chunk has at least one event.
      Math.min(bytes, CHUNKS_PER_READ, to - offset),
      bytes,
      to,
    )
  }

  backlog(): ReturnType<Reader['backlog']> {
    return this.query(
      `SELECT type, count(*) AS entities, sum(pending) AS wakes, max(pending) AS deepest
       FROM $schema.streams WHERE status = 'running' GROUP BY type`,
    )
  }

  timers(limit: number, workspace?: string): Promise<Keyed<Trigger>[]> {
    const [condition, ...values] = workspace === undefined ? [''] : ['AND workspace = ?', workspace]
    const timers = `$schema.triggers WHERE due_at IS NOT NULL ${condition}`
    return this.#rows(firstBytes(timers, ['due_at', 'place']), ...values, limit)
  }

  subscribers(topic: string): Promise<Keyed<Trigger>[]> {
    const sql = `SELECT ${ROW} FROM $schema.triggers WHERE topic = ? ORDER BY place`
    return this.#rows(sql, indexable(topic))
  }

  /** Transactions commit out of order, so the latest is the one before the oldest that is open. */
  async revisions(): Promise<Revisions> {
    const [revisions] = await this.query<Revisions>(
      `SELECT identity, earliest, pg_snapshot_xmin(pg_current_snapshot())::text::bigint - 1 AS latest
       FROM $schema.wakelog`,
    )
    return revisions as Revisions
  }

  /** A stream's record, as JSON. */
  protected abstract record(stream: StreamName): Promise<string | undefined>

  async #rows<Value>(...search: Parameters<Query>): Promise<Keyed<Value>[]> {
    return (await this.query<StoredRow>(...search)).map(parseRow<Value>)
  }
}

/** A read with a bad value is its caller's fault. A write has many callers, so it is the store's. */
function blameCaller(error: unknown): never {
  throw error instanceof BadValue ? new WakelogError('INTERNAL', error.message) : error
}

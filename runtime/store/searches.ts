/** The reads whose SQL is the same in both stores. Most are put together from a filter. */
import type { SubjectRef } from '../../protocol/api/identity.js'
import { decode, encode, lineageColumn, parse, tagColumns, type Indexable } from './columns.js'
import { parseRow } from './dump.js'
import { sealedFields } from './keyring.js'
import type { EntityRecord, StreamRecord } from './records/streams.js'
import type { TableName } from './records/tables.js'
import type { Trigger } from './records/triggers.js'
import type { StoredFailure } from './records/wakes.js'
import type {
  EntityFilter,
  Listed,
  OwnerFilter,
  Reader,
  Revised,
  RevisionRange,
  Timed,
  TimedRange,
  ListFilter,
} from './store.js'

type Page = [orderBy: string, limit: number]

/** A statement with `?` for each parameter. */
export type Search = [sql: string, ...parameters: unknown[]]

export interface Dialect {
  /** A table's name as a statement needs it. */
  table(name: string): string
  /** The rows of one of our tables, as the start of a condition. */
  rowsOf(table: TableName): string
  indexable: Indexable
  /** An expression for the `priority` in a stream's record. */
  priority: string
  /** Expressions for a trigger's or a failure's number in the order of creation, and for its key. */
  place: string
  wholeKey: string
  /** What follows a list's table to make a search start from its narrowest condition. */
  indexHint(filter: Pick<ListFilter, 'table'> & Partial<EntityFilter>): string
  all<Row>(search: Search): Promise<Row[]>
}

type RevisedRow = Omit<Revised, 'value'> & { value: string | null }

/** The columns and the table of a list's rows, and the column that gives each its place. */
type List = { source: string; place: string }

export class Searches {
  constructor(private readonly dialect: Dialect) {}

  async entities({ after, limit, ...given }: EntityFilter): Promise<EntityRecord[]> {
    const { dialect } = this
    const filter = { ...given, table: 'entities' } as const
    const { roots, prefix, paths } = filter
    const isByAge = filter.order === 'creation'
    const conditions = this.#conditions(filter)
    if (paths) conditions.push(oneOf('path', paths.map(dialect.indexable)))
    if (roots && prefix) {
      const [isWithin, ...parameters] = startsWith('parent', encode(prefix))
      conditions.push([`(parent IS NULL OR NOT ${isWithin})`, ...parameters])
    } else if (roots) conditions.push(['parent IS NULL'])
    if (after && isByAge) conditions.push(['id < ?', after.id])
    else if (after) conditions.push(['(last_active_at, id) < (?, ?)', after.lastActiveAt, after.id])
    const rows = await this.#select<{ record: string }>(
      `record FROM ${dialect.table('streams')} ${dialect.indexHint(filter)}`,
      conditions,
      [isByAge ? 'id DESC' : 'last_active_at DESC, id DESC', limit],
    )
    return rows.map(({ record }) => JSON.parse(record) as EntityRecord)
  }

  /** Each of the two counts reads one index, and no record. */
  async census(filter: OwnerFilter): ReturnType<Reader['census']> {
    const countBy = (columns: string, active: boolean) => {
      const counted = { ...filter, table: 'entities', active } as const
      const [where, ...parameters] = allOf(this.#conditions(counted))
      return this.dialect.all<{ type: string; status?: string; count: number }>([
        `SELECT ${columns}, count(*) AS count FROM ${this.dialect.table('streams')}
         WHERE ${where} GROUP BY ${columns}`,
        ...parameters,
      ])
    }
    return [...(await countBy('type', false)), ...(await countBy('type, status', true))]
  }

  schedules(filter: OwnerFilter, range: TimedRange): Promise<Timed<Trigger>[]> {
    const isDue: Search = [`kind = 'schedule' AND due_at IS NOT NULL`]
    return this.#timed('triggers', ['due_at', 'ASC'], isDue, filter, range)
  }

  failures(filter: OwnerFilter, range: TimedRange): Promise<Timed<StoredFailure>[]> {
    const isOwn: Search = ['workspace = ?', this.dialect.indexable(filter.workspace)]
    return this.#timed('failures', ['failed_at', 'DESC'], isOwn, filter, range)
  }

  async owned({ workspace, subject }: SubjectRef, after: number, limit: number) {
    const { dialect } = this
    const rows = await this.#select<{ record: string }>(
      `record FROM ${dialect.table('streams')} ${dialect.indexHint({ table: 'entities', subject })}`,
      [
        ['workspace = ? AND subject = ?', ...[workspace, subject].map(dialect.indexable)],
        ['id > ?', after],
      ],
      ['id', limit],
    )
    return rows.map(({ record }) => JSON.parse(record) as StreamRecord)
  }

  /** Most origins end with `secrets` that are empty. */
  async withSecrets(table: TableName, after: number, limit: number): Promise<number[]> {
    const hasField = sealedFields.map((field) => `value LIKE '%"${field}":%'`).join(' OR ')
    const rows = await this.dialect.all<{ stream: number }>([
      `SELECT DISTINCT stream FROM ${this.dialect.rowsOf(table)} AND stream > ?
         AND (${hasField}) AND value NOT LIKE '%"secrets":{}}' ORDER BY stream LIMIT ?`,
      after,
      limit,
    ])
    return rows.map(({ stream }) => stream)
  }

  runnable(): ReturnType<Reader['runnable']> {
    const streams = this.dialect.table('streams')
    const columns = `id, workspace, type, ${this.dialect.priority} AS priority`
    return this.dialect.all([`SELECT ${columns} FROM ${streams} WHERE status = 'running'`])
  }

  /**
   * It steps through the index from one workspace to the next, however many timers each has. With
   * `workspace = name`, Postgres may take the index of times instead, and read through a whole burst.
   */
  timerWorkspaces(from: string, limit: number): ReturnType<Reader['timerWorkspaces']> {
    const timers = `${this.dialect.table('triggers')} WHERE due_at IS NOT NULL`
    return this.dialect.all([
      `WITH RECURSIVE found (name, number) AS (
         SELECT min(workspace), 1 FROM ${timers} AND workspace >= ?
         UNION ALL
         SELECT (SELECT min(workspace) FROM ${timers} AND workspace > name), number + 1
         FROM found WHERE name IS NOT NULL AND number < ?
       )
       SELECT name AS workspace, (
         SELECT due_at FROM ${timers} AND workspace >= name ORDER BY workspace, due_at LIMIT 1
       ) AS soonest
       FROM found WHERE name IS NOT NULL ORDER BY number`,
      from,
      limit,
    ])
  }

  listed(filter: ListFilter, after: number, limit: number): Promise<Revised[]> {
    const { source, place } = this.#list(filter, this.dialect.indexHint(filter))
    const conditions: Search[] = [...this.#conditions(filter), [`${place} > ?`, after]]
    return this.#listRows(source, conditions, [place, limit])
  }

  async count(filter: ListFilter & { table: 'entities' }): Promise<number> {
    const source = `count(*) AS count FROM ${this.dialect.table('streams')}`
    const [row] = await this.#select<{ count: number }>(source, this.#conditions(filter), ['1', 1])
    return row?.count ?? 0
  }

  /** A removal has a negative place, so it comes before a new row with the same key. */
  async revised(filter: ListFilter, { after, until, limit }: RevisionRange): Promise<Revised[]> {
    const inRange = ({ source, place }: List, ...more: Search[]) =>
      this.#listRows(
        source,
        [
          ...this.#conditions(filter),
          ...more,
          [`(revision, ${place}) > (?, ?) AND revision <= ?`, after.revision, after.place, until],
        ],
        [`revision, ${place}`, limit],
      )

    const { table, subject } = filter
    const written = await inRange(this.#list(filter, this.dialect.indexHint({ table, subject })))
    const source = `place, key, NULL AS value, revision AS regrouped FROM ${this.dialect.table('removals')}`
    const removed = await inRange({ source, place: 'place' }, ['list = ?', table])
    return [...written, ...removed]
      .sort((a, b) => a.revision - b.revision || a.place - b.place)
      .slice(0, limit)
  }

  async #timed<Value>(
    table: TableName,
    [time, direction]: [column: string, 'ASC' | 'DESC'],
    condition: Search,
    filter: OwnerFilter,
    { after, limit }: TimedRange,
  ): Promise<Timed<Value>[]> {
    const { dialect } = this
    const { place, wholeKey } = dialect
    const [ofOwner, ...parameters] = allOf(this.#conditions({ ...filter, table: 'entities' }))
    const owner = `SELECT 1 FROM ${dialect.table('streams')} WHERE id = stream AND ${ofOwner}`
    const conditions: Search[] = [condition, [`EXISTS (${owner})`, ...parameters]]
    const beyond = direction === 'ASC' ? '>' : '<'
    if (after) conditions.push([`(${time}, ${place}) ${beyond} (?, ?)`, after.time, after.place])
    const rows = await this.#select<Timed<string>>(
      `stream, ${wholeKey} AS key, value, ${time} AS time, ${place} AS place FROM ${dialect.table(table)}`,
      conditions,
      [`${time} ${direction}, ${place} ${direction}`, limit],
    )
    return rows.map((row) => ({ ...row, ...parseRow<Value>(row) }))
  }

  #list({ table }: ListFilter, hint: string): List {
    const { dialect } = this
    return table === 'entities'
      ? {
          source: `id AS place, path AS key, record AS value, regrouped FROM ${dialect.table('streams')} ${hint}`,
          place: 'id',
        }
      : {
          source: `place, key, value, revision AS regrouped FROM ${dialect.table('requests')} ${hint}`,
          place: 'place',
        }
  }

  async #listRows(source: string, conditions: Search[], order: Page): Promise<Revised[]> {
    const rows = await this.#select<RevisedRow>(`revision, born, ${source}`, conditions, order)
    return rows.map((row) => {
      const value = parse<Listed>(row.value ?? undefined)
      return { ...row, value, key: value && 'path' in value ? value.path : decode(row.key) }
    })
  }

  #conditions(filter: ListFilter): Search[] {
    const {
      table,
      workspace,
      prefix,
      type,
      types,
      subject,
      parent,
      entity,
      status,
      tags = {},
    } = filter
    const { dialect } = this
    const { indexable } = dialect
    const conditions: Search[] = [['workspace = ?', indexable(workspace)]]

    if (table === 'entities') conditions.push(['type IS NOT NULL'])
    if (type !== undefined) conditions.push(['type = ?', encode(type)])
    if (types) conditions.push(oneOf('type', types.map(encode)))
    if (subject !== undefined) conditions.push(['subject = ?', indexable(subject)])
    if (status !== undefined) conditions.push(['status = ?', status])
    if (filter.active) conditions.push([`status IN ('running', 'waiting', 'paused')`])
    if (parent !== undefined) conditions.push(['parent = ?', indexable(parent)])
    if (entity !== undefined) {
      conditions.push([`replace(lineage, ?, '') <> lineage`, lineageColumn([entity])])
    }
    if (prefix !== undefined) {
      const [column, start] =
        table === 'entities' ? ['path', encode(prefix)] : ['lineage', `\n${encode(prefix)}`]
      conditions.push(startsWith(column, start))
    }
    for (const tag of tagColumns(tags, indexable)) {
      conditions.push([`id IN (SELECT stream FROM ${dialect.table('tags')} WHERE tag = ?)`, tag])
    }
    return conditions
  }

  #select<Row>(what: string, conditions: Search[], [order, limit]: Page): Promise<Row[]> {
    const [where, ...parameters] = allOf(conditions)
    return this.dialect.all([
      `SELECT ${what} WHERE ${where} ORDER BY ${order} LIMIT ?`,
      ...parameters,
      limit,
    ])
  }
}

function allOf(conditions: Search[]): Search {
  const parameters = conditions.flatMap(([, ...each]) => each)
  return [conditions.map(([sql]) => sql).join(' AND '), ...parameters]
}

function oneOf(column: string, values: string[]): Search {
  return [`${column} IN (${values.map(() => '?').join() || 'NULL'})`, ...values]
}

function startsWith(column: string, start: string): Search {
  return [`substr(${column}, 1, ?) = ?`, [...start].length, start]
}

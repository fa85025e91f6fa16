/** A store as SQL text, and back. Loading uses the drivers alone, and none of our code. */
import { join } from 'node:path'
import Sqlite from 'better-sqlite3'
import pg from 'pg'
import { migrations } from '../../runtime/store/postgres/migrations.js'

/** The name of the schema in a dump. Functions have it in their text, so it is replaced whole. */
export const SCHEMA = 'wakelog_fixture'

const literal = (value) =>
  typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : String(value)

const insert = (table, row, option = '') =>
  `INSERT INTO ${table} (${Object.keys(row).join(', ')}) ${option}VALUES (${Object.values(row).map(literal).join(', ')});`

export const openFile = (dataDir) => new Sqlite(join(dataDir, 'wakelog.db'))

export function sqliteSchema(database) {
  return database
    .prepare(`SELECT type, name, sql FROM sqlite_schema WHERE name NOT LIKE 'sqlite_%'`)
    .all()
}

export function dumpSqlite(dataDir) {
  const database = openFile(dataDir)
  const schema = sqliteSchema(database)
  const rowsOf = (table) => {
    // This leaves generated columns out.
    const columns = database.pragma(`table_info(${table})`).map(({ name }) => name)
    const rows = database.prepare(`SELECT ${columns} FROM ${table} NOT INDEXED`).all()
    return rows.map((row) => insert(table, row))
  }
  const lines = [
    ...['application_id', 'user_version'].map(
      (name) => `PRAGMA ${name} = ${database.pragma(name, { simple: true })};`,
    ),
    ...schema.map(({ sql }) => `${sql};`),
    ...schema.filter(({ type }) => type === 'table').flatMap(({ name }) => rowsOf(name)),
    'DELETE FROM sqlite_sequence;',
    ...rowsOf('sqlite_sequence'),
  ]
  database.close()
  return `${lines.join('\n')}\n`
}

export function loadSqlite(dataDir, dump) {
  openFile(dataDir).exec(`PRAGMA journal_mode = WAL; BEGIN; ${dump} COMMIT;`).close()
}

/** The statements that make the tables of a format. */
export function postgresSchema(format) {
  return migrations.slice(0, format).join('\n').replaceAll('$schema', SCHEMA)
}

async function connected(url, use) {
  const client = new pg.Client({ connectionString: url })
  await client.connect()
  return use(client).finally(() => client.end())
}

export function dumpPostgres(url) {
  return connected(url, async (client) => {
    const all = async (sql) => (await client.query(sql)).rows
    const own = `WHERE schemaname = '${SCHEMA}'`
    const lines = [`CREATE SCHEMA ${SCHEMA};`, postgresSchema(migrations.length)]

    for (const { tablename } of await all(`SELECT * FROM pg_tables ${own} ORDER BY tablename`)) {
      const table = `${SCHEMA}.${tablename}`
      lines.push(`DELETE FROM ${table};`)
      for (const { row } of await all(`SELECT row_to_json(each) AS row FROM ${table} AS each`))
        lines.push(insert(table, row, 'OVERRIDING SYSTEM VALUE '))
    }
    for (const sequence of await all(`SELECT * FROM pg_sequences ${own} AND last_value > 0`))
      lines.push(`SELECT setval('${SCHEMA}.${sequence.sequencename}', ${sequence.last_value});`)
    return `${lines.join('\n')}\n`
  })
}

export function loadPostgres(url, dump) {
  const schema = new URL(url).searchParams.get('schema')
  return connected(url, (client) => client.query(dump.replaceAll(SCHEMA, schema)))
}

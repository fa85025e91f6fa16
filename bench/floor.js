// The least that a durable request can cost: Hono, and one SQLite insert in a shared transaction.
import { join } from 'node:path'
import { serve } from '@hono/node-server'
import Database from 'better-sqlite3'
import { Hono } from 'hono'

const database = new Database(join(process.argv[2], 'floor.db'))
database.exec(
  'PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE messages (id, body)',
)
const insert = database.prepare('INSERT INTO messages VALUES (?, ?)')
const insertAll = database.transaction((rows) =>
  rows.forEach(({ id, body }) => insert.run(id, body)),
)

const counts = new Map()
const waiting = []

function commit() {
  const rows = waiting.splice(0)
  insertAll(rows)
  for (const { id, resolve } of rows) resolve(counts.set(id, (counts.get(id) ?? 0) + 1).get(id))
}

const app = new Hono().post('/:id', async (c) => {
  const [id, body] = [c.req.param('id'), JSON.stringify(await c.req.json())]
  return c.json(
    await new Promise(
      (resolve) => waiting.push({ id, body, resolve }) === 1 && setImmediate(commit),
    ),
  )
})
serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 }, ({ port }) =>
  console.log(`http://127.0.0.1:${port}`),
)

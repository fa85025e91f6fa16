import { join } from 'node:path'
import { expect } from 'vitest'
import { agentType } from '../support/agents.js'
import { eachStore } from '../support/each-store.js'
import { newDatabase, sql } from '../support/postgres.js'
import { launch } from '../support/processes.js'
import { gate, range, startServer } from '../support/runtimes.js'

const HOLD_THE_LOCK = `
  const database = new (require('better-sqlite3'))(process.argv[1], { timeout: 60_000 })
  database.exec('BEGIN IMMEDIATE')
  console.log('locked')
  setTimeout(() => database.exec('COMMIT'), 2000)
`

/** Each resolves once it has the lock. `released` resolves when it has given it back. */
async function lockSqlite({ dataDir }) {
  const other = launch(process.execPath, ['-e', HOLD_THE_LOCK, join(dataDir, 'wakelog.db')])
  await other.printed(/locked/)
  return { released: other.ended.then(({ code }) => expect(code).toBe(0)) }
}

async function lockPostgres(_server, url) {
  const hold = 'BEGIN; LOCK TABLE $schema.streams, $schema.chunks; SELECT pg_sleep(2); COMMIT'
  const released = sql(url, hold)
  const held = `SELECT FROM pg_locks
    WHERE relation = '$schema.chunks'::regclass AND mode = 'AccessExclusiveLock' AND granted`
  await expect.poll(() => sql(url, held)).toHaveLength(1)
  return { released }
}

eachStore([
  ['SQLite', () => undefined, lockSqlite],
  ['Postgres', newDatabase, lockPostgres],
])(
  'on %s, 50 replies stream on while another process holds the write lock for 2 s',
  async (_, database, lock) => {
    const databaseUrl = database()
    const middle = gate()
    let begun = 0
    async function* stream() {
      for (const chunk of range(20)) {
        if (chunk === 10) await (begun++, middle.pass())
        yield { type: 'text', text: `${chunk} ` }
      }
      yield { type: 'finish', reason: 'stop' }
    }
    const server = await startServer(
      {
        agent: agentType({ systemPrompt: 'Count.', provider: { stream } }),
      },
      { databaseUrl },
    )
    const urls = range(50).map((n) => `/agent/${n}`)
    await Promise.all(urls.map((url) => server.post(url, 'Go')))
    await expect.poll(() => begun).toBe(50)

    const { released } = await lock(server, databaseUrl)
    middle.open()
    await Promise.all(urls.map((url) => server.call(url, 'Again')))
    await released

    await server.restart()
    const whole = `${range(20).join(' ')} `
    for (const url of urls) {
      const { runs, textDeltas } = await server.state(url)
      expect(runs).toMatchObject([{ status: 'completed' }, { status: 'completed' }])
      expect(textDeltas.map(({ delta }) => delta).join('')).toBe(whole + whole)
    }
  },
)

import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { eachStore } from '../support/each-store.js'
import { newDatabase } from '../support/postgres.js'
import { fixture, startProcess } from '../support/processes.js'
import { range } from '../support/runtimes.js'
import { sized } from '../support/sizes.js'
import { keepLedger } from './ledger.js'

test('messages from 32 callers are each counted once and in order, through SIGKILLs', async () => {
  const server = await startProcess(fixture('ledger.config.ts'))
  await keepLedger(
    createAgentsClient({ baseUrl: server.url }),
    range(sized(3, 7)).map(() => server.crash),
    sized(24, 160),
  )
})

eachStore([
  ['SQLite', () => ({})],
  ['Postgres', () => ({ DATABASE_URL: newDatabase() })],
])(
  'on %s, each of 500 spawns is absent or whole after a SIGKILL, and every acknowledged one exists',
  async (_, env) => {
    const server = await startProcess(fixture('app.config.ts'), { env: env() })
    const client = createAgentsClient({ baseUrl: server.url, retryMs: 0 })
    const acknowledged = []
    let crashing
    await Promise.all(
      range(20).map(async (caller) => {
        for (const index of range(25)) {
          const url = `/counter/${caller}-${index}`
          await client.spawn(url, { initialMessage: 'go' }).then(
            () => acknowledged.push(url) % 130 === 0 && (crashing = server.crash()),
            () => crashing,
          )
        }
      }),
    )
    await crashing
    await expect.poll(async () => (await client.list({ status: 'running' })).entities).toEqual([])

    const urls = (await client.list({ limit: 1000 })).entities.map(({ url }) => url)
    expect(acknowledged.length).toBeGreaterThan(260)
    expect(urls).toEqual(expect.arrayContaining(acknowledged))
    for (const url of urls)
      expect((await client.state(url, ['totals'])).totals).toEqual([{ key: 'n', value: 1 }])
  },
)

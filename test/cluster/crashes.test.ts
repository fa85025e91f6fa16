// @module-tag system
import { once } from 'node:events'
import { createServer } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { keepLedger } from '../crash/ledger.js'
import { balancedClient } from '../support/clusters.js'
import { startModelServer } from '../support/model-server/index.js'
import { startPostgres } from '../support/postgres-server.js'
import { newDatabase, sql } from '../support/postgres.js'
import { fixture, startProcess } from '../support/processes.js'
import { never, range } from '../support/runtimes.js'
import { sized } from '../support/sizes.js'

function startProcesses(count, config, DATABASE_URL, env = {}) {
  return Promise.all(
    range(count).map(() => startProcess(fixture(config), { env: { DATABASE_URL, ...env } })),
  )
}

async function ownPostgres() {
  const postgres = await startPostgres()
  onTestFinished(postgres.remove)
  return postgres
}

const clientOf = (node) => createAgentsClient({ baseUrl: node.url })

function signal(node, name) {
  node.isFrozen = name === 'SIGSTOP'
  node.process.child.kill(name)
}

test('every count is exact on three nodes, through kills, a freeze past the lease and a crash of Postgres', async () => {
  const postgres = await ownPostgres()
  const url = newDatabase(postgres.url)
  const nodes = await startProcesses(3, 'ledger.config.ts', url)

  async function freeze() {
    const lapsed = async () =>
      (await sql(url, 'SELECT FROM $schema.nodes WHERE expires_at > now()')).length
    await expect.poll(lapsed).toBe(3)
    signal(nodes[1], 'SIGSTOP')
    await expect.poll(lapsed).toBe(2)
    const owned =
      'SELECT FROM $schema.streams JOIN $schema.nodes ON nodes.id = owner WHERE expires_at < now()'
    await expect.poll(() => sql(url, owned)).toEqual([])
    signal(nodes[1], 'SIGCONT')
  }
  const restartPostgres = () => postgres.crash().then(postgres.start)

  const [a, b, c] = nodes.map((node) => node.crash)
  const faults = sized(
    [a, freeze, c, restartPostgres],
    [a, b, freeze, c, restartPostgres, a, freeze],
  )
  await keepLedger(balancedClient(nodes), faults, sized(24, 160))
}, 600_000)

test('a frozen node loses its work, and when it wakes it commits nothing', async () => {
  const calls = []
  const outside = createServer((request, response) =>
    calls.push({ pid: Number(request.url.slice(1)), response }),
  )
  await once(outside.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => outside.close().closeAllConnections())
  const nodes = await startProcesses(2, 'cluster.config.ts', newDatabase())
  const { id } = await clientOf(nodes[0]).send(
    '/job/a',
    `http://127.0.0.1:${outside.address().port}`,
    { spawn: true },
  )

  await expect.poll(() => calls).toHaveLength(1)
  const [frozen, other] = nodes[0].process.child.pid === calls[0].pid ? nodes : nodes.toReversed()
  signal(frozen, 'SIGSTOP')
  await expect.poll(() => calls).toHaveLength(2)

  // The old owner's step ends first, while the wake is still the first in its mailbox.
  calls[0].response.end()
  signal(frozen, 'SIGCONT')
  await clientOf(frozen).spawn('/job/awake')
  await expect.poll(async () => (await clientOf(frozen).get('/job/awake')).status).toBe('idle')
  calls[1].response.end()

  const { pid } = other.process.child
  expect((await clientOf(frozen).outcome('/job/a', id)).result).toBe(pid)
  expect((await clientOf(other).state('/job/a')).finished).toEqual([{ key: String(pid) }])
})

test('the run of a killed node is finished by one that was up already, and is sent nothing', async () => {
  const model = await startModelServer([{ text: ['Half', never] }, 'Whole.'])
  const url = newDatabase()
  const [doomed] = await startProcesses(1, 'cluster.config.ts', url, model.env)
  const { id } = await clientOf(doomed).send('/chat/a', 'Go', { spawn: true })
  await expect.poll(() => model.requests).toHaveLength(1)
  const [survivor] = await startProcesses(1, 'cluster.config.ts', url, model.env)

  await doomed.process.kill()
  await expect.poll(() => model.requests).toHaveLength(2)
  expect((await clientOf(survivor).outcome('/chat/a', id)).text).toBe('Whole.')
})

test('50 runs of a killed node are finished by another, though Postgres restarts meanwhile', async () => {
  let isStalling = true
  const model = await startModelServer(() => ({ text: isStalling ? ['Half', never] : 'Whole.' }))
  const postgres = await ownPostgres()
  const url = newDatabase(postgres.url)
  const [doomed] = await startProcesses(1, 'cluster.config.ts', url, model.env)
  const urls = range(50).map((n) => `/chat/${n}`)
  const sent = await Promise.all(
    urls.map((url) => clientOf(doomed).send(url, 'Go', { spawn: true })),
  )
  await expect.poll(() => model.requests).toHaveLength(50)
  const [survivor] = await startProcesses(1, 'cluster.config.ts', url, model.env)

  isStalling = false
  await doomed.process.kill()
  await postgres.stop()
  await expect.poll(() => survivor.process.output.stderr).toContain('The lease cannot be renewed')
  await postgres.start()

  const client = clientOf(survivor)
  const outcomes = await Promise.all(sent.map(({ id }, n) => client.outcome(urls[n], id)))
  expect(outcomes.map(({ text }) => text)).toEqual(urls.map(() => 'Whole.'))
  expect(model.requests).toHaveLength(100)
})

test('nodes keep their work when Postgres is away for longer than their leases', async () => {
  let release
  const released = new Promise((resolve) => (release = resolve))
  const model = await startModelServer(() => ({ text: ['Who', () => released, 'le.'] }))
  const postgres = await ownPostgres()
  const url = newDatabase(postgres.url)
  const nodes = await startProcesses(2, 'cluster.config.ts', url, model.env)
  const asked = range(10).map((n) =>
    clientOf(nodes[n % 2]).ask(`/chat/${n}`, 'Go', { spawn: true }),
  )
  await expect.poll(() => model.requests).toHaveLength(10)

  await postgres.stop()
  await new Promise((resolve) => setTimeout(resolve, 3500))
  await postgres.start()
  for (const node of nodes)
    await expect.poll(() => node.process.output.stderr).toContain('The database is back')
  release()

  expect((await Promise.all(asked)).map(({ text }) => text)).toEqual(range(10).map(() => 'Whole.'))
  expect(model.requests).toHaveLength(10)
})

// @module-tag system
import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { entities, entity } from 'wakelog'
import { agentType } from '../support/agents.js'
import { balancedClient, pgbouncer, startNodes, startPgBouncer } from '../support/clusters.js'
import { startModelServer } from '../support/model-server/index.js'
import { newDatabase, sql } from '../support/postgres.js'
import { startProxy } from '../support/proxy.js'
import { count, gate, never, onMessage, range, startRuntime } from '../support/runtimes.js'
import { sized } from '../support/sizes.js'
import { openTestStore } from '../support/stores.js'

const counter = (ctx) => count(ctx)

async function observe(client, source) {
  const view = await client.observe(source)
  onTestFinished(() => view.close())
  return view.collections
}

test('messages through any node are handled one at a time and once', async () => {
  const inside = new Set()
  const nodes = await startNodes(3, {
    async counter(ctx) {
      if (inside.has(ctx.entityUrl)) throw new Error('It overlaps itself.')
      inside.add(ctx.entityUrl)
      await new Promise(setImmediate)
      inside.delete(ctx.entityUrl)
      return count(ctx)
    },
  })
  const replies = await Promise.all(range(300).map((n) => nodes[n % 3].call(`/counter/${n % 2}`)))

  const sorted = replies.map(({ result }) => result).sort((a, b) => a - b)
  expect(sorted).toEqual(range(300).map((n) => Math.floor(n / 2) + 1))
})

test("a parent's children are spread over the nodes, and it hears from each", async () => {
  const nodes = await startNodes(3, (node) => ({
    child: () => node,
    async parent(ctx) {
      const children = []
      for (const id of range(30))
        children.push(await ctx.spawn('child', `${id}`, {}, { initialMessage: 'go' }))
      return (await Promise.all(children.map((child) => child.text()))).flat()
    },
  }))
  const { result } = await nodes[0].call('/parent/a')
  expect([result.length, new Set(result).size]).toEqual([30, 3])
})

test('no update of shared state is lost, and entities that send to each other do not deadlock', async () => {
  const board = (ctx) => ctx.mkdb('board', { rows: {} }).rows
  const nodes = await startNodes(3, {
    setUp: (ctx) => void board(ctx).insert({ key: 'n', value: 0 }),
    player(ctx, { hops }) {
      board(ctx).update('n', (row) => void row.value++)
      if (hops > 0)
        ctx.send(`/player/${(Number(ctx.entityUrl.at(-1)) + hops) % 6}`, { hops: hops - 1 })
    },
  })
  await nodes[0].call('/setUp/a')
  for (const id of range(6)) await nodes[0].spawn(`/player/${id}`)
  await Promise.all(range(30).map((n) => nodes[n % 3].send(`/player/${n % 6}`, { hops: 9 })))

  await expect.poll(async () => (await nodes[1].list({ status: 'running' })).entities).toEqual([])
  expect((await nodes[2].sharedState('board')).rows).toEqual([{ key: 'n', value: 300 }])
})

test('a cancel, a pause and an answer through one node reach a handler on another', async () => {
  const [working, stepping] = [gate(), gate()]
  const steps = []
  let signal
  const types = {
    stuck: (ctx) => ((signal = ctx.signal), ctx.step('work', () => working.pass())),
    asker: (ctx) => ctx.request('input', null),
    async stepper(ctx) {
      await ctx.step('first', stepping.pass)
      for (const n of range(500)) await ctx.step('next', () => void steps.push(n))
    },
  }
  const [one, two] = await startNodes(2, (node) => (node === 0 ? types : {}), {
    limits: { lingerMs: 3_600_000 },
  })

  const stuck = await one.post('/stuck/a')
  await working.reached
  await Promise.all([once(signal, 'abort'), two.cancel('/stuck/a')])
  expect([signal.reason.code, (await two.outcome('/stuck/a', stuck)).status]).toEqual([
    'CANCELLED',
    'cancelled',
  ])

  const asked = await one.post('/asker/a')
  await expect.poll(() => two.requests()).toHaveLength(1)
  await two.answer((await two.requests())[0].id, { result: 42 })
  expect((await two.outcome('/asker/a', asked)).result).toBe(42)

  const stepped = await one.post('/stepper/a')
  await stepping.reached
  await two.pause('/stepper/a')
  stepping.open()
  await expect
    .poll(
      async () =>
        (await sql(one.databaseUrl, 'SELECT FROM $schema.streams WHERE owner IS NOT NULL')).length,
    )
    .toBe(0)
  expect(steps).toEqual([])
  await two.resume('/stepper/a')
  await two.outcome('/stepper/a', stepped)
  expect(steps).toEqual(range(500))
})

test('a run outlives the client that started it, and is cancelled through another node', async () => {
  const middle = gate()
  const model = await startModelServer([{ text: ['One ', middle.pass, 'two', never] }])
  const agent = agentType(model.config())
  const [one, two] = await startNodes(2, (node) => (node === 0 ? { agent } : {}))
  const leaving = new AbortController()
  const asking = one.call('/agent/a', 'Count', { idempotencyKey: 'count', signal: leaving.signal })
  await middle.reached
  leaving.abort()
  await expect(asking).rejects.toMatchObject({ name: 'AbortError' })

  middle.open()
  const { textDeltas, runs } = await observe(two, entity('/agent/a'))
  await expect.poll(() => textDeltas.toArray.map(({ delta }) => delta).join('')).toBe('One two')
  await two.cancel('/agent/a')
  await model.requests[0].closed
  await expect.poll(() => runs.toArray).toMatchObject([{ status: 'cancelled' }])
})

test("a type's concurrency is a bound on the whole cluster", async () => {
  let [inside, most] = [0, 0]
  const filled = gate()
  async function handle() {
    most = Math.max(most, ++inside)
    if (inside === 2) filled.open()
    await filled.pass()
    await new Promise((resolve) => setTimeout(resolve, 10))
    inside--
  }
  const nodes = await startNodes(3, { busy: onMessage(handle, { concurrency: 2 }) })
  await Promise.all(range(24).map((n) => nodes[n % 3].call(`/busy/${n}`)))
  expect(most).toBe(2)
})

test('a 500 KB message and many wakes in one commit arrive whole at another node', async () => {
  const ids = range(sized(200, 2000)).map((n) => `${n}`.padEnd(250, 'é'))
  const [one, two] = await startNodes(2, {
    counter,
    async parent(ctx) {
      for (const id of ids) await ctx.spawn('counter', id, {}, { initialMessage: 'go' })
    },
  })
  await one.spawn('/counter/big')
  const { inbox } = await observe(two, entity('/counter/big'))
  const payload = '🎉\0\ud800x'.repeat(100_000)
  await one.send('/counter/big', payload)
  await expect.poll(() => inbox.toArray[0]?.payload === payload).toBe(true)

  const { members } = await observe(two, entities({ parent: '/parent/a' }))
  await one.call('/parent/a')
  await expect
    .poll(() => members.toArray.filter(({ status }) => status === 'idle').length, {
      timeout: 100_000,
    })
    .toBe(ids.length)
  expect(await two.rows(`/counter/${ids.at(-1)}`)).toEqual([{ key: 'n', value: 1 }])
}, 120_000)

test('a list that is read from a different node each time stays true', async () => {
  const nodes = await startNodes(3, { counter }, { limits: { pageSize: 3 } })
  for (const n of range(10)) await nodes[0].call(`/counter/${n}`)
  const client = balancedClient(nodes, { baseUrl: '' })
  globalThis.location = new URL(nodes[0].url)
  onTestFinished(() => void delete globalThis.location)
  const { members } = await observe(client, entities())

  for (const n of range(5)) await nodes[n % 3].kill(`/counter/${n}`, { purge: true })
  await nodes[1].call('/counter/0')
  await expect
    .poll(() =>
      members.toArray
        .map(({ url }) => url.at(-1))
        .sort()
        .join(''),
    )
    .toBe('056789')
})

test('a node that stops hands its work over at once, and no finished step is repeated', async () => {
  const [steps, first] = [[], gate()]
  const nodes = await startNodes(
    2,
    (node) => ({
      async job(ctx) {
        await ctx.step('first', () => (steps.push(['first', node]), first.pass()))
        await ctx.step('second', () => void steps.push(['second', node]))
      },
    }),
    { leaseMs: 3_600_000 },
  )
  const id = await nodes[0].post('/job/a')
  await first.reached
  const [[, owner]] = steps
  const stopping = nodes[owner].stop()
  await new Promise(setImmediate)
  first.open()
  await stopping

  expect((await nodes[1 - owner].outcome('/job/a', id)).status).toBe('completed')
  expect(steps).toEqual([
    ['first', owner],
    ['second', 1 - owner],
  ])
})

test('a schedule fires once a tick, while the nodes stop in turn', async () => {
  const ticker = {
    handler: (ctx) => void (ctx.firstWake && ctx.schedule('tick', { every: 100 })),
  }
  const nodes = await startNodes(2, { ticker })
  await nodes[0].spawn('/ticker/a')
  const ticks = async (node) =>
    (await node.rows('/ticker/a', 'wakes')).map(({ schedule }) => schedule)
  for (const turn of range(4)) {
    const [node, other] = [nodes[turn % 2], nodes[1 - (turn % 2)]]
    await node.stop()
    const before = (await ticks(other)).length
    await expect.poll(async () => (await ticks(other)).length).toBeGreaterThan(before + 1)
    await node.start()
  }

  const all = await ticks(nodes[0])
  const times = all.map(({ scheduledAt }) => Date.parse(scheduledAt))
  const missed = all.slice(1).reduce((sum, { missed }) => sum + missed, 0)
  expect(new Set(times).size).toBe(times.length)
  expect((times.at(-1) - times[0]) / 100).toBe(times.length - 1 + missed)
})

test('a cron fires once a minute for ten, on two nodes that stop in turn just before a tick', async () => {
  const ticker = { handler: (ctx) => ctx.schedule('tick', { cron: '* * * * *' }) }
  const databaseUrl = newDatabase()
  const start = (now) => startRuntime({ ticker }, { now, store: openTestStore(databaseUrl) })
  const nodes = [start(0), start(0)]
  await nodes[0].spawn('/ticker/a')
  await expect.poll(() => nodes[1].schedules()).toHaveLength(1)

  for (const minute of range(10)) {
    const [stopping, other] = [nodes[minute % 2], nodes[1 - (minute % 2)]]
    await Promise.all(nodes.map((node) => node.advance(59_990)))
    await Promise.all([stopping.restart({ downtime: 10 }), other.advance(10)])
    await expect.poll(() => other.rows('/ticker/a', 'wakes')).toHaveLength(minute + 1)
  }

  await Promise.all(nodes.map((node) => node.settle()))
  expect(await nodes[0].rows('/ticker/a', 'wakes')).toMatchObject(
    range(10).map((minute) => ({
      schedule: { scheduledAt: new Date((minute + 1) * 60_000).toISOString(), missed: 0 },
    })),
  )
})

test('with LISTEN cut off, messages and events still flow, and it listens again', async () => {
  const databaseUrl = newDatabase()
  let isDeaf = false
  const proxy = await startProxy(databaseUrl, {
    refuses: (data) => isDeaf && data.includes('LISTEN'),
  })
  const [one, two] = await startNodes(2, { counter }, { databaseUrl: proxy.url })
  await one.spawn('/counter/a')
  const { rows } = await observe(two, entity('/counter/a'))
  const listening = () =>
    sql(databaseUrl, `SELECT FROM pg_stat_activity WHERE query = 'LISTEN "$schema"'`)
  await expect.poll(listening).toHaveLength(2)

  isDeaf = true
  await sql(
    databaseUrl,
    `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query = 'LISTEN "$schema"'`,
  )
  for (const node of [one, two]) await node.send('/counter/a')
  await expect.poll(() => rows.get('n')?.value).toBe(2)

  isDeaf = false
  await expect.poll(listening).toHaveLength(2)
})

test('commits whose replies are lost take effect once, and repeat no step', async () => {
  const proxy = await startProxy(newDatabase())
  const charges = []
  const [node] = await startNodes(
    1,
    { order: async (ctx, n) => (await ctx.step('charge', () => void charges.push(n)), count(ctx)) },
    { databaseUrl: proxy.url },
  )
  let commits = 0
  proxy.onData = (data, { near, far }) => {
    if (!data.includes('COMMIT\0') || ++commits % 3 !== 0) return
    far
      .unpipe(near)
      .once('data', () => near.destroy())
      .resume()
  }

  for (const n of range(20)) expect((await node.call('/order/a', n)).result).toBe(n + 1)
  expect(charges).toEqual(range(20))
  expect(node.logger.lines.filter(({ code }) => code === 'STORE_FAILED').length).toBeGreaterThan(5)
})

test('writes wait while another program holds the tables, and nothing fails', async () => {
  const nodes = await startNodes(2, { counter })
  const held = sql(
    nodes.databaseUrl,
    'BEGIN; LOCK TABLE $schema.streams, $schema.chunks; SELECT pg_sleep(2); COMMIT',
  )
  const replies = await Promise.all(range(100).map((n) => nodes[n % 2].call(`/counter/${n % 50}`)))
  await held
  expect(replies.map(({ result }) => result).sort()).toEqual(
    range(100).map((n) => (n < 50 ? 1 : 2)),
  )
})

test('a purge removes every row', async () => {
  const [node] = await startNodes(1, {
    asker: async (ctx) => (ctx.setTag('k', 'v'), await ctx.request('input', null), never()),
  })
  await node.post('/asker/a')
  await expect.poll(() => node.requests()).toHaveLength(1)
  await node.kill('/asker/a', { purge: true })

  for (const table of ['streams', 'tags', 'chunks', 'rows', 'triggers', 'requests']) {
    expect(await sql(node.databaseUrl, `SELECT * FROM $schema.${table}`)).toEqual([])
  }
})

test.skipIf(!pgbouncer)(
  'two nodes migrate and work through PgBouncer in transaction mode (needs pgbouncer)',
  async () => {
    const databaseUrl = await startPgBouncer(newDatabase())
    const [[one], [two]] = await Promise.all(
      [0, 1].map(() => startNodes(1, { counter }, { databaseUrl })),
    )
    await one.spawn('/counter/0')
    const { rows } = await observe(two, entity('/counter/0'))

    await Promise.all(range(100).map((n) => [one, two][n % 2].call(`/counter/${n % 5}`)))
    await one.send('/counter/0')
    await expect.poll(() => rows.get('n').value).toBe(21)
  },
)

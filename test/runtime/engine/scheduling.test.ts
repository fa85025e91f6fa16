import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { runInProcess } from '../../support/in-process.js'
import { gate, never, onMessage, range, startServer } from '../../support/runtimes.js'

const inWorkspace = ({ url }, workspace) => createAgentsClient({ baseUrl: url, workspace })
const post = (client, url, payload?, options?) =>
  client.send(url, payload, { spawn: true, ...options })

/** `/hold/a` takes the only slot until `open`. Each `/job/…` then notes its payload or its id. */
async function startHeld() {
  const ran = []
  let held = gate()
  const server = await startServer(
    {
      hold: () => held.pass(),
      job: { handler: (ctx, wake) => void ran.push(wake.payload ?? ctx.entityUrl) },
    },
    { limits: { handlers: 1, shutdownMs: 0 } },
  )
  await server.post('/hold/a', null, { priority: 100 })
  await held.reached
  const order = async (count) => {
    held.open()
    await expect.poll(() => ran).toHaveLength(count)
    return ran
  }
  return { server, order, holdAgain: () => (held = gate()).reached }
}

test('a lone workspace takes every slot, and another still runs up to an equal share', async () => {
  const begun = { a: 0, b: 0 }
  const server = await startServer(
    { hang: (ctx, name) => ctx.step('hang', () => (begun[name]++, never())), echo: () => 'here' },
    { limits: { handlers: 8, shutdownMs: 0 } },
  )
  const [a, b, c] = [...'abc'].map((name) => inWorkspace(server, name))
  await Promise.all(range(20).map((id) => post(a, `/hang/${id}`, 'a')))
  await expect.poll(() => a.queue()).toEqual([{ type: 'hang', reason: 'slot', entities: 12 }])

  await Promise.all(range(20).map((id) => post(b, `/hang/${id}`, 'b')))
  await expect.poll(() => b.queue()).toEqual([{ type: 'hang', reason: 'slot', entities: 16 }])
  expect((await c.ask('/echo/a', null, { spawn: true })).result).toBe('here')
  expect((await c.outcome('/echo/a', (await post(c, '/echo/a')).id)).result).toBe('here')
  await expect.poll(() => begun).toEqual({ a: 8, b: 4 })
})

test("a burst starts a few at a time, so another workspace's message overtakes it", async () => {
  const total = 200
  let started = 0
  let overtaking
  const server = await startServer({
    async parent(ctx) {
      for (const id of range(total)) await ctx.spawn('child', String(id))
    },
    child: {
      handler() {
        if (started++ === 0) overtaking = other.ask('/echo/a', null, { spawn: true })
        for (const until = performance.now() + 1; performance.now() < until;);
      },
    },
    echo: () => started,
  })
  const other = inWorkspace(server, 'other')
  await other.ask('/echo/a', null, { spawn: true })
  await server.call('/parent/a')
  await expect.poll(() => started).toBe(total)
  expect((await overtaking).result).toBeLessThan(total)
})

test('steps that one transaction lets go begin in slices, with the event loop between them', async () => {
  const all = gate()
  let [arrived, begun, mostInOneTurn] = [0, 0, 0]
  const server = await startServer({
    async it(ctx) {
      await ctx.step('gather', () => (++arrived === 80 && all.open(), all.pass()))
      await ctx.step('compute', () => {
        const before = begun++
        setImmediate(() => (mostInOneTurn = Math.max(mostInOneTurn, begun - before)))
        for (const until = performance.now() + 2; performance.now() < until;);
      })
    },
  })
  await Promise.all(range(80).map((id) => server.call(`/it/${id}`)))
  expect(mostInOneTurn).toBeGreaterThan(0)
  expect(mostInOneTurn).toBeLessThan(40)
})

test('higher priorities go first, and do so after a restart', async () => {
  const { server, order, holdAgain } = await startHeld()
  await server.post('/job/low', 'low', { priority: -1 })
  await server.post('/job/a', 'first')
  await server.post('/job/b', 'second', { priority: 0 })
  await server.spawn('/job/spawned', { priority: 3 })
  await server.post('/job/high', 'high', { priority: 5 })

  const isHeld = holdAgain()
  await server.restart()
  await isHeld
  const ran = await order(5)
  // A restart knows the priorities, and not the order of arrival.
  expect([...ran.slice(0, 2), ran[4]]).toEqual(['high', '/job/spawned', 'low'])
})

test('a mailbox keeps its order, and has the priority of the most urgent message still in it', async () => {
  const { server, order } = await startHeld()
  await server.post('/job/b', 'b', { priority: 2 })
  await server.post('/job/c', 'c')
  await server.post('/job/d', 'd')
  for (const [index, priority] of [0, 9, 0, 3, -1].entries())
    await server.post('/job/a', `a${index}`, { priority })
  expect(await order(8)).toEqual(['a0', 'a1', 'a2', 'a3', 'b', 'c', 'd', 'a4'])
})

test("a spawn's priority holds for the entity's later wakes, unless a message has its own", async () => {
  const { server, order } = await startHeld()
  await server.post('/job/plain', 'plain')
  await server.spawn('/job/paying', { priority: 3, initialMessage: 'first' })
  await server.post('/job/paying', 'second')
  await server.post('/job/paying', 'third', { priority: -1 })
  expect(await order(4)).toEqual(['first', 'second', 'plain', 'third'])
})

test("a cancelled wake's clean-ups keep its priority", async () => {
  const ran = []
  const held = gate()
  const server = await startServer(
    {
      hold: () => held.pass(),
      job: () => void ran.push('job'),
      async booking(ctx) {
        ctx.onCancel(() => ctx.step('undo', () => void ran.push('undo')))
        await ctx.request('approval', {})
      },
    },
    { limits: { handlers: 1, lingerMs: 0 } },
  )
  await server.post('/booking/a', null, { priority: 2 })
  await expect.poll(async () => (await server.get('/booking/a')).status).toBe('waiting')
  await server.post('/hold/a')
  await held.reached
  await server.post('/job/a', null, { priority: 1 })
  await server.cancel('/booking/a')
  held.open()
  await expect.poll(() => ran).toEqual(['undo', 'job'])
})

test('a handler gives priorities to its sends, asks and spawns', async () => {
  const ran = []
  const server = await startServer(
    {
      async boss(ctx) {
        await ctx.spawn('job', 'low', {}, { initialMessage: 'low' })
        const child = await ctx.spawn('job', 'new', {}, { initialMessage: 'spawn', priority: 2 })
        child.send('handle', { priority: 4 })
        ctx.send('/job/sent', 'send', { priority: 3 })
        await ctx.ask('/job/asked', 'ask', { priority: 5 })
      },
      job: (_, payload) => void ran.push(payload),
    },
    { limits: { handlers: 1 } },
  )
  for (const id of ['sent', 'asked']) await server.call(`/job/${id}`, 'made')
  await server.call('/boss/a')
  await expect.poll(() => ran.slice(2)).toEqual(['ask', 'spawn', 'handle', 'send', 'low'])
})

test('the CLI gives priorities to a send and a spawn', async () => {
  const { server, order } = await startHeld()
  const run = (line) => runInProcess(line.split(' '), { env: { AGENTS_URL: server.url } })
  await run('send /job/a "low" --json --spawn --priority -1')
  await server.post('/job/b', 'plain')
  await run('spawn /job/c --priority 2')
  expect(await order(3)).toEqual(['/job/c', 'plain', 'low'])
})

test.each([1.5, '3', null, 2 ** 31])('the priority %j is refused by name', async (priority) => {
  const server = await startServer({ it: (ctx) => ctx.send('/it/b', null, { priority }) })
  await expect(server.post('/it/a', null, { priority })).rejects.toThrow(/priority/)
  await expect(server.spawn('/it/a', { priority })).rejects.toThrow(/priority/)
  expect((await server.call('/it/a')).error.message).toMatch(/"priority" is .* whole number/)
})

test('an entity that is paused or purged leaves the queue', async () => {
  const { server, order } = await startHeld()
  for (const id of 'abc') await server.post(`/job/${id}`, id)
  await server.pause('/job/a')
  await server.kill('/job/b', { purge: true })
  expect(await server.queue()).toEqual([{ type: 'job', reason: 'slot', entities: 1 }])
  expect(await order(1)).toEqual(['c'])
})

test("a type's concurrency is counted in each workspace, and holds up no other type", async () => {
  let begun = 0
  const narrow = onMessage(() => (begun++, never()), { concurrency: 2 })
  const server = await startServer({ narrow, echo: () => 'here' }, { limits: { shutdownMs: 0 } })
  for (const client of [server, inWorkspace(server, 'other')]) {
    for (const id of range(3)) await post(client, `/narrow/${id}`)
    const queued = [{ type: 'narrow', reason: 'concurrency', entities: 1 }]
    await expect.poll(() => client.queue()).toEqual(queued)
  }
  expect((await server.call('/echo/a')).result).toBe('here')
  await expect.poll(() => begun).toBe(4)
})

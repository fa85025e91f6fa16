import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { gate, never, onMessage, range, startRuntime, startServer } from '../../support/runtimes.js'

/** `/job/…` notes its payload in a step that may start once a minute. */
function startSlow(types = {}) {
  const order = []
  const note = (ctx, name) =>
    ctx.step('note', () => void order.push(name), { limit: { key: 'k', rate: '1/1m' } })
  const runtime = startRuntime({ job: note, ...types })
  async function post(...names) {
    for (const name of names) await runtime.post(`/job/${name}`, name).then(runtime.settle)
  }
  return { runtime, order, note, post }
}

test('at a shared key with a rate too, work that keeps coming back leaves others their turn', async () => {
  const order = []
  let most = Infinity
  async function loop(ctx, name) {
    while (!order.includes('other') && order.length < most) {
      await ctx.step('work', () => (order.push(name), sleep(20)))
      await ctx.delay(1)
    }
  }
  const limit = { key: 'k', concurrency: 1, rate: '1000/1s', shared: true }
  const server = await startServer({ job: onMessage(loop, { limit }) })
  for (const id of range(3)) await server.post(`/job/${id}`, 'busy')
  await expect.poll(() => order.length).toBeGreaterThan(4)
  const other = createAgentsClient({ baseUrl: server.url, workspace: 'other' })
  const { id } = await other.send('/job/a', 'other', { spawn: true })
  most = order.length + 50
  await other.outcome('/job/a', id)
  expect(order).toContain('other')
})

test.each([undefined, '1000/1s'])(
  'priority goes before work that is coming back, with the rate %s',
  async (rate) => {
    const [order, holder] = [[], gate()]
    async function handle(ctx, name) {
      if (name === 'back') await ctx.delay('1s')
      await ctx.step('work', () => (order.push(name), name === 'holder' ? holder.pass() : null))
    }
    const runtime = startRuntime({
      job: onMessage(handle, { limit: { key: 'k', concurrency: 1, rate } }),
    })
    await runtime.post('/job/back', 'back').then(runtime.settle)
    await runtime.post('/job/holder', 'holder')
    await holder.reached
    runtime.clock.jump('1s')
    await runtime.post('/job/urgent', 'urgent', { priority: 10 })
    await expect.poll(runtime.queue).toMatchObject([{ reason: 'limit', entities: 2 }])
    holder.open()
    await runtime.settle()
    expect(order).toEqual(['holder', 'urgent', 'back'])
  },
)

test('an urgent message hurries the wake that waits ahead of it', async () => {
  const { runtime, order, post } = startSlow()
  await post('a', 'b', 'c', 'ahead')
  await runtime.post('/job/ahead', 'urgent', { priority: 10 })
  await runtime.advance('10m')
  expect(order).toEqual(['a', 'ahead', 'urgent', 'b', 'c'])
})

test("a fork has its source's priority", async () => {
  const { runtime, order, post } = startSlow()
  await runtime.spawn('/job/paying', { priority: 10, initialMessage: 'first' }).then(runtime.settle)
  await runtime.fork('/job/paying', { id: 'copy' })
  await post('free', 'copy')
  await runtime.advance('10m')
  expect(order).toEqual(['first', 'copy', 'free'])
})

test('a clean-up goes first, so that it is not lost behind a queue', async () => {
  async function booking(ctx) {
    ctx.onCancel(() => note(ctx, 'release'))
    await ctx.delay('10h')
  }
  const { runtime, order, note, post } = startSlow({ booking })
  await runtime.post('/booking/a').then(runtime.settle)
  await post('a', 'b', 'c')
  await runtime.advance('50s')
  await runtime.kill('/booking/a')
  await runtime.advance('10m')
  expect(order).toEqual(['a', 'release', 'b', 'c'])
})

test.each(['kill', 'cancel'])(
  'a %s starts no step of its tree that was waiting for a permit',
  async (sweep) => {
    const started = []
    const limit = { key: 'k', concurrency: 2 }
    const types = {
      async root(ctx) {
        for (const id of range(30)) await ctx.spawn('job', `${id}`, {}, { initialMessage: id })
      },
      job: (ctx, id) => ctx.step('work', () => (started.push(id), never()), { limit }),
    }
    const server = await startServer(types, { limits: { slice: 2, shutdownMs: 0 } })
    await server.call('/root/a')
    await expect.poll(server.queue).toMatchObject([{ reason: 'limit', entities: 28 }])
    await expect.poll(() => started).toHaveLength(2)
    await server[sweep]('/root/a')
    expect(started).toHaveLength(2)

    await server.post('/job/later', 'later')
    await expect.poll(() => started.slice(2)).toEqual(['later'])
  },
)

test("a definition's function may give null for no limit, and may not be async", async () => {
  const runtime = startRuntime({
    free: onMessage(() => 'done', { limit: () => null }),
    eager: onMessage(() => 'done', { limit: async () => ({ key: 'k', concurrency: 1 }) }),
  })
  expect((await runtime.call('/free/a')).result).toBe('done')
  expect((await runtime.call('/eager/a')).error.message).toMatch(/must not be async/)
})

import { expect, test } from 'vitest'
import { entity } from 'wakelog'
import { onMessage, range, startRuntime } from '../../support/runtimes.js'

/** It replies with its message's `say`, or throws its `fail`. */
function work(ctx, { say, fail, stop }) {
  if (fail) throw new Error(fail)
  if (stop) ctx.stop()
  return say
}

const child = onMessage(work, { retain: '1h' })
const settled = (waiting) => waiting.catch(({ code, message }) => ({ code, message }))

/** It hands `jobs` to its child, or with `collect` waits for that child. */
async function parent(ctx, { jobs = [], type = 'child', delay, collect }) {
  const handle = await (jobs.length > 0 ? ctx.spawn(type, 'a') : ctx.observe(entity(`/${type}/a`)))
  for (const job of jobs) handle.send(job)
  if (delay) await ctx.delay(delay)
  return collect && settled(handle.text())
}

async function collectLate(runtime, jobs) {
  const id = await runtime.post('/parent/a', { jobs, delay: '1d', collect: true })
  await runtime.advance('1d')
  return (await runtime.peek('/parent/a', id)).result
}

test("a parent gets its child's texts long after the child's retention", async () => {
  const runtime = startRuntime({ parent, child })
  expect(await collectLate(runtime, [{ say: 'one' }, { say: 'two' }])).toEqual(['one', 'two'])
  expect(await runtime.rows('/child/a', 'inbox')).toEqual([])
})

test("a parent hears of its child's failure long after the child's retention", async () => {
  const runtime = startRuntime({ parent, child })
  expect(await collectLate(runtime, [{ say: 'one' }, { fail: 'No stock' }])).toEqual({
    code: 'HANDLER_FAILED',
    message: '/child/a failed: No stock',
  })
})

test('a child that has stopped is purged on time, and its parent still gets its texts', async () => {
  const runtime = startRuntime({ parent, child })
  expect(await collectLate(runtime, [{ say: 'done', stop: true }])).toEqual(['done'])
  await expect(runtime.get('/child/a')).rejects.toMatchObject({ code: 'ENTITY_NOT_FOUND' })
})

test('the failure of a purged child reaches a later wake, and is not taken for a new child of that name', async () => {
  const runtime = startRuntime({ parent, child })
  const collect = async () => (await runtime.call('/parent/a', { collect: true })).result
  await runtime.call('/parent/a', { jobs: [{ fail: 'No stock' }] })
  await runtime.settle()
  await runtime.kill('/child/a')
  await runtime.advance('1d')
  expect(await collect()).toMatchObject({ message: '/child/a failed: No stock' })

  await runtime.call('/parent/a', { jobs: [{ say: 'again' }] })
  await runtime.kill('/child/a', { purge: true })
  expect(await collect()).toMatchObject({ code: 'ENTITY_NOT_FOUND' })
})

test("what a purged child has left goes with its parent's own retention", async () => {
  const runtime = startRuntime({ parent: onMessage(parent, { retain: '2d' }), child })
  const collect = async () => (await runtime.call('/parent/a', { collect: true })).result
  await runtime.call('/parent/a', { jobs: [{ say: 'done', stop: true }] })
  await runtime.advance('1d')
  expect(await collect()).toEqual(['done'])
  await runtime.advance('5d')
  expect(await collect()).toMatchObject({ code: 'ENTITY_NOT_FOUND' })
})

test.each([
  [{ recentRows: 3 }, ['7', '8', '9']],
  [{ recentBytes: 1 }, ['9']],
])('past its retention a child keeps only its newest texts, under %j', async (limits, texts) => {
  const runtime = startRuntime({ parent, child }, { limits })
  const jobs = range(10).map((index) => ({ say: String(index) }))
  expect(await collectLate(runtime, jobs)).toEqual(texts)
})

test('an entity that is no parent still hears that its message failed', async () => {
  async function sender(ctx) {
    const handle = await ctx.observe(entity('/child/a'))
    handle.send({ fail: 'No stock' })
    await ctx.delay('1d')
    return settled(handle.run)
  }
  async function failRun(ctx, job) {
    await ctx.step('begin', () => void ctx.recordRun())
    work(ctx, job)
  }
  const runtime = startRuntime({ sender, child: onMessage(failRun, { retain: '1h' }) })
  await runtime.spawn('/child/a')
  const id = await runtime.post('/sender/a')
  await runtime.advance('1d')
  expect((await runtime.peek('/sender/a', id)).result).toEqual({
    code: 'HANDLER_FAILED',
    message: '/child/a failed: No stock',
  })
})

test.each([
  ['after', '1m'],
  ['before', '1ms'],
])('a late retry does not repeat an ask whose reply came %s its failure', async (_, takes) => {
  let [isMended, charges] = [false, 0]
  async function bank(ctx) {
    await ctx.delay(takes)
    return ctx.step('charge', () => ++charges)
  }
  async function order(ctx) {
    const check = async () => {
      await ctx.delay('1s')
      if (!isMended) throw new Error('Not yet')
    }
    return (await Promise.all([ctx.ask('/bank/a'), check()]))[0]
  }
  const runtime = startRuntime({ order, bank: onMessage(bank, { retain: '1h' }) })
  await runtime.spawn('/bank/a')
  const id = await runtime.post('/order/a')
  await runtime.advance('1d')
  expect((await runtime.peek('/order/a', id)).status).toBe('failed')

  isMended = true
  await runtime.retry('/order/a')
  await runtime.advance('1h')
  expect([(await runtime.peek('/order/a', id)).result, charges]).toEqual([1, 1])
})

test("a parent's retention leaves the descendants that have none, or a longer one", async () => {
  const runtime = startRuntime({
    parent: onMessage(parent, { retain: '1h' }),
    kept: work,
    longer: onMessage(work, { retain: '1d' }),
    child,
  })
  const urls = async () => (await runtime.list()).entities.map(({ url }) => url).sort()
  for (const type of ['kept', 'longer', 'child'])
    await runtime.call('/parent/a', { type, jobs: [{ say: 'hi' }] })
  await runtime.kill('/parent/a')

  await runtime.advance('2h')
  expect(await urls()).toEqual(['/kept/a', '/longer/a'])
  await runtime.advance('1d')
  expect(await runtime.get('/kept/a')).toMatchObject({ status: 'stopped', parent: '/parent/a' })

  // A new entity at the parent's URL has not spawned it.
  await runtime.call('/parent/a', { jobs: [{ say: 'hi' }] })
  await runtime.kill('/parent/a', { purge: true })
  expect(await urls()).toEqual(['/kept/a'])
})

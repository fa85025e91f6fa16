import { expect, test } from 'vitest'
import { createRuntimeServerClient } from 'wakelog'
import { openSqliteStore } from '../../../runtime/store/sqlite/sqlite-store.js'
import {
  count,
  gate,
  onMessage,
  range,
  recordingLogger,
  registryOf,
  startRuntime,
  startServer,
} from '../../support/runtimes.js'

const counter = (ctx) => count(ctx)
const asker = (ctx, timeout) =>
  ctx.request('input', { question: 'Colour?' }, timeout ? { timeout } : {})

test('a request waits through restarts with no handler call, and its first answer counts', async () => {
  let calls = 0
  const parent = async (ctx) => (await ctx.spawn('asker', 'a', {}, { initialMessage: null })).text()
  const runtime = startRuntime({ parent, asker: (ctx) => (calls++, asker(ctx)) })
  const id = await runtime.post('/parent/a')
  await runtime.settle()
  for (const days of range(5)) await runtime.restart({ downtime: `${days}d` }).then(runtime.settle)
  expect(calls).toBe(1)

  const [request] = await runtime.requests({ entity: '/parent/a' })
  expect(request).toMatchObject({
    entityUrl: '/asker/a',
    kind: 'input',
    payload: { question: 'Colour?' },
    status: 'open',
  })
  await expect(runtime.answer(request.id, {})).rejects.toMatchObject({ status: 400 })
  await Promise.all([1, 2].map(() => runtime.answer(request.id, { result: 'Blue' })))
  await expect(runtime.answer(request.id, { result: 'Red' })).rejects.toMatchObject({ status: 409 })

  expect((await runtime.outcome('/parent/a', id)).result).toEqual(['Blue'])
  expect(await runtime.requests()).toEqual([])
})

test('a request expires, or closes with its wake, and queued messages remain', async () => {
  const runtime = startRuntime({ asker })
  const ids = [await runtime.post('/asker/a'), await runtime.post('/asker/a', '1h')]
  await runtime.settle()
  await runtime.cancel('/asker/a')
  await runtime.advance('1h')

  expect(await Promise.all(ids.map((id) => runtime.peek('/asker/a', id)))).toMatchObject([
    { status: 'cancelled' },
    { error: { code: 'TIMEOUT' } },
  ])
  const closed = await runtime.requests({ status: 'all' })
  expect(closed.map(({ status }) => status)).toEqual(['cancelled', 'expired'])
  await expect(runtime.answer(closed[1].id, { result: 1 })).rejects.toThrow(/has expired/)
})

test('a pause stops a handler before its next step, and a resume goes on from there', async () => {
  const first = gate()
  const ran = []
  const job = async (ctx) => (
    await ctx.step('first', () => (ran.push(1), first.pass())),
    ctx.step('second', () => ran.push(2))
  )
  const runtime = startRuntime({ job }, { replay: false })
  const id = await runtime.post('/job/a')
  await first.reached
  expect((await runtime.pause('/job/a')).status).toBe('paused')
  first.open()
  await runtime.settle()
  expect(ran).toEqual([1])

  await runtime.resume('/job/a')
  expect([(await runtime.outcome('/job/a', id)).status, ran]).toEqual(['completed', [1, 2]])
})

test('a retry runs again only what failed, on the state as it is now', async () => {
  const keys = []
  const runtime = startRuntime({
    async job(ctx, order) {
      if (order !== 'ship') return count(ctx)
      ctx.state.rows.insert({ key: 'paid' })
      await ctx.step('charge', ({ idempotencyKey }) => keys.push(idempotencyKey))
      await ctx.step('ship', ({ idempotencyKey }) =>
        keys.push(idempotencyKey) < 3 ? Promise.reject(new Error('No van')) : 0,
      )
      return count(ctx)
    },
  })
  const { id, status } = await runtime.call('/job/a', 'ship')
  await runtime.call('/job/a')
  await runtime.restart()

  expect([status, await runtime.retry('/job/a')]).toEqual(['failed', { id }])
  expect((await runtime.outcome('/job/a', id)).result).toBe(2)
  expect(keys).toEqual([keys[0], keys[1], keys[1]])
  await expect(runtime.retry('/job/a')).rejects.toMatchObject({ code: 'NOT_RETRYABLE' })
})

test('an entity that a deploy has paused goes on once the code is back', async () => {
  const job = (step) => async (ctx) => (
    step && (await ctx.step(step, () => count(ctx))),
    await ctx.delay('1h'),
    count(ctx)
  )
  const runtime = startRuntime({ job: job('work') })
  const id = await runtime.post('/job/a')
  await runtime.settle()
  await runtime.restart({ registry: registryOf({ job: job() }), downtime: '1h' })
  await runtime.settle()
  expect((await runtime.get('/job/a')).status).toBe('paused')

  await runtime.restart({ registry: registryOf({ job: job('work') }) })
  await runtime.resume('/job/a')
  expect((await runtime.outcome('/job/a', id)).result).toBe(2)
})

test('a fork starts from an earlier message, with none of those queued behind it', async () => {
  const runtime = startRuntime({ counter })
  await runtime.spawn('/counter/a', { args: { k: 1 }, tags: { team: 'red' } })
  await runtime.pause('/counter/a')
  const ids = await Promise.all(range(4).map((number) => runtime.post('/counter/a', number)))
  await runtime.resume('/counter/a')
  await runtime.settle()

  expect(await runtime.fork('/counter/a', { id: 'b', message: ids[1] })).toMatchObject({
    url: '/counter/b',
    status: 'idle',
    args: { k: 1 },
    tags: { team: 'red' },
  })
  expect((await runtime.ask('/counter/b', 'new')).result).toBe(3)
  expect((await runtime.rows('/counter/b', 'inbox')).map(({ payload }) => payload)).toEqual([
    0,
    1,
    'new',
  ])
  expect((await runtime.ask('/counter/a')).result).toBe(5)

  await runtime.fork('/counter/b', { id: 'c', message: ids[0] })
  expect((await runtime.ask('/counter/c')).result).toBe(2)
  await expect(runtime.fork('/counter/a', { id: 'b' })).rejects.toMatchObject({
    code: 'ENTITY_EXISTS',
  })
  await expect(runtime.fork('/counter/a', { message: 'nope' })).rejects.toMatchObject({
    code: 'NOT_FORKABLE',
  })
})

test('migrate runs once, between wakes, and one that throws pauses the entity', async () => {
  // A wake that has committed a state write ends before the migration.
  const hold = (ctx, wait) => (count(ctx, 'held'), ctx.delay(wait))
  const handle = async (ctx, wait) => (wait && (await hold(ctx, wait)), count(ctx))
  const next = (migrate) => ({
    registry: registryOf({ job: onMessage(handle, { version: 2, migrate }) }),
  })
  const runtime = startRuntime({ job: handle }, { logger: recordingLogger() })
  const ids = [await runtime.post('/job/a', '1h'), await runtime.post('/job/a')]
  await runtime.settle()

  await runtime.restart({
    ...next((ctx) => (count(ctx), ctx.step('no', () => {}))),
    downtime: '1h',
  })
  await runtime.settle()
  expect((await runtime.peek('/job/a', ids[0])).result).toBe(1)
  expect(await runtime.rows('/job/a', 'errors')).toMatchObject([{ error_code: 'MIGRATION_FAILED' }])

  await runtime.restart(next((ctx, from) => count(ctx, 'n', 100 * from)))
  await runtime.resume('/job/a')
  expect((await runtime.outcome('/job/a', ids[1])).result).toBe(102)
  expect([(await runtime.call('/job/a')).result, (await runtime.call('/job/new')).result]).toEqual([
    103, 1,
  ])
})

test('retain drops the old timeline, keeps the state, and at last purges a stopped entity', async () => {
  const store = openSqliteStore()
  const runtime = startRuntime({ counter: onMessage(counter, { retain: '1d' }) }, { store })
  for (const number of range(20)) await runtime.call('/counter/a', number)
  const [early] = await runtime.log('/counter/a')
  await runtime.advance('2d')

  expect((await runtime.log('/counter/a')).map(({ type }) => type)).toEqual([
    'entity_created',
    'state:rows',
  ])
  const { id } = await store.streamAt({ workspace: 'default', path: '/counter/a' })
  expect([(await store.chunks(id, 0, 1e6)).length, await store.rows('outcomes', id)]).toEqual([
    1,
    [],
  ])
  await expect(
    runtime.events('/counter/a', { offset: early.headers.offset }).next(),
  ).rejects.toMatchObject({ status: 410 })
  await runtime.restart()
  expect((await runtime.call('/counter/a')).result).toBe(21)

  await runtime.kill('/counter/a')
  await runtime.advance('23h')
  expect((await runtime.get('/counter/a')).status).toBe('stopped')
  await runtime.advance('1h')
  expect((await runtime.list()).entities).toEqual([])
})

test('ctx.history pages back past the recent timeline', async () => {
  const reader = async (ctx) => {
    const payloads = []
    for (
      let page = { before: undefined };
      (page = await ctx.history({ before: page.before, limit: 4 }));
    ) {
      payloads.unshift(
        ...page.events.flatMap(({ type, value }) =>
          type === 'message_received' ? value.payload : [],
        ),
      )
      if (!page.before) return payloads
    }
  }
  const runtime = startRuntime({ reader }, { limits: { recentRows: 1 } })
  for (const number of range(9)) await runtime.call('/reader/a', number)
  expect((await runtime.call('/reader/a', 9)).result).toEqual(range(10))
})

test('the runtime client spawns, subscribes, schedules, tags and deletes', async () => {
  const server = await startServer({ counter, parent: () => {} })
  const client = createRuntimeServerClient({ baseUrl: server.url })
  await client.spawnEntity({ type: 'parent', id: 'a' })
  await client.spawnEntity({
    type: 'counter',
    id: 'a',
    parentUrl: '/parent/a',
    wake: 'runFinished',
    initialMessage: 'go',
  })
  await expect
    .poll(() => server.rows('/parent/a', 'wakes'))
    .toMatchObject([{ finished_child: { response: '1' } }])

  await client.registerWake({
    subscriberUrl: '/parent/a',
    sourceUrl: '/counter/a',
    condition: { on: 'change', collections: ['tags'] },
  })
  await client.setTag('/counter/a', 'a/b', 'c')
  await expect.poll(() => server.rows('/parent/a', 'wakes')).toHaveLength(2)
  await client.removeTag('/counter/a', 'a/b')

  await client.sendEntityMessage({ targetUrl: '/counter/a', payload: 1, afterMs: 1 })
  await client.upsertFutureSendSchedule({
    entityUrl: '/counter/a',
    id: 'soon',
    fireAt: new Date(),
    payload: 2,
  })
  await expect.poll(() => server.rows('/counter/a')).toEqual([{ key: 'n', value: 3 }])
  await client.upsertCronSchedule({
    entityUrl: '/counter/a',
    id: 'yearly',
    expression: '0 0 1 1 *',
  })
  expect(await server.schedules('/counter/a')).toMatchObject([{ id: 'yearly' }])
  await client.deleteSchedule({ entityUrl: '/counter/a', id: 'yearly' })
  await client.ensureSharedStateStream('board')
  await client.deleteEntity('/counter/a')

  expect([await server.schedules(), await server.sharedState('board')]).toEqual([[], {}])
  expect(await client.getEntityInfo('/counter/a')).toMatchObject({
    entityType: 'counter',
    status: 'stopped',
    parent: '/parent/a',
    tags: {},
  })
})

test('retain keeps what a retried wake replays on, while that is queued behind another', async () => {
  let isMended = false
  async function job(ctx, wait) {
    if (wait) return ctx.delay(wait)
    await ctx.step('first', () => count(ctx))
    if (!isMended) throw new Error('Not yet')
    return count(ctx)
  }
  const runtime = startRuntime({ job: onMessage(job, { retain: '1d' }) })
  await runtime.post('/job/a', '1s')
  await runtime.advance('1s')
  const { id } = await runtime.call('/job/a')
  await runtime.advance('1d')
  await runtime.post('/job/a', '5d')
  await runtime.settle()
  isMended = true
  await runtime.retry('/job/a')
  await runtime.advance('5d')

  expect(await runtime.peek('/job/a', id)).toMatchObject({ status: 'completed', result: 2 })
})

test('retain keeps what a wake starts from, though it records no step for a whole period', async () => {
  const slow = gate()
  async function job(ctx, isSlow) {
    if (isSlow) await slow.pass().then(() => ctx.delay('1s'))
    return count(ctx)
  }
  const store = openSqliteStore()
  const runtime = startRuntime({ job: onMessage(job, { retain: '1m' }) }, { store })
  await runtime.call('/job/a')
  await runtime.advance(59_999)
  const first = await runtime.post('/job/a', true)
  await slow.reached
  const second = await runtime.post('/job/a')

  const { id } = await store.streamAt({ workspace: 'default', path: '/job/a' })
  const dueAt = async () => (await store.row('triggers', id, 'retention'))?.dueAt
  // The first period ends before the wake shows as running, and the second while it does.
  for (const milliseconds of [1, 60_000]) {
    const before = await dueAt()
    runtime.clock.jump(milliseconds)
    await expect.poll(dueAt).not.toBe(before)
  }
  slow.open()
  await runtime.advance('1s')

  expect(await runtime.peek('/job/a', first)).toMatchObject({ status: 'completed', result: 2 })
  expect(await runtime.peek('/job/a', second)).toMatchObject({ status: 'completed', result: 3 })
})

test('a fork of a fork is migrated if the message that it starts from is older than the migration', async () => {
  const runtime = startRuntime({ counter })
  const { id } = await runtime.call('/counter/a')
  const migrate = (ctx) => count(ctx, 'n', 100)
  await runtime.restart({
    registry: registryOf({ counter: onMessage(counter, { version: 2, migrate }) }),
  })
  await runtime.call('/counter/a')

  await runtime.fork('/counter/a', { id: 'b' })
  await runtime.fork('/counter/b', { id: 'c', message: id })
  expect((await runtime.ask('/counter/c')).result).toBe(102)
})

test("a fork's errors do not replace those that it was given", async () => {
  function job(ctx, fault) {
    if (fault) throw new Error(fault)
    // These rows stay behind, so the fork's stream is shorter by one failed message.
    for (const id of ['a', 'b', 'c']) ctx.schedule(id, { after: '1d' })
  }
  const runtime = startRuntime({ job })
  await runtime.call('/job/a')
  await runtime.call('/job/a', 'First')
  await runtime.fork('/job/a', { id: 'b' })
  await runtime.call('/job/b', 'Second')

  const errors = await runtime.rows('/job/b', 'errors')
  expect(errors.map(({ message }) => message)).toEqual(['First', 'Second'])
})

test('in a fork, a message whose retry was still queued has the outcome of its failure', async () => {
  const job = (ctx, wait) => (wait ? ctx.delay(wait) : Promise.reject(new Error('No')))
  const runtime = startRuntime({ job })
  const { id } = await runtime.call('/job/a')
  const message = await runtime.post('/job/a', '1h')
  await runtime.retry('/job/a')
  await runtime.advance('1h')

  await runtime.fork('/job/a', { id: 'b', message })
  expect((await runtime.peek('/job/b', id)).status).toBe('failed')
})

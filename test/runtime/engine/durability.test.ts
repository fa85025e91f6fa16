import { expect, test } from 'vitest'
import { db, WakelogError } from 'wakelog'
import { openSqliteStore } from '../../../runtime/store/sqlite/sqlite-store.js'
import { count, gate, range, startRuntime, startServer } from '../../support/runtimes.js'
import { interceptedStore, mentions } from '../../support/stores.js'

const counter = (ctx) => count(ctx)

test('nothing is acknowledged, replied, shown or done in a step before it is on disk', async () => {
  const disk = gate()
  const store = interceptedStore(async (writes, commit) => {
    if (mentions(writes, 'held')) await disk.pass()
    return commit()
  })
  const happened = []
  const runtime = startRuntime(
    { counter, worker: (ctx) => ctx.step('work', () => happened.push('step')) },
    { store },
  )
  await Promise.all([runtime.spawn('/counter/a'), runtime.spawn('/worker/a')])
  const view = await runtime.observe({ kind: 'entity', url: '/counter/a' })

  const calls = [
    runtime.ask('/counter/a', 'held'),
    runtime.ask('/worker/a', 'held'),
    runtime.send('/counter/a', 'held'),
  ]
  for (const call of calls) call.then(() => happened.push('answer'))
  await disk.reached
  expect(await runtime.rows('/counter/a')).toEqual([])
  await new Promise(setImmediate)
  expect([happened, view.collections.inbox.size]).toEqual([[], 0])

  disk.open()
  await Promise.all(calls)
  await expect.poll(() => view.collections.inbox.size).toBe(2)
  view.close()
})

test('an awaited message and its short handler take one transaction, and callers share it', async () => {
  let transactions = 0
  const store = interceptedStore((_, commit) => (transactions++, commit()))
  const runtime = startRuntime({ counter }, { store })
  await runtime.call('/counter/a')
  expect(transactions).toBe(1)

  await Promise.all(range(64).map((index) => runtime.call(`/counter/${index % 8}`)))
  expect(transactions).toBe(2)
})

test('300 entities that all read one row before any commits need one retry each, and few transactions', async () => {
  let [transactions, updates] = [0, 0]
  const store = interceptedStore((_, commit) => (transactions++, commit()))
  const [all, read] = [gate(), new Set()]
  async function adder(ctx) {
    const { rows } = await ctx.observe(db('board', { rows: {} }))
    rows.update('n', (row) => (updates++, row.value++))
    if (read.add(ctx.entityUrl).size === 300) all.open()
    await all.pass()
    await ctx.step('work', () => {})
  }
  const seed = (ctx) => ctx.mkdb('board', { rows: {} }).rows.upsert({ key: 'n', value: 0 })
  const runtime = startRuntime({ seed, adder }, { store, replay: false })
  await runtime.call('/seed/a')
  await Promise.all(range(300).map((id) => runtime.call(`/adder/${id}`)))

  expect(await runtime.sharedState('board')).toEqual({ rows: [{ key: 'n', value: 300 }] })
  expect(updates).toBe(300 + 299)
  expect(transactions).toBeLessThan(30)
})

test('a full disk fails the write and acknowledges nothing, and work goes on afterwards', async () => {
  let full = false
  const store = interceptedStore(async (_, commit) => {
    if (full) throw new WakelogError('STORE_FULL', 'The disk is full.')
    return commit()
  })
  const runtime = startRuntime({ counter }, { store })
  await runtime.call('/counter/a')

  full = true
  const refused = await Promise.allSettled([
    runtime.call('/counter/a'),
    runtime.call('/counter/a'),
    runtime.call('/counter/b'),
  ])
  expect(refused.map(({ reason }) => reason?.status)).toEqual([507, 507, 507])

  full = false
  expect((await runtime.call('/counter/a')).result).toBe(2)
  await expect(runtime.get('/counter/b')).rejects.toMatchObject({ code: 'ENTITY_NOT_FOUND' })
})

test.each([
  ['before it commits', false],
  ['after it commits, with the reply lost', true],
])("a step runs once when its result's write fails %s", async (_, commits) => {
  let failures = 0
  const store = interceptedStore(async (writes, commit) => {
    if (!mentions(writes, 'receipt') || failures++ > 0) return commit()
    if (commits) await commit()
    throw new Error('The connection dropped')
  })
  let charges = 0
  const runtime = startRuntime(
    {
      async order(ctx) {
        count(ctx)
        return ctx.step('charge', () => (charges++, ctx.state.rows.insert({ key: 'receipt' })))
      },
    },
    { store, replay: false },
  )

  expect((await runtime.call('/order/a')).status).toBe('completed')
  expect(charges).toBe(1)
  const writes = (await runtime.log('/order/a')).filter(({ type }) => type === 'state:rows')
  expect(writes.map(({ key }) => key)).toEqual(['n', 'receipt'])
})

test.each([false, true])(
  'a mailbox is handled exactly once when every third write fails (stored: %s)',
  async (commits) => {
    let writes = 0
    const store = interceptedStore(async (_, commit) => {
      if (++writes % 3 > 0) return commit()
      if (commits) await commit()
      throw new Error('The connection dropped')
    })
    const runtime = startRuntime(
      { counter, relay: (ctx) => (ctx.send('/counter/a'), count(ctx)) },
      { store },
    )
    await runtime.spawn('/counter/a')
    for (const index of range(30))
      await (index % 2 ? runtime.call('/relay/a') : runtime.post('/relay/a'))
    await runtime.advance('1m')

    expect(await runtime.rows('/relay/a')).toEqual([{ key: 'n', value: 30 }])
    expect(await runtime.rows('/counter/a')).toEqual([{ key: 'n', value: 30 }])
  },
)

test('mail is taken up after a failed write, though the search for work ends before the next claim', async () => {
  const [disk, searched] = [openSqliteStore(), gate()]
  const [begin, runnable] = [disk.begin.bind(disk), disk.runnable.bind(disk)]
  let hasFailed = false
  disk.begin = async () => (hasFailed && (await searched.pass()), begin())
  disk.runnable = () => (hasFailed && setImmediate(searched.open), runnable())
  const store = interceptedStore((writes, commit) => {
    if (hasFailed || !mentions(writes, 'xxx')) return commit()
    hasFailed = true
    throw new Error('The disk has failed.')
  }, disk)

  // A large reply closes its batch, so the claim of the second message waits for the next.
  const runtime = startRuntime({ writer: (ctx, size) => (count(ctx), 'x'.repeat(size)) }, { store })
  await runtime.spawn('/writer/a')
  await runtime.pause('/writer/a')
  for (const size of [2 ** 21, 0]) await runtime.post('/writer/a', size)
  await runtime.resume('/writer/a')
  await runtime.advance('1m')

  expect(hasFailed).toBe(true)
  expect(await runtime.rows('/writer/a')).toEqual([{ key: 'n', value: 2 }])
})

test('a wake does not fail over a row that was never stored', async () => {
  const doors = { a: gate(), b: gate() }
  let hasFailed = false
  const store = interceptedStore((writes, commit) => {
    if (hasFailed || !mentions(writes, 'seat')) return commit()
    hasFailed = true
    throw new Error('The disk has failed.')
  })
  async function guest(ctx, name) {
    const hall = await ctx.observe(db('hall', { rows: {} }))
    await doors[name].pass()
    if (name === 'a' && hasFailed) return
    // This closes the batch, so that whatever follows from a refusal is in the next.
    if (name === 'b') ctx.state.rows.upsert({ key: 'luggage', value: 'x'.repeat(2 ** 21) })
    hall.rows.insert({ key: 'seat', name })
  }
  const runtime = startRuntime(
    { guest, host: (ctx) => void ctx.mkdb('hall', { rows: {} }) },
    { store },
  )
  await runtime.call('/host/a')
  await runtime.post('/guest/a', 'a')
  const id = await runtime.post('/guest/b', 'b')
  await Promise.all([doors.a.reached, doors.b.reached])
  // A write of its own comes after the batches that the handlers have read from.
  await runtime.call('/host/a')
  doors.a.open()
  doors.b.open()
  await runtime.advance('1m')

  expect((await runtime.peek('/guest/b', id)).status).toBe('completed')
  expect(await runtime.sharedState('hall')).toEqual({ rows: [{ key: 'seat', name: 'b' }] })
})

test('a wake does not fail because its updater threw on a row that was never stored', async () => {
  const doors = { a: gate(), b: gate(), c: gate() }
  let [hasFailed, refusals] = [false, 0]
  const store = interceptedStore((writes, commit) => {
    if (hasFailed || !mentions(writes, 'taken by a')) return commit()
    hasFailed = true
    throw new Error('The disk has failed.')
  })
  async function guest(ctx, name) {
    const hall = await ctx.observe(db('hall', { rows: {} }))
    if (name === 'a' && hasFailed) return
    hall.rows.update('seat', (seat) => {
      if (seat.note) throw (refusals++, new Error('The seat is taken.'))
      seat.note = `taken by ${name}`
    })
    await doors[name].pass()
  }
  // This closes the batch, so that whatever follows from the updater's error is in the next.
  async function porter(ctx) {
    await doors.c.pass()
    ctx.state.rows.upsert({ key: 'luggage', value: 'x'.repeat(2 ** 21) })
  }
  const host = (ctx) => void ctx.mkdb('hall', { rows: {} }).rows.upsert({ key: 'seat' })
  const runtime = startRuntime({ guest, host, porter, counter }, { store })
  await runtime.call('/host/a')
  await runtime.post('/guest/a', 'a')
  const id = await runtime.post('/guest/b', 'b')
  await runtime.post('/porter/c')
  await Promise.all(Object.values(doors).map(({ reached }) => reached))
  // A write of its own comes after the batches that the handlers have read from.
  await runtime.call('/counter/a')
  for (const door of Object.values(doors)) door.open()
  await runtime.advance('1m')

  expect(refusals).toBe(1)
  expect((await runtime.peek('/guest/b', id)).status).toBe('completed')
  expect(await runtime.sharedState('hall')).toEqual({ rows: [{ key: 'seat', note: 'taken by b' }] })
})

test('a graceful stop lets the running step finish, starts no other, and the wake goes on later', async () => {
  const door = gate()
  const ran = []
  const server = await startServer({
    async job(ctx) {
      await ctx.step('first', async () => (await door.pass(), ran.push('first')))
      await ctx.step('second', () => ran.push('second'))
    },
  })
  const id = await server.post('/job/a')
  await door.reached
  const stopping = server.stop()
  await new Promise(setImmediate)
  door.open()
  await stopping
  expect(ran).toEqual(['first'])

  await server.start()
  expect((await server.outcome('/job/a', id)).status).toBe('completed')
  expect(ran).toEqual(['first', 'second'])
})

test('a stop does not wait for ever, and the step that it cut off runs again with the same key', async () => {
  const door = gate()
  const attempts = []
  const job = (ctx) => ctx.step('work', (step) => attempts.push(step) === 1 && door.pass())
  const server = await startServer({ job }, { limits: { shutdownMs: 1 } })
  const id = await server.post('/job/a')
  await door.reached
  await server.restart()

  expect((await server.outcome('/job/a', id)).status).toBe('completed')
  expect(attempts.map(({ signal }) => signal.aborted)).toEqual([true, false])
  expect(attempts[1].idempotencyKey).toBe(attempts[0].idempotencyKey)
})

test('a cancel whose write is stored, but reported as failed, stops the step at work', async () => {
  let hasFailed = false
  const store = interceptedStore(async (writes, commit) => {
    await commit()
    if (hasFailed || !mentions(writes, 'CANCELLED')) return
    hasFailed = true
    throw new Error('The connection dropped')
  })
  const door = gate()
  let signal
  const job = (ctx, hangs) =>
    hangs ? ctx.step('work', (step) => ((signal = step.signal), door.pass())) : 'next'
  const runtime = startRuntime({ job }, { store })
  await runtime.post('/job/a', true)
  await door.reached

  await expect(runtime.cancel('/job/a')).rejects.toMatchObject({ code: 'STORE_FAILED' })
  await expect.poll(() => (runtime.clock.jump(100), signal.aborted)).toBe(true)
  expect((await runtime.ask('/job/a', false)).result).toBe('next')
})

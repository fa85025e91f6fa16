import { expect, test } from 'vitest'
import { WakelogError } from 'wakelog'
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

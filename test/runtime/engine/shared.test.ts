import { expect, test } from 'vitest'
import { db, entities, entity } from 'wakelog'
import { count, gate, range, startRuntime, startServer } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'

const schema = { rows: {} }
const open = (ctx, id = 'board') => ctx.observe(db(id, schema))
const seed = (ctx, id = 'board') => ctx.mkdb(id, schema).rows.upsert({ key: 'n', value: 0 })
const add = async (ctx) => (await open(ctx)).rows.update('n', (row) => row.value++)

test('50 entities each add 1 to one row many times, and none is lost', async () => {
  const total = 50 * sized(6, 100)
  // The pause lets every other entity write between the read and the commit.
  const adder = async (ctx) => (await add(ctx), new Promise(setImmediate))
  const runtime = startRuntime({ seed: (ctx) => seed(ctx), adder })
  await runtime.call('/seed/a')
  await Promise.all(range(total).map((index) => runtime.post(`/adder/${index % 50}`)))
  await runtime.settle()
  expect(await runtime.sharedState('board')).toEqual({ rows: [{ key: 'n', value: total }] })
})

test('an updater that throws on the current row fails its wake, and nothing of the wake is written', async () => {
  const read = gate()
  async function take(ctx, waits) {
    count(ctx)
    ;(await open(ctx)).rows.update('n', (row) => {
      if (row.value++ > 0) throw new Error('Sold out')
    })
    if (waits) await read.pass()
  }
  const runtime = startRuntime({ seed: (ctx) => seed(ctx), take })
  await runtime.call('/seed/a')
  const late = runtime.call('/take/late', true)
  await read.reached
  await runtime.call('/take/early')
  read.open()

  expect((await late).error).toEqual({ code: 'HANDLER_FAILED', message: 'Sold out' })
  expect(await runtime.rows('/take/late')).toEqual([])
})

test('one of many claims a row, and the others fail with nothing written or done', async () => {
  let charges = 0
  const runtime = startRuntime({
    async claimant(ctx) {
      count(ctx)
      ;(await open(ctx)).rows.insert({ key: 'job', by: ctx.entityUrl })
      await ctx.step('charge', () => charges++)
    },
  })
  const outcomes = await Promise.all(range(10).map((id) => runtime.call(`/claimant/${id}`)))
  const own = await Promise.all(range(10).map((id) => runtime.rows(`/claimant/${id}`)))

  expect(outcomes.filter(({ error }) => error?.code === 'DUPLICATE_KEY')).toHaveLength(9)
  expect([charges, own.flat().length]).toEqual([1, 1])
})

test('a replay sees what was read before, and reads are current after it', async () => {
  const runtime = startRuntime({
    seed: (ctx) => seed(ctx),
    add,
    async reader(ctx) {
      const { rows } = await open(ctx)
      const before = [rows.get('n').value, rows.get('n').value, rows.toArray[0].value]
      await ctx.delay('1h')
      return [before, rows.get('n').value, rows.toArray[0].value]
    },
  })
  await runtime.call('/seed/a')
  const id = await runtime.post('/reader/a')
  await runtime.settle()
  await runtime.call('/add/a')
  await runtime.restart({ downtime: '1h' })
  expect((await runtime.outcome('/reader/a', id)).result).toEqual([[0, 0, 0], 1, 1])
})

test('mkdb on state that exists gives its rows at once', async () => {
  const bump = (ctx) => {
    const { rows } = ctx.mkdb('board', schema)
    if (!rows.has('n')) rows.insert({ key: 'n', value: 0 })
    rows.update('n', (row) => row.value++)
    return [rows.get('n').value, count(ctx)]
  }
  const runtime = startRuntime({ bump })
  await runtime.call('/bump/a')
  await runtime.restart()
  expect((await runtime.call('/bump/b')).result).toEqual([2, 1])
})

test.each(['a/b/../c?d#e %2F', '..', 'nul\0 \ud800'])(
  'the client observes shared state with the id %j',
  async (id) => {
    const server = await startServer({ seed })
    await server.mkdb(id)
    const view = await server.observe(db(id, schema))
    await server.call('/seed/a', id)

    await expect.poll(() => view.collections.rows.toArray).toEqual([{ key: 'n', value: 0 }])
    view.close()
  },
)

/** Subscribes on a message, and keeps each wake's changes. */
function watching(source, condition, busy = () => {}) {
  return {
    state: { rows: {} },
    async handler(ctx, { type, payload }) {
      if (type === 'wake')
        ctx.state.rows.insert({
          key: ctx.state.rows.size,
          seen: payload.timeout
            ? 'timeout'
            : payload.changes.map(({ kind, key }) => `${kind} ${key}`),
        })
      else if (payload === 'stop') ctx.unobserve(source)
      else if (payload === 'busy') await busy()
      else await ctx.observe(source, { wake: { on: 'change', ...condition } })
    },
  }
}

async function startWatching(...args) {
  const runtime = startRuntime({
    watcher: watching(...args),
    counter: (ctx, key) => count(ctx, key),
    seed: (ctx) => seed(ctx),
    tagger: (ctx) => ctx.removeTag('team'),
  })
  await runtime.call('/watcher/a')
  const seen = async () => (
    await runtime.settle(),
    (await runtime.rows('/watcher/a')).map((row) => row.seen)
  )
  return { runtime, seen, write: (key) => runtime.call('/counter/a', key) }
}

test('change wakes are filtered, merge while the observer is busy, and end with unobserve', async () => {
  const busy = gate()
  const { runtime, seen, write } = await startWatching(
    entity('/counter/a'),
    { collections: ['rows'], ops: ['insert'] },
    busy.pass,
  )
  await runtime.post('/watcher/a', 'busy')
  await busy.reached
  for (const key of 'aabc') await write(key)
  busy.open()
  expect(await seen()).toEqual([['insert a', 'insert b', 'insert c']])

  await runtime.call('/watcher/a', 'stop')
  await write('d')
  expect(await seen()).toHaveLength(1)
})

test('a debounce waits for quiet, and a timeout fires once, both across restarts', async () => {
  const { runtime, seen, write } = await startWatching(entity('/counter/a'), {
    collections: ['rows'],
    debounceMs: 100,
    timeoutMs: 1000,
  })
  for (const key of 'ab') await write(key).then(() => runtime.advance(99))
  await runtime.restart()
  expect(await seen()).toEqual([])

  await runtime.advance('1h')
  expect(await seen()).toEqual([['insert a', 'insert b'], 'timeout'])
})

test('shared state wakes its observers', async () => {
  const { runtime, seen } = await startWatching(db('board', schema), {})
  await runtime.call('/seed/a')
  expect(await seen()).toEqual([['insert n']])
})

test('a tag query wakes its observer as members come and go, and lists them', async () => {
  const red = entities({ tags: { team: 'red', level: '1' } })
  const { runtime, seen } = await startWatching(red, {})
  await runtime.spawn('/tagger/a', { tags: red.tags })
  await runtime.spawn('/tagger/b', { tags: { team: 'red' } })
  await runtime.settle()
  await runtime.ask('/tagger/a')
  expect(await seen()).toEqual([['insert /tagger/a'], ['delete /tagger/a']])

  const other = startRuntime({
    lister: async (ctx) => (await ctx.observe(red)).members.toArray.map(({ url }) => url),
  })
  await other.spawn('/lister/in', { tags: red.tags })
  expect((await other.call('/lister/out')).result).toEqual(['/lister/in'])
})

test('two entities that watch each other come to rest', async () => {
  const handler = (ctx) =>
    ctx.observe(entity(ctx.args.other), { wake: { on: 'change' } }).then(() => {})
  const runtime = startRuntime({ peer: { handler } })
  await runtime.spawn('/peer/a', { args: { other: '/peer/b' } })
  await runtime.spawn('/peer/b', { args: { other: '/peer/a' } })
  await runtime.settle()
  await runtime.ask('/peer/a')
  await runtime.settle()
  expect((await runtime.rows('/peer/b', 'wakes')).length).toBe(1)
})

test.each([
  ['shared state', () => db('board', { rows: {} })],
  ['an entity', () => entity('/writer/a')],
])(
  'a change to %s between its read and the commit of a subscription is not missed',
  async (_, source) => {
    const slow = gate()
    const write = (ctx, key) =>
      [ctx.state, ctx.mkdb('board', { rows: {} })].forEach(({ rows }) => rows.insert({ key }))
    const runtime = startRuntime(
      {
        writer: write,
        async watcher(ctx) {
          await ctx.observe(source(), { wake: { on: 'change', collections: ['rows'] } })
          await slow.pass()
        },
      },
      { replay: false },
    )
    await runtime.call('/writer/a', 'seen')
    await runtime.post('/watcher/a')
    await slow.reached
    await runtime.call('/writer/a', 'between')
    slow.open()
    await runtime.settle()

    expect(await runtime.rows('/watcher/a', 'wakes')).toMatchObject([
      { changes: [{ key: 'between' }] },
    ])
  },
)

import { expect, test } from 'vitest'
import { db, entity } from 'wakelog'
import { count, gate, never, onMessage, range, startRuntime } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'
import { interceptedStore, openTestStore, withOverrides } from '../../support/stores.js'

const SLICE = 4

/** A runtime with short slices, whose commits are recorded, and can be held up or refused. */
function start(types, limits = {}) {
  const inner = openTestStore()
  const commits = []
  let stall
  const store = interceptedStore(async (writes, commit) => {
    if (stall?.when(writes)) {
      const { pass } = stall
      stall = undefined
      if ((await pass()) === 'fail') throw new Error('The disk has gone')
    }
    commits.push(writes)
    return commit()
  }, inner)
  const runtime = startRuntime(types, { store, limits: { slice: SLICE, ...limits } })
  return {
    ...runtime,
    store,
    commits,
    /** The most that any commit has had of something, since the last call. */
    most: (measure) => Math.max(0, ...commits.splice(0).map(measure)),
    /** Holds up the next commit for which `when` holds. Opened with 'fail', it refuses it. */
    stallAt(when) {
      const door = gate()
      stall = { when, pass: door.pass }
      return door
    },
    urls: async (query = {}) =>
      (await runtime.list({ ...query, limit: 1000 })).entities.map(({ url }) => url).sort(),
    async dumped() {
      const all = { streams: [], chunks: [], rows: [] }
      for await (const piece of inner.dump())
        for (const [name, list] of Object.entries(all)) list.push(...piece[name])
      return all
    },
  }
}

const idOf = (ctx) => ctx.entityUrl.split('/')[2]
const waitForEver = (ctx) => ctx.request('input', {})
const rowsIn = (table) => (writes) => writes.rows.filter((row) => row.table === table).length
const writesTo = (path) => (writes) => writes.streams.some(({ record }) => record.path === path)

/** Spawns `fan` of itself, `depth` generations down, and waits. */
async function limb(ctx, { fan, depth }) {
  const initialMessage = { fan, depth: depth - 1 }
  for (const digit of range(depth > 0 ? fan : 0))
    await ctx.spawn('limb', `${idOf(ctx)}-${digit}`, {}, { initialMessage, wake: 'runFinished' })
  await waitForEver(ctx)
}

async function grown(shape, types = {}) {
  const runtime = start({ limb, ...types })
  await runtime.post('/limb/0', shape)
  await runtime.settle()
  runtime.commits.length = 0
  return runtime
}

test.each([
  { fan: 3, depth: 3, size: 40 },
  { fan: 30, depth: 1, size: 31 },
])('a cancel, a kill and a purge of $size go in slices, and answer at the end', async (shape) => {
  const runtime = await grown(shape)
  const all = await runtime.urls()
  const largest = () => runtime.most(({ streams, erased }) => streams.length + erased.length)
  expect(all).toHaveLength(shape.size)

  const { cancelled } = await runtime.cancel('/limb/0')
  expect([cancelled[0], cancelled.toSorted()]).toEqual(['/limb/0', all])
  // A child's report would have left a wake with its parent.
  expect(await runtime.urls({ status: 'idle' })).toEqual(all)
  expect(largest()).toBeLessThanOrEqual(SLICE + shape.depth + 1)

  await runtime.kill('/limb/0')
  expect(await runtime.urls({ status: 'stopped' })).toEqual(all)
  expect(largest()).toBeLessThanOrEqual(SLICE + shape.depth + 1)

  await runtime.kill('/limb/0', { purge: true })
  expect(await runtime.dumped()).toEqual({ streams: [], chunks: [], rows: [] })
  expect(largest()).toBeLessThanOrEqual(SLICE + shape.depth + 1)
})

test('a purge reads each entity about once, however large the tree', async () => {
  async function readsFor(depth) {
    let reads = 0
    const inner = openTestStore()
    const counted = (rows) => ((reads += rows.length), rows)
    const store = withOverrides(inner, {
      async begin(wanted) {
        const transaction = await inner.begin(wanted)
        const listed = (...what) => transaction.listed(...what).then(counted)
        return withOverrides(transaction, { listed })
      },
    })
    const runtime = startRuntime({ limb }, { store, limits: { slice: 10 } })
    await runtime.post('/limb/0', { fan: 4, depth })
    await runtime.settle()
    await runtime.kill('/limb/0', { purge: true })
    return reads / ((4 ** (depth + 1) - 1) / 3)
  }
  expect(await readsFor(sized(3, 6))).toBeLessThan(2)
})

test('a purge that is cut off half-way goes on by itself after the restart', async () => {
  const runtime = await grown({ fan: 3, depth: 3 })
  const door = runtime.stallAt(writesTo('/limb/0-1'))
  const purging = runtime.kill('/limb/0', { purge: true }).catch((error) => error)
  await door.reached
  const restarting = runtime.restart()
  door.open()
  await restarting
  expect(await purging).toMatchObject({ code: 'SHUTTING_DOWN' })

  expect((await runtime.get('/limb/0')).status).toBe('stopped')
  expect(await runtime.urls()).toContain('/limb/0-2')
  await runtime.advance('2s')
  expect(await runtime.dumped()).toEqual({ streams: [], chunks: [], rows: [] })
})

test('a tree does not grow while it is being purged', async () => {
  const late = gate()
  const started = []
  const runtime = start({
    limb,
    async spawner(ctx) {
      await ctx.step('wait', late.pass)
      await ctx.spawn('leaf', 'late')
    },
    leaf: { handler: (ctx) => void started.push(ctx.entityUrl) },
  })
  await runtime.post('/limb/0', { fan: 20, depth: 1 })
  await runtime.settle()
  await runtime.spawn('/spawner/last', { parent: '/limb/0', initialMessage: 1 })
  await late.reached

  let slices = 0
  // The purge stands still after a failed slice, until its lease is over.
  const door = runtime.stallAt(({ erased }) => erased.length > 0 && ++slices === 2)
  const killing = runtime.kill('/limb/0', { purge: true }).catch((error) => error)
  await door.reached
  door.open('fail')
  expect(await killing).toMatchObject({ code: 'STORE_FAILED' })
  late.open()
  await runtime.settle()
  expect([(await runtime.get('/leaf/late')).queued, started]).toEqual([1, []])

  await runtime.advance('2s')
  expect([await runtime.urls(), started]).toEqual([[], []])
})

test('descendants that are queued for a slot do not start while a kill is on its way', async () => {
  let started = 0
  async function root(ctx) {
    for (const id of range(40)) await ctx.spawn('job', `${id}`, {}, { initialMessage: id })
  }
  const job = (ctx) => ctx.step('work', () => (started++, never()))
  const runtime = start({ root, job }, { handlers: 1 })
  await runtime.call('/root/a')
  await expect.poll(() => started).toBe(1)

  await runtime.kill('/root/a')
  expect(started).toBe(1)
  expect(await runtime.urls({ status: 'stopped' })).toHaveLength(41)
})

test("a cancel does not reach the work that its root's next message hands out", async () => {
  const workers = range(20).map((id) => `/worker/${id}`)
  const runtime = start({
    async boss(ctx, order) {
      if (order === 'pay') return Promise.all(workers.map((url) => ctx.ask(url, 'pay')))
      for (const id of range(20)) await ctx.spawn('worker', `${id}`)
      await waitForEver(ctx)
    },
    worker: (ctx) => ctx.delay('1h').then(() => 'paid'),
  })
  await runtime.post('/boss/a', 'hire')
  const id = await runtime.post('/boss/a', 'pay')
  await runtime.settle()
  expect(await runtime.cancel('/boss/a')).toEqual({ cancelled: ['/boss/a'] })
  await runtime.advance('1h')
  expect((await runtime.peek('/boss/a', id)).result).toEqual(workers.map(() => 'paid'))
})

test('a kill does not reach what the clean-ups of its root spawn', async () => {
  const refunds = []
  const runtime = start({
    async boss(ctx) {
      ctx.onCancel(async () => (await ctx.spawn('refund', 'r', {}, { initialMessage: 1 })).text())
      for (const id of range(20)) await ctx.spawn('idle', `${id}`)
      await waitForEver(ctx)
    },
    idle() {},
    refund: (ctx) => ctx.delay('1s').then(() => ctx.step('refund', () => refunds.push('made'))),
  })
  await runtime.post('/boss/a')
  await runtime.settle()
  await runtime.kill('/boss/a', { purge: true })
  await runtime.advance('1s')
  expect([refunds, await runtime.urls()]).toEqual([['made'], []])
})

test("a handler's cancel of a large tree goes on after its wake has ended", async () => {
  const stopper = async (ctx) => (await ctx.observe(entity('/limb/0'))).cancel()
  const runtime = await grown({ fan: 3, depth: 3 }, { stopper })
  await runtime.call('/stopper/a')
  await runtime.settle()
  expect(await runtime.urls({ status: 'idle' })).toHaveLength(41)
})

test('a kill and a cancel that meet each run the clean-ups once', async () => {
  const cleaned = []
  const runtime = start({
    limb(ctx, shape) {
      ctx.onCancel(() => ctx.delay('1s').then(() => ctx.step('x', () => cleaned.push(idOf(ctx)))))
      return limb(ctx, shape)
    },
  })
  await runtime.post('/limb/0', { fan: 3, depth: 2 })
  await runtime.settle()
  const ids = (await runtime.urls()).map((url) => url.split('/')[2])
  await Promise.all([
    runtime.cancel('/limb/0'),
    runtime.kill('/limb/0-1'),
    runtime.kill('/limb/0', { purge: true }),
  ])
  await runtime.advance('1s')
  // The cancel may come second to the middle limb, and it then abandons those clean-ups.
  const isOutside = (id) => !id.startsWith('0-1')
  expect(cleaned.filter(isOutside).sort()).toEqual(ids.filter(isOutside))
  expect([new Set(cleaned).size, await runtime.urls()]).toEqual([cleaned.length, []])
})

test('a kill takes a long mailbox, and many delayed messages, in slices', async () => {
  const runtime = start({ it: waitForEver })
  const post = (options?) => Promise.all(range(20).map(() => runtime.post('/it/a', 1, options)))
  const ids = [...(await post()), ...(await post({ afterMs: '1h' }))]
  await runtime.settle()
  runtime.commits.length = 0

  await runtime.kill('/it/a')
  expect(runtime.most(rowsIn('outcomes'))).toBeLessThanOrEqual(2 * SLICE)
  const outcomes = await Promise.all(ids.map((id) => runtime.peek('/it/a', id)))
  expect(outcomes.map(({ status }) => status)).toEqual(ids.map(() => 'cancelled'))
  expect(await runtime.get('/it/a')).toMatchObject({ status: 'stopped', queued: 0 })
})

test('a slice takes one large message at a time', async () => {
  const runtime = start({ it: waitForEver })
  for (let n = 0; n < 5; n++) await runtime.post('/it/a', 'x'.repeat(100_000))
  await runtime.settle()
  runtime.commits.length = 0
  await runtime.kill('/it/a')
  expect(runtime.most(rowsIn('mailbox'))).toBe(1)
})

test('an entity that stops itself cancels a long mailbox, and leaves its children', async () => {
  const runtime = start({
    async it(ctx) {
      await ctx.spawn('idle', 'child')
      await ctx.delay('1s')
      ctx.stop()
    },
    idle() {},
  })
  for (let n = 0; n < 20; n++) await runtime.post('/it/a')
  await runtime.advance('1s')
  const statuses = (await runtime.rows('/it/a', 'outcomes')).map(({ status }) => status)
  expect(statuses).toEqual(['completed', ...range(19).map(() => 'cancelled')])
  expect(await runtime.urls({ status: 'stopped' })).toEqual(['/it/a'])
})

test('a wake reads none of the subscriptions and delayed messages of its entity', async () => {
  const inner = openTestStore()
  const listed = []
  const store = withOverrides(inner, {
    async begin(wanted) {
      const transaction = await inner.begin(wanted)
      const rows = (table, id) => (listed.push(table), transaction.rows(table, id))
      return withOverrides(transaction, { rows })
    },
  })
  const runtime = startRuntime({ it: (ctx) => ctx.delay('1s') }, { store })
  await runtime.post('/it/a')
  await runtime.advance('1s')
  expect(new Set(listed)).toEqual(new Set(['journal']))
})

/** A store that adds up the bytes of events and of mail that its transactions read. */
function measuredStore() {
  const inner = openTestStore()
  const read = { bytes: 0 }
  const measure = (found) => ((read.bytes += JSON.stringify(found ?? null).length), found)
  const store = withOverrides(inner, {
    async begin(wanted) {
      const transaction = await inner.begin(wanted)
      const chunks = (...what) => transaction.chunks(...what).then(measure)
      const row = (...what) => transaction.row(...what).then(measure)
      return withOverrides(transaction, { chunks, row })
    },
  })
  return { store, read }
}

test("a wake's end reads its own runs, and not the mail that came meanwhile", async () => {
  const { store, read } = measuredStore()
  async function child(ctx, payload) {
    if (payload !== 'work') return waitForEver(ctx)
    const first = ctx.recordRun()
    first.attachResponse('before')
    first.end({ status: 'completed' })
    await ctx.delay('1h')
    ctx.recordRun().attachResponse('after')
    await ctx.delay('1h')
  }
  const runtime = startRuntime({ child }, { store })
  await runtime.post('/child/a', 'work')
  await runtime.settle()
  for (let n = 0; n < 10; n++) await runtime.post('/child/a', 'x'.repeat(100_000))
  await runtime.advance('1h')

  read.bytes = 0
  await runtime.pause('/child/a')
  await runtime.cancel('/child/a')
  expect(read.bytes).toBeLessThan(300_000)
  const runs = await runtime.rows('/child/a', 'runs')
  expect(runs.map(({ status }) => status)).toEqual(['completed', 'cancelled'])
})

test("a parent that waits for a child reads none of the child's other mail", async () => {
  const { store, read } = measuredStore()
  async function parent(ctx) {
    const child = await ctx.spawn('child', 'c', {}, { initialMessage: 1 })
    await ctx.delay('1h')
    await child.text()
  }
  const runtime = startRuntime({ parent, child: waitForEver }, { store })
  await runtime.post('/parent/a')
  await runtime.settle()
  for (let n = 0; n < 10; n++) await runtime.post('/child/c', 'x'.repeat(100_000))
  read.bytes = 0
  await runtime.advance('1h')
  expect([(await runtime.get('/parent/a')).status, read.bytes < 100_000]).toEqual(['waiting', true])
})

test('delayed messages count against the mailbox until they are handled', async () => {
  const runtime = start({ it() {} }, { mailbox: 3, mailboxBytes: 1000 })
  for (let n = 0; n < 3; n++) await runtime.post('/it/a', 1, { afterMs: '1h' })
  await runtime.post('/it/b', 'x'.repeat(1000), { afterMs: '1h' })
  await runtime.settle()
  for (const options of [{ afterMs: 1 }, {}]) {
    await expect(runtime.post('/it/a', 1, options)).rejects.toThrow('limits.mailbox ')
    await expect(runtime.post('/it/b', 1, options)).rejects.toThrow('limits.mailboxBytes')
  }
  await runtime.advance('1h')
  for (const url of ['/it/a', '/it/b']) await runtime.post(url, 1, { afterMs: '1h' })
})

test('a purged child leaves nothing in its parent', async () => {
  const runtime = start({
    parent: async (ctx) => void (await ctx.spawn('child', 'c', {}, { wake: 'runFinished' })),
    child() {},
  })
  await runtime.call('/parent/a')
  await runtime.settle()
  expect(await runtime.rows('/parent/a', 'manifests')).toHaveLength(2)

  await runtime.kill('/child/c', { purge: true })
  expect(await runtime.rows('/parent/a', 'manifests')).toEqual([])
  expect((await runtime.dumped()).rows.filter(({ table }) => table === 'triggers')).toEqual([])
})

test('a report that an erased child has left wakes its parent only if it is not collected', async () => {
  const heard = []
  const runtime = start({
    parent: {
      async handler(ctx, { type, payload }) {
        if (type === 'wake') return void heard.push(payload.finished_child.url)
        const options = { initialMessage: 1, wake: 'runFinished' }
        const collected = await ctx.spawn('child', 'collected', {}, options)
        await ctx.spawn('child', 'left', {}, options)
        await ctx.delay('1d')
        return collected.text()
      },
    },
    child: onMessage((ctx) => (ctx.stop(), 'done'), { retain: '1m' }),
  })
  const id = await runtime.post('/parent/a')
  await runtime.advance('2d')
  expect([(await runtime.peek('/parent/a', id)).result, heard]).toEqual([['done'], ['/child/left']])
  expect((await runtime.dumped()).rows.filter(({ table }) => table === 'triggers')).toEqual([])
})

async function withHistory(rest = {}) {
  const runtime = start({ it: onMessage((ctx) => count(ctx), rest) })
  for (let n = 0; n < 30; n++) await runtime.call('/it/a', 'x'.repeat(5000))
  runtime.commits.length = 0
  return runtime
}

const eventsIn = ({ chunks }) => chunks.reduce((sum, { from, to }) => sum + to - from, 0)

test('a fork is copied in slices, and nobody sees it until it is whole', async () => {
  const runtime = await withHistory()
  await runtime.setTag('/it/a', 'team', 'red')
  await runtime.call('/it/a')
  let slices = 0
  const door = runtime.stallAt(() => ++slices === 3)
  const forking = runtime.fork('/it/a', { id: 'b' })
  await door.reached
  expect(await runtime.urls()).toEqual(['/it/a'])
  door.open()

  expect(await forking).toMatchObject({ url: '/it/b', status: 'idle' })
  expect(runtime.most(eventsIn)).toBeLessThanOrEqual(5 * SLICE)
  expect(await runtime.urls({ tags: { team: 'red' } })).toEqual(['/it/a', '/it/b'])
  expect(await runtime.rows('/it/b', 'inbox')).toEqual(await runtime.rows('/it/a', 'inbox'))
  expect((await runtime.call('/it/b')).result).toBe(32)
})

test('a fork that is cut off leaves its id free, and nothing behind', async () => {
  const runtime = await withHistory()
  let slices = 0
  const door = runtime.stallAt(() => ++slices === 2)
  const forking = runtime.fork('/it/a', { id: 'b' }).catch((error) => error)
  await door.reached
  const restarting = runtime.restart()
  door.open()
  await restarting
  expect(await forking).toMatchObject({ code: 'SHUTTING_DOWN' })

  const kinds = async () => (await runtime.dumped()).streams.map(({ record }) => record.kind)
  expect(await kinds()).toEqual(['entity', 'staged'])
  await runtime.fork('/it/a', { id: 'b' })
  await runtime.advance('10m')
  expect(await kinds()).toEqual(['entity', 'entity'])
})

test('a fork whose id is taken while it is copied is refused, and the other entity stays', async () => {
  const runtime = await withHistory()
  const door = runtime.stallAt(() => true)
  const forking = runtime.fork('/it/a', { id: 'b' }).catch((error) => error)
  await door.reached
  const calling = runtime.call('/it/b')
  door.open()
  expect([await calling, await forking]).toMatchObject([{ result: 1 }, { code: 'ENTITY_EXISTS' }])
  expect((await runtime.dumped()).streams).toHaveLength(2)
})

test('retention drops a long history in slices, and goes on after a failure', async () => {
  const runtime = await withHistory({ retain: '1d' })
  await runtime.advance('1d')
  let steps = 0
  const isCondensing = ({ chunks }) => chunks.some(({ from }) => from < 0)
  runtime.stallAt((writes) => isCondensing(writes) && ++steps === 2).open('fail')
  await runtime.advance('1d')
  expect((await runtime.rows('/it/a', 'outcomes')).length).toBeGreaterThan(10)
  expect(await runtime.rows('/it/a')).toEqual([{ key: 'n', value: 30 }])

  await runtime.advance('10m')
  expect(runtime.commits.filter(isCondensing).length).toBeGreaterThan(3)
  expect(runtime.most(rowsIn('outcomes'))).toBeLessThanOrEqual(SLICE)
  const { chunks, rows } = await runtime.dumped()
  expect([chunks.length, rows.map(({ table }) => table)]).toEqual([1, ['origins']])
  expect((await runtime.call('/it/a')).result).toBe(31)
})

test('retention waits while it would have to keep much queued mail', async () => {
  const runtime = start({ it: onMessage(() => {}, { retain: '1d' }) }, { recentBytes: 1000 })
  await runtime.call('/it/a', 'old')
  await runtime.advance('1d')
  await runtime.pause('/it/a')
  await runtime.post('/it/a', 'x'.repeat(2000))
  await runtime.advance('3d')
  expect(
    runtime.commits.some(({ chunks }) => chunks.some((c) => c.from < 0 && c.lines.length > 1000)),
  ).toBe(false)

  await runtime.resume('/it/a')
  await runtime.advance('2d')
  expect((await runtime.dumped()).chunks.map(({ from }) => from)).toEqual([-1])
})

test('a stopped parent of many expires in slices, once they have all stopped', async () => {
  const parent = onMessage(
    async (ctx) => {
      for (const id of range(20)) await ctx.spawn('child', `${id}`)
      ctx.stop()
    },
    { retain: '1d' },
  )
  const runtime = start({ parent, child() {} })
  await runtime.call('/parent/a')
  await runtime.advance('3d')
  expect(await runtime.urls()).toHaveLength(21)

  await runtime.kill('/parent/a')
  runtime.commits.length = 0
  await runtime.advance('2d')
  expect(await runtime.urls({ type: 'parent' })).toEqual([])
  expect(await runtime.urls({ status: 'stopped' })).toHaveLength(20)
  expect(runtime.most(({ streams }) => streams.length)).toBeLessThanOrEqual(SLICE)
})

test('shared state with retention keeps its rows, and drops their history', async () => {
  const schema = { rows: {} }
  const runtime = start({
    async it(ctx, payload) {
      if (payload === 'open') ctx.mkdb('board', schema, { retain: '1d' })
      const { rows } = await ctx.observe(db('board', schema))
      if (payload === 'clear') return rows.delete('n')
      rows.upsert({ key: 'n', value: (rows.get('n')?.value ?? 0) + 1 })
      return rows.get('n').value
    },
  })
  const history = async () => {
    const { streams, chunks } = await runtime.dumped()
    const { id } = streams.find(({ record }) => record.kind === 'shared').record
    return chunks.filter(({ stream }) => stream === id).flatMap(({ lines }) => lines.split('\n'))
  }
  for (const payload of ['open', ...range(9)]) await runtime.call('/it/a', payload)
  await runtime.advance('23h')
  expect(await history()).toHaveLength(10)
  await runtime.advance('25h')
  expect(await history()).toHaveLength(1)
  expect((await runtime.call('/it/b')).result).toBe(11)

  await runtime.mkdb('board', { retain: '1h' })
  await runtime.call('/it/a', 'clear')
  await runtime.advance('2h')
  expect(await history()).toHaveLength(1)
  expect((await runtime.sharedState('board')).rows).toEqual([])
  await runtime.restart()
  expect((await runtime.call('/it/a')).result).toBe(1)
  await expect(runtime.mkdb('board', { retain: 'long' })).rejects.toThrow('"retain" is "long"')
})

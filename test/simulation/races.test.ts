/** Races that need one exact order of events, pinned here since a seed's history moves with the code. */
import { expect, onTestFinished, test } from 'vitest'
import { db } from 'wakelog'
import { defaultLimits } from '../../protocol/limits.js'
import { assemble, localClient } from '../../runtime/assemble.js'
import { resolveConfig } from '../../runtime/config.js'
import { ClusterWatcher } from '../../runtime/engine/cluster/watcher.js'
import { Lists } from '../../runtime/engine/read/lists.js'
import { Live } from '../../runtime/engine/read/live.js'
import { openSqliteStore } from '../../runtime/store/sqlite/sqlite-store.js'
import { StreamBusy } from '../../runtime/store/store.js'
import { systemClock } from '../../support/clock.js'
import { addEntity, write } from '../runtime/store/contract.js'
import { newDatabase } from '../support/postgres.js'
import {
  count,
  gate,
  onMessage,
  recordingLogger,
  registryOf,
  startRuntime,
} from '../support/runtimes.js'
import { interceptedStore, openTestStore } from '../support/stores.js'

const onPostgres = { tags: ['system'] }

test('a delay counts from its own call, not from the start of the transaction that it joins', async () => {
  const [opened, store] = [gate(), openTestStore()]
  const begin = store.begin.bind(store)
  let isSlow = false
  store.begin = async (wanted) => {
    const transaction = await begin(wanted)
    const streamAt = transaction.streamAt.bind(transaction)
    transaction.streamAt = async (address) => (isSlow && (await opened.pass()), streamAt(address))
    return transaction
  }
  const runtime = startRuntime({ it: () => 'done' }, { store })
  await runtime.spawn('/it/a')
  await runtime.settle()

  isSlow = true
  const first = runtime.send('/it/a', null)
  await opened.reached
  runtime.clock.jump(5)
  const late = runtime.send('/it/a', null, { afterMs: 1000 })
  for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate)
  opened.open()
  const [, { id }] = await Promise.all([first, late])

  await runtime.advance(999)
  expect((await runtime.peek('/it/a', id)).status).toBe('queued')
  await runtime.advance(1)
  expect((await runtime.peek('/it/a', id)).status).toBe('completed')
})

test(
  'in a cluster, an entity of a bounded type gives up its place in the commit that parks it',
  onPostgres,
  async () => {
    const parked = []
    const store = interceptedStore((writes, commit) => {
      const records = writes.streams.map(({ record }) => ({ ...record }))
      parked.push(...records.filter(({ status }) => status === 'waiting'))
      return commit()
    }, openTestStore(newDatabase()))
    const it = onMessage(async (ctx) => (await ctx.delay('1s'), 'done'), { concurrency: 1 })
    const runtime = startRuntime({ it }, { store })

    const id = await runtime.post('/it/a')
    await runtime.advance('1s')
    expect(parked.map(({ owner }) => owner)).toEqual([undefined])
    expect((await runtime.outcome('/it/a', id)).result).toBe('done')
  },
)

test('a live list hears that a row has left, though the row is written again in mid-read', async () => {
  const store = openTestStore()
  const record = await addEntity(store, '/a/1', { status: 'running' })
  const save = (fields) =>
    write(store, { streams: [{ record: { ...record, ...fields }, isNew: false }] })
  const lists = new Lists(store, new Live(), async ({ path }) => ({ url: path }), defaultLimits)
  const filter = { table: 'entities', workspace: 'default', status: 'running' }
  let { position } = await lists.start()
  async function read() {
    const page = await lists.read(filter, position)
    position = page.position
    return page.changes.map(({ operation }) => operation)
  }
  expect(await read()).toEqual(['insert'])

  await save({ status: 'idle' })
  const revised = store.revised.bind(store)
  store.revised = async (...search) => {
    store.revised = revised
    await save({ status: 'idle', head: 1 })
    return revised(...search)
  }
  expect([...(await read()), ...(await read())]).toEqual(['delete'])
  await store.close()
})

test('a live list does not wait for news that came during its first pass', async () => {
  const store = openTestStore()
  const lists = new Lists(store, new Live(), async ({ path }) => ({ url: path }), defaultLimits)
  const record = await addEntity(store, '/a/1')
  const { position } = await lists.start()
  const listed = store.listed.bind(store)
  store.listed = async (...search) => {
    const found = await listed(...search)
    await write(store, { streams: [{ record: { ...record, status: 'paused' }, isNew: false }] })
    return found
  }

  const filter = { table: 'entities', workspace: 'default', status: 'paused' }
  const { changes } = await lists.read(filter, position, new AbortController().signal)
  expect(changes.map(({ key }) => key)).toEqual(['/a/1'])
  await store.close()
})

test('a node that stops gives up its lease after a renewal that a hint has set off', async () => {
  const [slow, done] = [gate(), []]
  const membership = {
    node: 'a',
    leaseMs: 60_000,
    renew: async () => (await slow.pass(), done.push('renewed'), ['a']),
    leave: async () => done.push('left'),
    unowned: async () => [],
    tell: async () => {},
  }
  const peers = new ClusterWatcher((onHint) => ((membership.hear = onHint), membership), {
    clock: systemClock,
  })
  membership.hear({ kind: 'nodes', streams: [] })
  setImmediate(slow.open)
  await peers.stop()
  expect(done).toEqual(['renewed', 'left'])
})

test(
  'a node takes no work before its first lease, since the others would take it to be dead',
  onPostgres,
  async () => {
    const [slow, done, store] = [gate(), [], openTestStore(newDatabase())]
    const join = store.join.bind(store)
    store.join = (onHint) => {
      const membership = join(onHint)
      const renew = membership.renew.bind(membership)
      membership.renew = () =>
        slow
          .pass()
          .then(renew)
          .finally(() => done.push('renewed'))
      return membership
    }
    // A server listens before it has joined. The test runtime would hold these calls back.
    const settings = resolveConfig({ registry: registryOf({ it: () => void done.push('ran') }) })
    const runtime = assemble(settings, { store, clock: systemClock, logger: recordingLogger() })
    const started = runtime.engine.start()
    onTestFinished(() => runtime.stop(0).then(() => store.close()))
    const client = localClient(runtime)

    const { id } = await client.ask('/it/a', null, { spawn: true, timeout: 1 })
    // A second write comes after any claim that the first has set off.
    await client.spawn('/it/b')
    slow.open()
    await started
    expect((await client.outcome('/it/a', id)).status).toBe('completed')
    expect(done[0]).toBe('renewed')
  },
)

test('a step does not start on a read that was put off until after the wake had shown as running', async () => {
  const [store, refused] = [openSqliteStore(), gate()]
  const [streamAt, commit, rollback] = ['streamAt', 'commit', 'rollback'].map((name) =>
    store[name].bind(store),
  )
  let [board, charges] = ['locked', 0]
  store.streamAt = async (address) => {
    if (address.path !== 'shared:board') return streamAt(address)
    if (board === 'locked') throw (void refused.pass(), new StreamBusy(address))
    if (board === 'free') board = 'read'
    return streamAt(address)
  }
  store.commit = (writes) => {
    if (board === 'locked' && writes.streams.some(({ record }) => record.begun)) board = 'free'
    return commit(writes)
  }
  store.rollback = async () => {
    await rollback()
    if (board !== 'read') return
    board = 'lost'
    for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate)
    throw new Error('The connection broke.')
  }
  async function it(ctx) {
    await ctx.observe(db('board', { rows: {} }))
    await ctx.step('charge', () => charges++)
  }
  const runtime = startRuntime({ it }, { store })

  const id = await runtime.post('/it/a')
  await refused.reached
  runtime.clock.jump(20)
  expect((await runtime.outcome('/it/a', id)).status).toBe('completed')
  expect([board, charges]).toEqual(['lost', 1])
})

test('the test runtime serves no call until its engine has started', async () => {
  const [recovery, store] = [gate(), openSqliteStore()]
  const runnable = store.runnable.bind(store)
  store.runnable = () => recovery.pass().then(runnable)
  const runtime = startRuntime({ counter: (ctx) => count(ctx) }, { store })
  const called = runtime.call('/counter/a')

  await recovery.reached
  for (let turn = 0; turn < 50; turn++) await new Promise(setImmediate)
  expect(await store.streamAt({ workspace: 'default', path: '/counter/a' })).toBeUndefined()
  recovery.open()
  expect((await called).result).toBe(1)
  expect(await store.streamAt({ workspace: 'default', path: '/counter/a' })).toBeDefined()
})

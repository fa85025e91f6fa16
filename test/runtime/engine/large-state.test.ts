import { expect, onTestFinished, test } from 'vitest'
import { db } from 'wakelog'
import { onMessage, range, startRuntime } from '../../support/runtimes.js'
import { interceptedStore, openTestStore } from '../../support/stores.js'

const ROWS = 3000
const row = (key, n = 0) => ({ key: `${key}`, n, text: 'x'.repeat(340) })

function edit(rows, { fill, update }) {
  for (const key of range(fill ?? 0)) rows.upsert(row(key, 0))
  if (update === undefined) return null
  rows.update(update, (draft) => void draft.n++)
  return rows.get(update).n
}

const types = {
  own: (ctx, order) => edit(ctx.state.rows, order),
  shared: async (ctx, order) => edit((await ctx.observe(db('board', { rows: {} }))).rows, order),
}

/** Counts the entries that are copied into new maps, and the bytes that are read from the store. */
function countWork(store) {
  const work = { copied: 0, read: 0 }
  const Original = Map
  globalThis.Map = class extends Original {
    constructor(entries) {
      super(entries)
      work.copied += this.size
    }
  }
  onTestFinished(() => void (globalThis.Map = Original))
  for (const name of ['row', 'chunks']) {
    const read = store[name].bind(store)
    store[name] = async (...args) => {
      const found = await read(...args)
      work.read += JSON.stringify(found ?? '').length
      return found
    }
  }
  return work
}

const snapshotRows = async (store) => {
  const rows = []
  for await (const page of store.dump()) rows.push(...page.rows)
  return rows.filter(({ table }) => table === 'snapshots')
}

test.each(['own', 'shared'])(
  'an update of %s state that is larger than the cache neither loads nor copies it',
  async (type) => {
    const store = openTestStore()
    const runtime = startRuntime(types, { store, limits: { cacheBytes: 100_000 }, replay: false })
    await runtime.call(`/${type}/a`, { fill: ROWS })
    await runtime.call(`/${type}/a`, { update: 0 })
    await runtime.settle()

    const work = countWork(store)
    for (const n of range(20))
      expect((await runtime.call(`/${type}/a`, { update: 7 })).result).toBe(n + 1)
    expect(work.copied).toBeLessThan(ROWS)
    expect(work.read).toBeLessThan(100_000)
  },
)

test.each(['own', 'shared'])(
  'a large snapshot of %s state is stored in small transactions, and replaces the last',
  async (type) => {
    let most = 0
    const store = interceptedStore((writes, commit) => {
      const saved = writes.rows.filter(({ table }) => table === 'snapshots')
      most = Math.max(most, JSON.stringify(saved).length)
      return commit()
    })
    const runtime = startRuntime(types, { store, replay: false })
    const counts = []
    for (const round of range(3)) {
      await runtime.call(`/${type}/a`, { fill: ROWS })
      await runtime.call(`/${type}/a`, { update: round })
      await runtime.settle()
      counts.push((await snapshotRows(store)).length)
    }
    expect(most).toBeLessThan(300_000)
    expect(counts[0]).toBeGreaterThan(5)
    expect(counts).toEqual(Array(3).fill(counts[0]))

    await runtime.restart()
    expect((await runtime.call(`/${type}/a`, { update: 2 })).result).toBe(2)
  },
)

test('a save that is cut off leaves the last snapshot whole, and the next clears up', async () => {
  let [isFailing, parts] = [false, 0]
  const inner = openTestStore()
  const store = interceptedStore((writes, commit) => {
    const hasPart = writes.rows.some(({ table }) => table === 'snapshots')
    if (isFailing && hasPart && ++parts === 3) throw new Error('The disk hiccuped.')
    return commit()
  }, inner)
  const runtime = startRuntime(types, { store, replay: false })
  const fill = () => runtime.call('/own/a', { fill: ROWS }).then(() => runtime.settle())
  await fill()
  const whole = await snapshotRows(store)

  isFailing = true
  await fill()
  const head = (rows) => rows.find(({ key }) => key === '')
  expect(head(await snapshotRows(store))).toEqual(head(whole))
  expect(await snapshotRows(store)).toHaveLength(whole.length + 2)

  await runtime.restart()
  expect((await runtime.call('/own/a', { update: ROWS - 1 })).result).toBe(1)
  await fill()
  expect(await snapshotRows(store)).toHaveLength(whole.length)
})

test('retention deletes every part of a snapshot', async () => {
  const store = openTestStore()
  const own = onMessage(types.own, { retain: '1h' })
  const runtime = startRuntime({ own }, { store, replay: false })
  await runtime.call('/own/a', { fill: ROWS })
  await runtime.settle()
  expect((await snapshotRows(store)).length).toBeGreaterThan(5)
  await runtime.advance('3h')
  expect(await snapshotRows(store)).toEqual([])
})

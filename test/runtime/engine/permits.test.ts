import { expect, onTestFinished, test } from 'vitest'
import { Limiter } from '../../../runtime/engine/operations/permits/limiter.js'
import { changePermit } from '../../../runtime/engine/operations/permits/granting.js'
import { entityFields } from '../../../runtime/engine/operations/lifecycle/lifecycle.js'
import { clearWaits } from '../../../runtime/engine/operations/triggers/waits.js'
import { permitQueues } from '../../../runtime/engine/read/permits.js'
import { startEngine } from '../../support/engines.js'
import { range } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'
import { openTestStore, withOverrides } from '../../support/stores.js'

const KEY = '/permit'

/** Entities that ask for permits straight in the writer, with no handlers. */
async function startDesk(limit, store = openTestStore()) {
  const engine = await startEngine({ store })
  const ids = new Map()
  const commit = (operation) => engine.writer.commit(operation)
  const change = async (draft, entity, fields) =>
    changePermit(draft, entity, {}, { key: KEY, ...fields })
  const stateOf = async (name) => (await store.row('triggers', ids.get(name), KEY))?.permit.state
  const served = async () => {
    const isOver = async () => !((await store.timers(1))[0]?.value.dueAt <= engine.clock.now())
    // At full size on Postgres, the offers take more than a minute.
    const timeout = sized(60_000, 300_000)
    await expect.poll(() => (engine.pass(0), isOver()), { interval: 1, timeout }).toBe(true)
  }

  return {
    engine,
    stateOf,
    served,
    ask: (name, { workspace = 'default', priority = 0 } = {}) =>
      commit(async (draft) => {
        const address = { workspace, path: `/t/${name}` }
        const fields = entityFields(address, { type: 't', tags: {} }, { secrets: {} }, 1)
        const entity = await draft.create(fields)
        ids.set(name, entity.id)
        entity.priority = priority
        await change(draft, entity, { do: 'ask', limit, number: 1 })
      }),
    start: (name) =>
      commit(async (draft) => change(draft, await draft.entity(ids.get(name)), { do: 'start' })),
    end: (name) => commit(async (draft) => clearWaits(draft, await draft.entity(ids.get(name)))),

    /** Ends whoever has the permit until none is left. Gives their names in that order. */
    async drain() {
      const order = []
      for (;;) {
        await served()
        const [timer] = (await store.timers(9)).filter(({ key }) => key === KEY)
        if (!timer) return order
        order.push([...ids].find(([, id]) => id === timer.stream)[0])
        await this.end(order.at(-1))
      }
    },
  }
}

test('higher priority goes first, and then the first to come, whoever leaves meanwhile', async () => {
  const desk = await startDesk({ key: 'k', concurrency: 1 })
  await desk.ask('holder')
  const waiters = range(40).map((n) => ({ name: `w${n}`, priority: ((n * 7) % 13) - 6 }))
  await Promise.all(waiters.map(({ name, priority }) => desk.ask(name, { priority })))
  const leaves = ({ priority }, index) => priority === 6 || index % 3 === 0
  await Promise.all(waiters.filter(leaves).map(({ name }) => desk.end(name)))

  const rest = waiters.filter((...each) => !leaves(...each)).sort((a, b) => b.priority - a.priority)
  expect(await desk.drain()).toEqual(['holder', ...rest.map(({ name }) => name)])
  const address = { workspace: 'default', path: 'limit:k' }
  const { id } = await desk.engine.store.streamAt(address)
  expect(await desk.engine.store.rows('entries', id)).toEqual([])
})

test('workspaces take turns at a shared key, and no priority takes the turn of another', async () => {
  const desk = await startDesk({ key: 'k', concurrency: 1, shared: true })
  for (const name of ['a1', 'a2', 'a3', 'a4']) await desk.ask(name, { workspace: 'a', priority: 9 })
  await desk.ask('b1', { workspace: 'b' })
  await desk.ask('b2', { workspace: 'b', priority: 1 })
  await desk.ask('c1', { workspace: 'c' })
  expect(await permitQueues(desk.engine.store)).toEqual([
    { workspace: '', key: 'k', reason: 'limit', entities: 6 },
  ])

  expect(await desk.drain()).toEqual(['a1', 'a2', 'b2', 'c1', 'a3', 'b1', 'a4'])
  expect(await permitQueues(desk.engine.store)).toEqual([])
})

test("a key that is not shared is each workspace's own", async () => {
  const desk = await startDesk({ key: 'k', concurrency: 1 })
  for (const name of ['a1', 'a2', 'b1']) await desk.ask(name, { workspace: name[0] })
  expect(await Promise.all(['a1', 'a2', 'b1'].map(desk.stateOf))).toEqual([
    'held',
    'queued',
    'held',
  ])
  expect(await permitQueues(desk.engine.store)).toEqual([
    { workspace: 'a', key: 'k', reason: 'limit', entities: 1 },
  ])
})

test('an offer that is not taken up goes to the next in line', async () => {
  const desk = await startDesk({ key: 'k', concurrency: 1 })
  for (const name of 'abc') await desk.ask(name)
  await desk.end('a')
  await desk.served()
  desk.engine.pass(7500)
  await desk.served()
  expect(await Promise.all([...'bc'].map(desk.stateOf))).toEqual(['lapsed', 'offered'])
})

test('a dump of the store keeps the queue and the window', async () => {
  const desk = await startDesk({ key: 'k', rate: { count: 1, spanMs: 60_000 } })
  for (const name of 'ab') await desk.ask(name)
  await desk.start('a')
  await desk.served()
  const copy = openTestStore()
  await copy.load(desk.engine.store.dump())

  const restored = await startEngine({ store: copy })
  const { id } = await restored.record('/t/b')
  restored.pass(59_999)
  const readyAt = await restored.writer.commit(async (draft) =>
    (await Limiter.open(draft, 'default', { key: 'k' })).readyAt({ start: true }),
  )
  expect(readyAt).toBe(restored.clock.now() + 1)
  restored.pass(1)
  await expect.poll(async () => (await copy.row('triggers', id, KEY)).permit.state).toBe('offered')
})

// At full size on Postgres this takes five minutes alone, and over twice that beside other files.
test("no operation grows with the waiters, or with a rate's count", async () => {
  const size = sized(200, 100_000)
  const real = openTestStore()
  const most = { reads: 0, erased: 0 }
  let reads = 0
  const store = withOverrides(real, {
    async begin(wanted) {
      const transaction = await real.begin(wanted)
      const count = (rows) => void (most.reads = Math.max(most.reads, (reads += rows)))
      return withOverrides(transaction, {
        row: (...args) => (count(1), transaction.row(...args)),
        rows: (...args) => transaction.rows(...args).then((rows) => (count(rows.length), rows)),
        async commit(writes) {
          for (const id of writes.erased)
            most.erased += (await transaction.rows('entries', id)).length
          return transaction.commit(writes)
        },
      })
    },
  })
  const desk = await startDesk({ key: 'k', rate: { count: size, spanMs: 1000 } }, store)
  const { writer } = desk.engine
  const commit = writer.commit.bind(writer)
  writer.commit = (operation) => commit((draft) => ((reads = 0), operation(draft)))
  onTestFinished(() => void (writer.commit = commit))

  const [first, second] = [range(size), range(size).map((n) => n + size)]
  await Promise.all([...first, ...second].map((name) => desk.ask(name)))
  await Promise.all(first.map(desk.end))
  await Promise.all(second.slice(1, size / 2).map(desk.end))
  desk.engine.pass(1000)
  await desk.served()
  expect(await desk.stateOf(second.at(-1))).toBe('offered')
  await Promise.all(second.map(desk.end))
  desk.engine.pass(5000)
  await desk.served()

  expect(await store.streamAt({ workspace: 'default', path: 'limit:k' })).toBeUndefined()
  expect(most.reads).toBeLessThan(140)
  expect(most.erased).toBeLessThan(32)
}, 1_200_000)

import { expect, test } from 'vitest'
import { entity } from 'wakelog'
import { defaultLimits } from '../../../protocol/limits.js'
import { Views } from '../../../runtime/engine/read/views.js'
import { heapSizeOf } from '../../../support/json.js'
import { onMessage, range, startRuntime } from '../../support/runtimes.js'
import { openTestStore } from '../../support/stores.js'
import { write } from '../store/contract.js'

const limits = { recentBytes: 100_000, snapshotBytes: 2000 }
const text = (index) => `${index}`.padEnd(30_000, 'x')
const crumbs = (index) => [index, ...range(3000).map(() => ({}))]
const kinds = [
  ['text', text],
  ['small objects', crumbs],
]

/** An entity that waits for an answer, with 20 messages behind that wait. */
async function startWaiting(handle, payloadOf, { store = openTestStore(), types = {} } = {}) {
  async function it(ctx, payload) {
    if (payload === 'wait') await ctx.request('go on')
    return handle(ctx, payload)
  }
  const runtime = startRuntime({ it, ...types }, { limits, store, replay: false })
  const first = await runtime.post('/it/a', 'wait')
  await runtime.settle()
  const ids = []
  for (const index of range(20)) ids.push(await runtime.post('/it/a', payloadOf(index)))
  const answer = async () => {
    await runtime.answer((await runtime.requests())[0].id, { result: 1 })
    await runtime.outcome('/it/a', ids.at(-1))
  }
  const result = async (id) => (await runtime.peek('/it/a', id)).result
  const loadView = async () => {
    const { id, head } = await store.streamAt({ workspace: 'default', path: '/it/a' })
    return new Views(store, { ...defaultLimits, ...limits }).load(id, head)
  }
  return { runtime, store, first, ids, answer, result, loadView }
}

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b)

test.each(kinds)('a view of a mailbox full of %s stays small', async (_, payloadOf) => {
  const { loadView } = await startWaiting(() => {}, payloadOf)
  const view = await loadView()
  expect(view.timeline('inbox').size).toBe(21)
  expect(heapSizeOf(view.snapshot())).toBeLessThan(1.3 * limits.recentBytes)
  expect(view.heapBytes).toBeLessThan(1.3 * limits.recentBytes)
})

test.each(kinds)(
  'each message of %s has its payload, and the recent ones',
  async (_, payloadOf) => {
    let calls = 0
    function handle(ctx, payload) {
      calls++
      const { inbox, outcomes } = ctx.db.collections
      const handled = inbox.toArray.filter(({ key }) => outcomes.has(key)).at(-1)
      return {
        queue: inbox.size,
        payloads: [payload, ctx.events[0].value.payload, handled?.payload],
      }
    }
    const { runtime, ids, answer, result } = await startWaiting(handle, payloadOf)
    await runtime.restart()
    await answer()

    for (const index of range(20).slice(1)) {
      const { payloads } = await result(ids[index])
      expect(same(payloads, [index, index, index - 1].map(payloadOf))).toBe(true)
    }
    expect((await result(ids[0])).queue).toBe(21)
    expect(calls).toBe(21)
  },
)

test.each(kinds)('a handler that reads its queue of %s gets all of it', async (_, payloadOf) => {
  let steps = 0
  async function handle(ctx, payload) {
    if (payload !== 'wait' && !same(payload, payloadOf(1))) return null
    await ctx.step('pay', () => steps++)
    const queued = ctx.db.collections.inbox.toArray.slice(-18).map((row) => row.payload)
    return same(queued, range(20).slice(2).map(payloadOf))
  }
  const { first, ids, answer, result } = await startWaiting(handle, payloadOf)
  await answer()
  expect([await result(first), await result(ids[1]), steps]).toEqual([true, true, 2])
})

test("an observer reads another entity's queued payloads", async () => {
  async function observer(ctx) {
    const { db, events } = await ctx.observe(entity('/it/a'))
    const inEvents = events.filter(({ type }) => type === 'message_received')
    const rows = [db.collections.inbox.toArray, inEvents.map(({ value }) => value)]
    return rows.map((all) => all.slice(1).every(({ payload }, index) => payload === text(index)))
  }
  const { runtime } = await startWaiting(() => {}, text, { types: { observer } })
  expect((await runtime.call('/observer/a')).result).toEqual([true, true])
})

test('omitted payloads are found after retention has moved them', async () => {
  const last = (ctx) => same(ctx.db.collections.inbox.toArray.at(-1).payload, crumbs(9))
  const store = openTestStore()
  const it = onMessage(last, { retain: '1h' })
  const runtime = startRuntime({ it }, { limits, store })
  await runtime.call('/it/a')
  await runtime.pause('/it/a')
  const ids = []
  // They are too large for a view, and small enough for retention to move.
  expect(heapSizeOf(range(10).map(crumbs))).toBeGreaterThan(2 * limits.recentBytes)
  for (const index of range(10)) ids.push(await runtime.post('/it/a', crumbs(index)))
  await runtime.advance('3h')
  const { trimmedTo, head } = await store.streamAt({ workspace: 'default', path: '/it/a' })
  expect(trimmedTo).toBe(head)

  await runtime.resume('/it/a')
  expect((await runtime.outcome('/it/a', ids[0])).result).toBe(true)
})

test('a snapshot of format 1 that holds the whole mailbox is passed over', async () => {
  const { runtime, store, loadView } = await startWaiting(() => {}, text)
  const { id, head } = await store.streamAt({ workspace: 'default', path: '/it/a' })
  const rows = (await runtime.rows('/it/a', 'inbox')).map((row) => [row.key, row])
  const value = { offset: head, collections: [['message_received', rows]] }
  await write(store, { rows: [{ table: 'snapshots', stream: id, key: '', value }] })

  const view = await loadView()
  expect(view.timeline('inbox').size).toBe(21)
  expect(view.heapBytes).toBeLessThan(1.3 * limits.recentBytes)
})

test('an agent takes steering messages whose payloads were omitted', async () => {
  const prompts = []
  async function* stream({ messages }) {
    prompts.push(JSON.stringify(messages))
    yield { type: 'text', text: 'ok' }
    yield { type: 'finish', reason: 'stop' }
  }
  const config = { systemPrompt: 'Chat.', model: 'local', provider: { stream } }
  const chat = async (ctx) => void (await ctx.useAgent(config).run())
  const runtime = startRuntime({ chat }, { limits })
  await runtime.spawn('/chat/a')
  await runtime.settle()
  await runtime.pause('/chat/a')
  await runtime.post('/chat/a', 'Hello')
  for (const index of range(6)) await runtime.post('/chat/a', text(index), { mode: 'steer' })
  await runtime.resume('/chat/a')
  await runtime.settle()

  expect(prompts).toHaveLength(1)
  expect(range(6).filter((index) => prompts[0].includes(text(index)))).toHaveLength(6)
})

test('recent replies of small objects are held as text, and read as they were', async () => {
  const it = (ctx, index) =>
    index === null ? ctx.db.collections.outcomes.toArray.at(-1).result : crumbs(index)
  const store = openTestStore()
  const runtime = startRuntime({ it }, { store })
  for (const index of range(5)) await runtime.call('/it/a', index)
  expect(same((await runtime.call('/it/a', null)).result, crumbs(4))).toBe(true)

  const { id, head } = await store.streamAt({ workspace: 'default', path: '/it/a' })
  const view = await new Views(store, defaultLimits).load(id, head)
  expect(view.heapBytes).toBeLessThan(heapSizeOf(crumbs(0)) / 2)
})

test('a page of history ends early at its size, and the pages miss nothing', async () => {
  async function it(ctx, payload) {
    const sizes = []
    for (let before, page; payload === null && (!page || before !== undefined);) {
      page = await ctx.history({ before })
      before = page.before
      sizes.push(page.events.filter(({ type }) => type === 'message_received').length)
    }
    return sizes
  }
  const runtime = startRuntime({ it }, { limits: { recentBytes: 20_000 } })
  for (const index of range(20)) await runtime.call('/it/a', text(index))
  const { result: sizes } = await runtime.call('/it/a', null)
  expect(Math.max(...sizes)).toBeLessThanOrEqual(6)
  expect(sizes.reduce((a, b) => a + b)).toBe(21)
})

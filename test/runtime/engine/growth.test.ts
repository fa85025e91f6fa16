import { expect, test } from 'vitest'
import { count, range, startRuntime } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'
import { interceptedStore, openTestStore } from '../../support/stores.js'

test('turns of many chunks cost the same early and late, and a purge removes them all', async () => {
  const [turns, chunks, contextWindow] = sized([120, 100, 800], [1000, 500, 8000])
  async function* stream() {
    for (let chunk = 0; chunk < chunks; chunk++) yield { type: 'text', text: 'x' }
    yield { type: 'finish', reason: 'stop' }
  }
  const config = { systemPrompt: 'Chat.', model: 'local', provider: { stream } }
  const chat = async (ctx) =>
    void (await ctx.useAgent({ ...config, compaction: { contextWindow } }).run())

  let written = 0
  const store = interceptedStore(
    (writes, commit) => ((written += JSON.stringify(writes).length), commit()),
  )
  const runtime = startRuntime({ chat }, { store, replay: false })
  const quarters = []
  for (const quarter of range(4)) {
    written = 0
    for (const turn of range(turns / 4)) await runtime.call('/chat/a', `${quarter}-${turn}`)
    quarters.push(written)
  }

  expect(await runtime.rows('/chat/a', 'runs')).toHaveLength(turns)
  expect(quarters[3] / quarters[1]).toBeLessThan(1.2)

  await runtime.kill('/chat/a', { purge: true })
  const left = []
  for await (const page of store.dump()) left.push(...page.streams, ...page.chunks, ...page.rows)
  expect(left).toEqual([])
})

test("a wake's transactions are read once for its replay, and once for its ending", async () => {
  async function job(ctx) {
    for (const index of range(200)) await ctx.step('work', () => count(ctx, `n${index}`))
    return ctx.request('go on')
  }
  const store = openTestStore()
  const runtime = startRuntime({ job }, { store, replay: false })
  const id = await runtime.post('/job/a')
  await runtime.settle()
  await runtime.restart()

  let read = 0
  const chunks = store.chunks.bind(store)
  store.chunks = (...range) => chunks(...range).then((found) => ((read += found.length), found))
  await runtime.answer((await runtime.requests())[0].id, { result: 1 })
  expect((await runtime.outcome('/job/a', id)).result).toBe(1)
  expect(read).toBeGreaterThanOrEqual(200)
  expect(read).toBeLessThan(2 * 200 + 20)
})

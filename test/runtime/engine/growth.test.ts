import { expect, test } from 'vitest'
import { range, startRuntime } from '../../support/runtimes.js'
import { interceptedStore } from '../../support/stores.js'

test('1,000 turns of 500 chunks cost the same early and late, and a purge removes them all', async () => {
  async function* stream() {
    for (let chunk = 0; chunk < 500; chunk++) yield { type: 'text', text: 'x' }
    yield { type: 'finish', reason: 'stop' }
  }
  const config = { systemPrompt: 'Chat.', model: 'local', provider: { stream } }
  const chat = async (ctx) =>
    void (await ctx.useAgent({ ...config, compaction: { contextWindow: 8000 } }).run())

  let written = 0
  const store = interceptedStore(
    (writes, commit) => ((written += JSON.stringify(writes).length), commit()),
  )
  const runtime = startRuntime({ chat }, { store, replay: false })
  const quarters = []
  for (const quarter of range(4)) {
    written = 0
    for (const turn of range(250)) await runtime.call('/chat/a', `${quarter}-${turn}`)
    quarters.push(written)
  }

  expect(await runtime.rows('/chat/a', 'runs')).toHaveLength(1000)
  expect(quarters[3] / quarters[1]).toBeLessThan(1.2)

  await runtime.kill('/chat/a', { purge: true })
  const left = []
  for await (const { streams, chunks, rows } of store.dump())
    left.push(...streams, ...chunks, ...rows)
  expect(left).toEqual([])
}, 600_000)

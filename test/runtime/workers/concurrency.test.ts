import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { gate, onMessage, startServer } from '../../support/runtimes.js'
import { startWorker } from '../../support/workers.js'

test('a handler whose plain code goes on as its wait ends starts no step without a slot', async () => {
  const [plain, held] = [gate(), gate()]
  const steps = []
  async function handle(ctx, isHolder) {
    if (isHolder) return ctx.step('hold', held.pass)
    await Promise.race([ctx.request('approval'), plain.pass()])
    await ctx.step('work', () => void steps.push('work'))
  }
  const server = await startServer({}, { limits: { lingerMs: 60_000 } })
  await startWorker(server, { it: onMessage(handle, { concurrency: 1 }) })
  const waiter = server.call('/it/waiter', false)
  await expect.poll(() => server.requests()).toHaveLength(1)
  const holder = server.call('/it/holder', true)
  await held.reached

  await server.answer((await server.requests())[0].id, { approved: true })
  plain.open()
  await expect.poll(async () => (await server.get('/it/waiter')).status).toBe('running')
  await sleep(150)
  expect(steps).toEqual([])
  held.open()
  await Promise.all([waiter, holder])
  expect(steps).toEqual(['work'])
})

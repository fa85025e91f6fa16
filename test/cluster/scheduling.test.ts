// @module-tag system
import { expect, test } from 'vitest'
import { startNodes } from '../support/clusters.js'
import { sql } from '../support/postgres.js'
import { gate, never, onMessage } from '../support/runtimes.js'

test('a node takes up work by the priorities that it was given at another', async () => {
  const ran = []
  const held = gate()
  const job = onMessage((_, name) => (name === 'hold' ? held.pass() : void ran.push(name)), {
    concurrency: 1,
  })
  const [first, second] = await startNodes(2, { job })
  await second.stop()
  await first.post('/job/hold', 'hold', { priority: 9 })
  await held.reached
  for (const priority of [1, -2, 3, 0]) await first.post(`/job/${priority}`, priority, { priority })
  await second.start()
  const queued = [{ type: 'job', reason: 'concurrency', entities: 4 }]
  await expect.poll(() => second.queue()).toEqual(queued)

  const stopping = first.stop()
  await expect.poll(async () => (await first.http('GET', '/health')).status).toBe(503)
  held.open()
  await stopping
  await expect.poll(() => ran).toEqual([3, 1, 0, -2])
})

test('a wake whose node is lost five times in a row is parked, and a deploy does not count', async () => {
  let runs = 0
  const it = (ctx) => ctx.step('hang', () => (runs++, never()))
  const [node] = await startNodes(1, { it }, { limits: { shutdownMs: 0 } })
  const id = await node.post('/it/a')
  const run = (text) => sql(node.databaseUrl, text)
  for (let deploys = 1; deploys <= 6; deploys++) {
    await expect.poll(() => runs).toBe(deploys)
    await node.restart()
  }
  await expect.poll(() => runs).toBe(7)

  // What a node that dies leaves behind: a lease that has run out, and whatever it had stored.
  for (let losses = 1; losses <= 5; losses++) {
    await expect.poll(() => runs).toBe(6 + losses)
    await run(`INSERT INTO $schema.nodes VALUES ('lost-${losses}', now());
      UPDATE $schema.streams SET owner = 'lost-${losses}',
        record = replace(record, owner, 'lost-${losses}') WHERE path = '/it/a'`)
  }
  expect((await node.outcome('/it/a', id)).error.code).toBe('WAKE_PARKED')
  expect(runs).toBe(11)
})

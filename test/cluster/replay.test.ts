// @module-tag system
import { expect, test } from 'vitest'
import { startNodes } from '../support/clusters.js'
import { gate, never } from '../support/runtimes.js'

test('a cancel at another node interrupts a step, and the clean-ups run once', async () => {
  const [working, log] = [gate(), []]
  async function job(ctx, isNext) {
    if (isNext) return log.push('next')
    ctx.onCancel(() => ctx.step('release', () => log.push('release')))
    await ctx.step('work', () => (working.pass(), never()))
  }
  const [one, two] = await startNodes(2, (node) => (node === 0 ? { job } : {}))
  await one.post('/job/a')
  await working.reached
  await two.cancel('/job/a')
  await one.call('/job/a', true)
  expect(log).toEqual(['release', 'next'])
})

test('the clean-ups of a handler whose node is gone run at another', async () => {
  const log = []
  const typesOf = (node) => ({
    job: (ctx) => (ctx.onCancel(() => log.push(node)), ctx.request('approval')),
  })
  const [one, two] = await startNodes(2, (node) => (node === 0 ? typesOf(0) : {}))
  await one.post('/job/a')
  await expect.poll(() => two.requests()).toHaveLength(1)
  await one.stop()
  const [three] = await startNodes(1, typesOf(2), { databaseUrl: one.databaseUrl })
  await two.kill('/job/a')
  await expect
    .poll(async () => (await three.get('/job/a')).status, { timeout: 10_000 })
    .toBe('stopped')
  expect(log).toEqual([2])
})

test('a suspended handler takes its wake up again at its own node', async () => {
  const work = gate()
  let calls = 0
  const job = (ctx) => (calls++, Promise.race([ctx.request('input'), work.pass()]))
  const [one, two] = await startNodes(2, { job }, { limits: { lingerMs: 0 } })
  const id = await one.post('/job/a')
  await expect.poll(async () => (await two.get('/job/a')).status).toBe('waiting')
  await new Promise((resolve) => setTimeout(resolve, 200))
  work.open('late')
  expect([(await two.outcome('/job/a', id)).result, calls]).toEqual(['late', 1])
})

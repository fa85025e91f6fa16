// @module-tag system
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { db } from 'wakelog'
import { startNodes } from '../../support/clusters.js'
import { count, gate, range } from '../../support/runtimes.js'
import { makeWorker, startEndpoint, startWorker } from '../../support/workers.js'

/** A load balancer that sends each new connection to the node that `pick` gives. */
async function startBalancer(pick) {
  const balancer = createServer((near) => {
    const far = connect(Number(new URL(pick().url).port), '127.0.0.1')
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to)
  })
  await once(balancer.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void balancer.close())
  return { url: `http://127.0.0.1:${balancer.address().port}` }
}

test('a worker at one node serves what comes to any, and a cancel elsewhere reaches it', async () => {
  const nodes = await startNodes(3, {})
  let signal
  const working = gate()
  await startWorker(nodes[0], {
    counter: (ctx) => count(ctx),
    slow: (ctx) => ctx.step('work', (step) => ((signal = step.signal), working.pass())),
  })
  const replies = await Promise.all(
    range(60).map((n) => nodes[1 + (n % 2)].call(`/counter/${n % 3}`)),
  )
  const sorted = replies.map(({ result }) => result).sort((a, b) => a - b)
  expect(sorted).toEqual(range(60).map((n) => Math.floor(n / 3) + 1))

  await nodes[1].post('/slow/a')
  await working.reached
  expect((await nodes[2].get('/slow/a')).status).toBe('running')
  await nodes[2].cancel('/slow/a')
  await expect.poll(() => signal.aborted).toBe(true)
})

test("when a worker's node stops, its step finishes and it goes on through another", async () => {
  const nodes = await startNodes(2, {})
  let node = nodes[0]
  const [made, working] = [[], gate()]
  await startWorker(await startBalancer(() => node), {
    async order(ctx) {
      await ctx.step('charge', () => (made.push('charge'), working.pass()))
      await ctx.step('ship', () => made.push('ship'))
    },
  })
  const id = await nodes[1].post('/order/a')
  await working.reached

  node = nodes[1]
  const stopping = nodes[0].stop()
  working.open()
  await stopping
  expect((await nodes[1].outcome('/order/a', id)).status).toBe('completed')
  expect(made).toEqual(['charge', 'ship'])
})

test("a webhook's worker may connect to another node than the one that called", async () => {
  const nodes = await startNodes(3, {})
  const endpoint = await startEndpoint()
  const worker = makeWorker(nodes[2], { it: (ctx) => count(ctx) }, { serveEndpoint: endpoint.url })
  endpoint.serve = worker.onEnter
  await worker.registerTypes()
  const replies = await Promise.all(range(6).map((id) => nodes[0].call(`/it/${id}`)))
  expect(replies.map(({ result }) => result)).toEqual([1, 1, 1, 1, 1, 1])
})

test('no update is lost between workers at two nodes and the nodes themselves', async () => {
  const schema = { rows: {} }
  const add = async (ctx) =>
    (await ctx.observe(db('board', schema))).rows.update('n', (row) => row.value++)
  const seed = (ctx) => ctx.mkdb('board', schema).rows.upsert({ key: 'n', value: 0 })
  const nodes = await startNodes(2, { seed, own: add })
  await nodes[0].call('/seed/a')
  await startWorker(nodes[0], { first: add })
  await startWorker(nodes[1], { second: add })

  const types = ['own', 'first', 'second']
  await Promise.all(range(120).map((n) => nodes[n % 2].call(`/${types[n % 3]}/${n % 4}`)))
  expect(await nodes[1].sharedState('board')).toEqual({ rows: [{ key: 'n', value: 120 }] })
})

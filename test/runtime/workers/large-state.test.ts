// @module-tag system
import { expect, onTestFinished, test } from 'vitest'
import { db } from 'wakelog'
import { RpcEndpoint } from '../../../protocol/work/rpc-endpoint.js'
import { range, startServer } from '../../support/runtimes.js'
import { startWorker } from '../../support/workers.js'

const ROWS = 3000

async function it(ctx, { fill, key }) {
  const shared = await ctx.observe(db('board', { rows: {} }))
  return [ctx.state.rows, shared.rows].map((rows) => {
    for (const key of range(fill ?? 0)) rows.upsert({ key, n: 0, text: 'x'.repeat(340) })
    if (key !== undefined) rows.update(key, (row) => void row.n++)
    return rows.get(key ?? 0).n
  })
}

/** The length of each message that either end has got. */
function recordMessages() {
  const lengths = []
  const partial = new Map()
  const { receive } = RpcEndpoint.prototype
  RpcEndpoint.prototype.receive = function (frame, ...rest) {
    const length = (partial.get(this) ?? 0) + frame.length
    const isLast = frame.startsWith('=')
    partial.set(this, isLast ? 0 : length)
    if (isLast) lengths.push(length)
    return receive.call(this, frame, ...rest)
  }
  onTestFinished(() => void (RpcEndpoint.prototype.receive = receive))
  return lengths
}

test('a worker is sent large state once, in parts, and after that only what changes', async () => {
  const server = await startServer({}, { limits: { cacheBytes: 3_000_000 } })
  const urls = ['/it/a', '/it/b']
  const first = await startWorker(server, { it })
  for (const url of urls) await server.call(url, { fill: ROWS })
  await first.stop()

  await startWorker(server, { it })
  const lengths = recordMessages()
  const last = await Promise.all(urls.map((url) => server.call(url, { key: ROWS - 1 })))
  expect(last.map(({ result }) => result[0])).toEqual([1, 1])
  const sum = () => lengths.reduce((a, b) => a + b)
  // Two entities' own rows, and the shared ones once.
  expect(Math.round(sum() / (ROWS * 380))).toBe(3)
  expect(Math.max(...lengths)).toBeLessThan(300_000)

  await server.call('/it/a', { key: 0 })
  lengths.length = 0
  for (const n of range(10))
    expect((await server.call('/it/a', { key: 7 })).result).toEqual([n + 1, n + 1])
  expect(sum()).toBeLessThan(100_000)
})

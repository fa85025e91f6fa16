// @module-tag system
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { startNodes } from '../support/clusters.js'
import { range } from '../support/runtimes.js'

test('a concurrency and a rate hold over all nodes', async () => {
  const limit = { key: 'k', concurrency: 2, rate: '4/300ms' }
  const starts = []
  let [active, most] = [0, 0]
  async function work(node) {
    starts.push({ node, at: Date.now() })
    most = Math.max(most, ++active)
    await sleep(30)
    active--
  }
  const nodes = await startNodes(3, (node) => ({
    job: (ctx) => ctx.step('work', () => work(node), { limit }),
  }))

  const outcomes = await Promise.all(range(18).map((n) => nodes[n % 3].call(`/job/${n}`)))
  expect(outcomes.filter(({ status }) => status !== 'completed')).toEqual([])
  expect(starts).toHaveLength(18)
  expect(most).toBeLessThanOrEqual(2)
  expect(starts.slice(4).filter(({ at }, index) => at - starts[index].at < 300)).toEqual([])
  expect(new Set(starts.map(({ node }) => node)).size).toBeGreaterThan(1)
})

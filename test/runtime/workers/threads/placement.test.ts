import { expect, test } from 'vitest'
import { choose } from '../../../../runtime/workers/threads/server/placement.js'

const NOW = 10_000
const of = (workspace, load = 0, at = NOW) => ({ load, tenant: { workspace, at } })
const unused = () => ({ load: 0 })

test.each([
  ['keeps its own thread among equals', 'usual', [unused(), of('a')], 1],
  ['spreads to a thread that is free', 'usual', [of('a', 1), unused()], 1],
  ["stays off another workspace's thread", 'usual', [of('b'), of('a', 9)], 1],
  ['takes a thread that another has left', 'usual', [of('b', 0, 0), of('a', 9)], 0],
  ['shares the least busy thread if it must', 'usual', [of('b', 2), of('c', 1)], 1],
  ['leaves the spares alone', 'usual', [of('a', 1), of('a', 2), unused()], 0],
  ['never gets the first thread', 'risky', [of('a'), of('b')], -1],
  ['gets a spare', 'risky', [unused(), of('b'), unused()], 2],
  ['waits for an empty thread', 'suspect', [unused(), of('a', 1), of('b')], -1],
  ['gets the last empty thread', 'suspect', [unused(), unused(), unused()], 2],
])('work %s, if it is %s', (_, trust, threads, index) => {
  expect(choose(threads, 2, { workspace: 'a', trust }, NOW)).toBe(threads[index])
})

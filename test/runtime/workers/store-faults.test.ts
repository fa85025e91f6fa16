import { expect, onTestFinished, test } from 'vitest'
import { db } from 'wakelog'
import { systemClock } from '../../../support/clock.js'
import { assemble, localClient } from '../../../runtime/assemble.js'
import { resolveConfig } from '../../../runtime/config.js'
import { Worker } from '../../../runtime/workers/worker/worker.js'
import { dialOf } from '../../support/remote-assembly.js'
import { count, range, recordingLogger, registryOf } from '../../support/runtimes.js'
import { interceptedStore } from '../../support/stores.js'

test.each([
  ['before it commits', false],
  ['after it commits', true],
])("a worker's counts are exact when every fifth write fails %s", async (_, commits) => {
  let [isFaulty, writes] = [false, 0]
  const store = interceptedStore(async (_, commit) => {
    const fails = isFaulty && ++writes % 5 === 0
    if (!fails || commits) await commit()
    if (fails) throw new Error('The connection broke.')
  })
  const logger = recordingLogger()
  const runtime = assemble(resolveConfig({}), { store, clock: systemClock, logger })
  await runtime.engine.start()
  onTestFinished(() => runtime.stop(0).then(() => store.close()))

  const [schema, charges] = [{ rows: {} }, []]
  const registry = registryOf({
    seed: (ctx) => ctx.mkdb('board', schema).rows.upsert({ key: 'n', value: 0 }),
    async account(ctx, number) {
      if (number % 3 === 0) await ctx.step('charge', () => charges.push(number))
      const board = await ctx.observe(db('board', schema))
      board.rows.update('n', (row) => row.value++)
      return count(ctx)
    },
  })
  await new Worker({ registry, logger }, { dial: dialOf(runtime) }).connect()
  const client = localClient(runtime)
  await client.ask('/seed/a', null, { spawn: true })

  isFaulty = true
  const replies = await Promise.all(
    range(3).map(async (account) => {
      const results = []
      for (const number of range(20)) {
        const payload = 20 * account + number
        results.push((await client.ask(`/account/${account}`, payload, { spawn: true })).result)
      }
      return results
    }),
  )

  expect(replies).toEqual(range(3).map(() => range(20).map((number) => number + 1)))
  expect(charges.sort((a, b) => a - b)).toEqual(range(20).map((number) => 3 * number))
  expect(await client.sharedState('board')).toEqual({ rows: [{ key: 'n', value: 60 }] })
  expect(writes).toBeGreaterThan(25)
})

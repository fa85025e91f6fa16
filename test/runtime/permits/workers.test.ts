import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { checkCommit } from '../../../runtime/workers/server/checks.js'
import { defaultLimits } from '../../../protocol/limits.js'
import { never, startServer } from '../../support/runtimes.js'
import { startWorker } from '../../support/workers.js'

test("a lost worker's permit goes with its wake, and then to another workspace's waiter", async () => {
  const token = 'the-operator'
  const server = await startServer({}, { token })
  const limit = { key: 'provider', concurrency: 1, shared: true }
  const started = []
  const serve = (workspace, name, work = () => {}) => {
    const job = (ctx) => ctx.step('call', () => (started.push(name), work()), { limit })
    return startWorker(server, { job }, { token, workspace })
  }
  const [red, blue] = ['red', 'blue'].map((workspace) =>
    createAgentsClient({ baseUrl: server.url, token, workspace }),
  )

  const lost = await serve('red', 'lost', never)
  await serve('blue', 'blue')
  await red.send('/job/a', null, { spawn: true })
  await expect.poll(() => started).toEqual(['lost'])
  const { id } = await blue.send('/job/a', null, { spawn: true })
  await expect.poll(async () => (await blue.get('/job/a')).limitedBy).toHaveLength(1)

  await lost.stop({ grace: 0 })
  await serve('red', 'red')
  expect(await blue.outcome('/job/a', id)).toMatchObject({ status: 'completed' })
  expect(started).toEqual(['lost', 'red', 'blue'])
})

test.each([
  { key: 'backoff', do: 'free' },
  { key: '/permit', do: 'ask', number: 1, limit: { key: 'k', concurrency: 0 } },
  { key: '/permit', do: 'ask', number: 1, limit: { key: 'k', rate: { count: 1 } } },
  { key: '/permit', do: 'free', overloaded: { retryAfterMs: 'soon' } },
])("a worker's commit with %j is refused", (change) => {
  expect(() => checkCommit({ effects: [], permits: [change] }, defaultLimits)).toThrow(
    "The worker's permits",
  )
})

import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folders.js'
import { restartUntil, startMistakes } from '../support/mistakes.js'
import { fixture, launch } from '../support/processes.js'
import { range } from '../support/runtimes.js'

const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=96' }
const spawn = { spawn: true }

test('a stray exception is logged against its entity, and the server goes on', async () => {
  const { server, client } = await startMistakes()
  await client.spawn('/timer/a', { secrets: { key: 'sk-very-secret' } })
  for (const type of ['timer', 'stream', 'resumed']) await client.ask(`/${type}/a`, null, spawn)

  const lines = () => server.process.output.stderr.split('\n').filter(Boolean).map(JSON.parse)
  await expect.poll(lines).toHaveLength(3)
  expect(Object.fromEntries(lines().map(({ entity, error }) => [entity, error]))).toEqual({
    '/timer/a': 'Late, with [secret key]',
    '/stream/a': expect.stringContaining('ENOENT'),
    '/resumed/a': 'After a wait',
  })
  expect((await client.ask('/echo/a', null, spawn)).result).toBe('here')
})

test("a host program outlives a handler's exception, and dies of its own as it would alone", async () => {
  const host = launch(process.execPath, [fixture('host.js'), scratchFolder()])
  const { code, stdout, stderr } = await host.ended
  expect([code, stdout]).toEqual([
    1,
    "context true\ncontext false\nlogged /timer/a: The handler's\n",
  ])
  expect(stderr).toContain("Error: The host's")
})

test('a step that allocates between awaits is parked, and the wake beside it is not', async () => {
  const { server, client } = await startMistakes(1, SMALL_HEAP)
  const beside = await client.send('/hang/a', null, spawn)
  const asked = client.ask('/hog/a', null, spawn)
  expect(await restartUntil(server, asked)).toBeLessThanOrEqual(4)
  expect((await asked).error.code).toBe('WAKE_PARKED')
  expect((await client.outcome('/hang/a', beside.id, { timeout: 0 })).status).toBe('running')
})

const slow = { tags: ['slow'] }

test('a schedule whose wakes end before their timers exit is parked', slow, async () => {
  const { server, client } = await startMistakes()
  await client.spawn('/exit/a')
  await client.schedule('/exit/a', 'tick', { every: '1s', send: { url: '/exit/a' } })
  const isPaused = async () => (await client.get('/exit/a')).status === 'paused'
  const paused = expect.poll(isPaused, { timeout: 120_000 }).toBe(true)
  expect(await restartUntil(server, paused)).toBe(3)
  expect((await client.get('/exit/a')).pausedBy.code).toBe('WAKE_PARKED')
})

test(
  'wakes that exhaust the memory only together are run apart, and all finish',
  slow,
  async () => {
    const { server, client } = await startMistakes(1, SMALL_HEAP)
    const asked = Promise.all(range(40).map((id) => client.ask(`/heavy/${id}`, null, spawn)))
    expect(await restartUntil(server, asked, 5)).toBeGreaterThan(0)
    expect((await asked).map(({ result }) => result)).toEqual(range(40).map(() => 6))
  },
)

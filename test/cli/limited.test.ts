import { expect, test } from 'vitest'
import { startLimited } from '../support/limited.js'
import { callAgents } from '../support/processes.js'

test('ps and inspect say which limit an entity waits for', async () => {
  const server = await startLimited()
  const run = (...args) => callAgents([...args, '--url', server.url])
  const [{ since }] = (await server.get('/job/b')).limitedBy

  expect((await run('ps')).stderr).toBe('Waiting for the limit "search" (shared): 2 entities.\n')
  expect((await run('inspect', 'job/b')).stdout).toContain(
    `limitedBy    "search" (shared) since ${since}\n`,
  )
  expect((await run('inspect', 'job/a')).stdout).not.toContain('limitedBy')
})

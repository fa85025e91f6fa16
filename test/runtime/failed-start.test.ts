import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createAgentsServer } from 'wakelog/server'
import { openRuns } from '../../runtime/local-runs.js'
import { scratchFolder } from '../support/folders.js'
import { count, startServer } from '../support/runtimes.js'

test.each([
  ['a server', (config) => createAgentsServer({ ...config, port: 0 }).start()],
  ['runs in this process', openRuns],
])('%s that cannot start gives the data folder back, with no sign of a crash', async (_, start) => {
  const dataDir = scratchFolder()
  await expect(start({ dataDir, storage: 'nonsense' })).rejects.toThrow('nonsense')
  expect(existsSync(join(dataDir, 'running'))).toBe(false)

  const server = await startServer({ counter: (ctx) => count(ctx) }, { dataDir })
  expect((await server.call('/counter/a')).result).toBe(1)
})

import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { createAgentsClient } from 'wakelog'
import config from '../../../fixtures/threads.config.js'
import { scratchFolder } from '../../../support/folders.js'
import { startServer } from '../../../support/runtimes.js'

/** A server in this process whose handlers, those of the fixture, are in real threads. */
export async function startThreads(changes = {}) {
  const server = await startServer({}, { ...config, threads: 1, ...changes })
  const linesOf = (pattern) => server.logger.lines.filter(({ message }) => pattern.test(message))
  const other = createAgentsClient({ baseUrl: server.url, workspace: 'other' })
  return { ...server, ...files(), linesOf, other }
}

/** `marks` records what handlers have done, and they go on once `release` has made `until`. */
export function files() {
  const [marks, until] = [join(scratchFolder(), 'marks'), join(scratchFolder(), 'until')]
  const marked = () => (existsSync(marks) ? readFileSync(marks, 'utf8').trim().split('\n') : [])
  return {
    marks,
    until,
    marked,
    reached: (text) => expect.poll(marked).toContain(text),
    release: () => writeFileSync(until, ''),
  }
}

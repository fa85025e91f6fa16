import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createAgentsClient } from 'wakelog'
import { scratchFolder } from './folders.js'
import { fixture, startProcess } from './processes.js'
import { range } from './runtimes.js'

/** Processes that serve the types of `mistakes.config.ts`, and the notes that those make. */
export async function startMistakes(count = 1, env = {}) {
  const NOTES = join(scratchFolder(), 'notes')
  writeFileSync(NOTES, '')
  const start = () => startProcess(fixture('mistakes.config.ts'), { env: { NOTES, ...env } })
  const servers = await Promise.all(range(count).map(start))
  const notes = (word) =>
    readFileSync(NOTES, 'utf8')
      .split('\n')
      .flatMap((line) => (line.startsWith(word) ? Number(line.split(' ')[1]) : []))
  const client = createAgentsClient({ baseUrl: servers[0].url, retryMs: 120_000 })
  return { servers, server: servers[0], client, notes }
}

/** Starts a server again each time that it dies, until the work is done. Gives how often that was. */
export async function restartUntil(server, work, most = 8) {
  const done = work.then(() => true)
  for (let deaths = 0; deaths <= most; deaths++) {
    if ((await Promise.race([done, server.process.ended])) === true) return deaths
    // It may die before it has said that it listens.
    await server.start().catch(() => {})
  }
  throw new Error(`It died more than ${most} times:\n${server.process.output.stderr}`)
}

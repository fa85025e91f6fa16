/** Prints a store with the runs of `app.ts`. Copy this folder into a checkout of the release, and run it with jiti. */
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { openStore } from '../../../runtime/store/open.js'
import { testRuntimeOn } from '../../../runtime/testing/test-runtime.js'
import { dumpSqlite } from '../dumps.js'
import { createApp, messages, options } from './app.js'

const dataDir = mkdtempSync(join(tmpdir(), 'wakelog-'))
const { registry, done } = createApp()
const runtime = testRuntimeOn(await openStore({ dataDir }), registry, options)
while ((await runtime.mcpServers()).servers[0].status === 'connecting') await sleep(10)
for (const [url, message] of Object.entries(messages)) {
  done.length = 0
  await runtime.send(url, message, { spawn: true, idempotencyKey: 'first' })
  await runtime.settle()
}
await runtime.stop()
// A journaled error has a stack.
process.stdout.write(dumpSqlite(dataDir).replaceAll(process.cwd(), '/app'))
rmSync(dataDir, { recursive: true })

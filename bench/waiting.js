// What waiting entities cost: node --expose-gc bench/waiting.js [count]
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createAgentsClient, createEntityRegistry } from 'wakelog'
import { createAgentsServer } from 'wakelog/server'

const CALLERS = 64
const STARTS = 11
const IDLE_MS = 5000

const registry = createEntityRegistry()
  .define('sleeper', { handler: (ctx) => ctx.delay('30d') })
  .define('asker', { handler: (ctx) => ctx.request('input', 'Go on?') })
  .define('echo', { handler: () => 'here' })

async function start(dataDir) {
  const server = createAgentsServer({ registry, dataDir, port: 0 })
  return { server, client: createAgentsClient({ baseUrl: await server.start() }) }
}

async function measureRest() {
  await sleep(2000)
  // The collector goes on for a while after it is called.
  globalThis.gc()
  const heapMb = process.memoryUsage().heapUsed / 1e6
  await sleep(10_000)
  const before = process.cpuUsage()
  await sleep(IDLE_MS)
  const { user, system } = process.cpuUsage(before)
  return { heapMb, cpuMs: (user + system) / 1000 }
}

/** From the start of a new process to its first reply. */
function measureStart(dataDir) {
  return Number(execFileSync(process.execPath, [import.meta.filename, 'start', dataDir]))
}

async function countWaiting(client) {
  let count = 0
  for (let cursor; ;) {
    const page = await client.list({ status: 'waiting', limit: 1000, cursor })
    count += page.entities.length
    if (!(cursor = page.cursor)) return count
  }
}

async function compare(count) {
  const [empty, full] = [0, 1].map(() => mkdtempSync(join(tmpdir(), 'wakelog-bench-')))
  const { server, client } = await start(full)
  await client.ask('/echo/a', null, { spawn: true })
  const before = await measureRest()

  let next = 0
  const callers = Array.from({ length: CALLERS }, async () => {
    for (let id; (id = next++) < count;)
      await client.spawn(`/${id % 2 ? 'sleeper' : 'asker'}/${id}`)
  })
  await Promise.all(callers)
  while ((await client.list({ status: 'running', limit: 1 })).entities.length > 0) await sleep(500)
  const waiting = await countWaiting(client)
  if (waiting !== count) throw new Error(`${waiting} entities are waiting, not ${count}`)
  const after = await measureRest()
  await server.stop()

  const starts = Array.from({ length: STARTS }, () => [empty, full].map(measureStart))
  const median = (side) => starts.map((pair) => pair[side]).sort((a, b) => a - b)[STARTS >> 1]
  const row = ({ heapMb, cpuMs }, startMs) => ({
    'heap, MB': Number(heapMb.toFixed(1)),
    [`CPU in ${IDLE_MS / 1000} s, ms`]: Number(cpuMs.toFixed(1)),
    'start to first reply, ms': Math.round(startMs),
  })
  console.table({
    'none waiting': row(before, median(0)),
    [`${count} waiting`]: row(after, median(1)),
  })
  for (const folder of [empty, full]) rmSync(folder, { recursive: true })
}

if (process.argv[2] === 'start') {
  const { server, client } = await start(process.argv[3])
  await client.ask('/echo/a', null, { spawn: true })
  console.log(performance.now())
  await server.stop()
} else {
  await compare(Number(process.argv[2] ?? 100_000))
}

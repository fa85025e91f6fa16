// What `agents check` takes over waiting wakes: node bench/check.js [count] [postgres]
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { createAgentsClient } from 'wakelog'
import { forEach } from './support/load.js'
import {
  command,
  end,
  launch,
  newFolder,
  startPostgres,
  startWakelog,
} from './support/processes.js'

const count = Number(process.argv[2] ?? 10_000)

const deployed = ['reserve', 'charge']
const changes = {
  'the same code': deployed,
  'a step renamed': ['reserve', 'pay'],
  'a step added': ['reserve', 'audit', 'charge'],
}

/** Each step has a function of its own, and a renamed step keeps its function. */
function writeConfig(steps) {
  const work = { reserve: 'seat', audit: 'entry', charge: 'receipt', pay: 'receipt' }
  const file = join(newFolder(), 'agents.config.ts')
  const source = `import { defineEntity } from 'wakelog'
defineEntity('order', {
  state: { rows: {} },
  async handler(ctx) {
    ${steps.map((name) => `await ctx.step('${name}', () => '${work[name]}')`).join('\n')}
    ctx.state.rows.upsert({ key: 'status', value: 'charged' })
    return ctx.request('approval', { order: ctx.entityUrl })
  },
})`
  writeFileSync(file, source)
  return file
}

/** The most memory that a process and its children have held, in MB by process id. Only Linux says. */
function notePeaks(pid, peaks) {
  try {
    const [, kB] = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))
    peaks.set(pid, kB / 1024)
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')
    for (const child of children.match(/\d+/g) ?? []) notePeaks(child, peaks)
  } catch {
    // It has ended, and the last reading stands.
  }
}

async function measure(url, steps) {
  const args = [command, 'check', writeConfig(steps), '--json', '--url', url]
  const start = performance.now()
  const child = launch(process.execPath, args)
  const peaks = new Map()
  const sampling = setInterval(() => notePeaks(child.pid, peaks), 50)
  const [output] = await Promise.all([text(child.stdout), once(child, 'exit')])
  const seconds = (performance.now() - start) / 1000
  clearInterval(sampling)

  const { total, groups } = JSON.parse(output)
  if (total !== count) throw new Error(`${total} wakes were checked, not ${count}`)
  return {
    seconds: Number(seconds.toFixed(1)),
    'peak memory, MB':
      peaks.size > 0 ? Math.round([...peaks.values()].reduce((a, b) => a + b)) : NaN,
    verdict: groups.map((group) => `${group.count} ${group.outcome}`).join(', '),
  }
}

const postgres = process.argv[3] === 'postgres' ? await startPostgres() : undefined
const flags = postgres ? ['--database-url', postgres.url] : []
const { url, child: server } = await startWakelog({ config: writeConfig(deployed), flags })
await forEach(url, count, ({ call }, id) => call('PUT', `/v1/entities/order/${id}`, '{}'))
const client = createAgentsClient({ baseUrl: url })
while ((await client.list({ status: 'running', limit: 1 })).entities.length > 0) await sleep(500)

const rows = {}
for (const [name, steps] of Object.entries(changes)) rows[name] = await measure(url, steps)
console.table(rows)
await end(server)
await postgres?.remove()

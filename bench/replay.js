// What long wakes cost: node bench/replay.js [steps]
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createAgentsClient, createEntityRegistry } from 'wakelog'
import { createAgentsServer } from 'wakelog/server'
import { createTestRuntime } from 'wakelog/testing'

const REPLAYS = 5

async function cpuMs(work) {
  const before = process.cpuUsage()
  await work()
  const { user, system } = process.cpuUsage(before)
  return Math.round((user + system) / 1000)
}

/** Each step follows a state write. The wake then asks again and again, with a restart between. */
async function replay(steps, { deploys }) {
  const registry = createEntityRegistry().define('long', {
    state: { rows: {} },
    async handler(ctx) {
      for (let step = 0; step < steps; step++) {
        ctx.state.rows.upsert({ key: 'progress', step })
        await ctx.step('work', () => step)
      }
      for (;;) await ctx.request('input')
    },
  })
  const dataDir = mkdtempSync(join(tmpdir(), 'wakelog-bench-'))
  const times = []

  for (let round = 0; round <= REPLAYS; round++) {
    const build = deploys ? `build-${round}` : 'build'
    const server = createAgentsServer({ registry, dataDir, port: 0, builtins: false, build })
    const client = createAgentsClient({ baseUrl: await server.start() })
    async function untilAsked() {
      for await (const { events } of client.events('/long/a', { offset: 'now' })) {
        if (events.some(({ type, value }) => type === 'request' && value.status === 'open')) return
      }
    }

    if (round === 0) {
      await client.spawn('/long/a')
      await untilAsked()
    } else {
      const [{ id }] = await client.requests()
      const asked = untilAsked()
      await client.get('/long/a')
      times.push(await cpuMs(() => Promise.all([asked, client.answer(id, { result: null })])))
    }
    await server.stop()
  }
  rmSync(dataDir, { recursive: true })
  return times.sort((a, b) => a - b)
}

/** A step and an hour's delay in each round, on the test runtime's clock, as a server would run it. */
async function loop(rounds) {
  const registry = createEntityRegistry().define('loop', {
    async handler(ctx) {
      for (let round = 0; round < rounds; round++) {
        await ctx.step('poll', () => round)
        await ctx.delay('1h')
      }
    },
  })
  const runtime = createTestRuntime(registry, { replay: false })
  await runtime.spawn('/loop/a')
  const time = await cpuMs(() => runtime.advance(`${rounds}h`))
  if ((await runtime.get('/loop/a')).status !== 'idle') throw new Error('The loop has not ended.')
  await runtime.stop()
  return time
}

/** New code has a write in each round of a loop that the wake is past. */
async function addedWrites(rounds) {
  const registryOf = (adds) =>
    createEntityRegistry().define('loop', {
      state: { rows: {} },
      async handler(ctx) {
        for (let round = 0; round < rounds; round++) {
          ctx.state.rows.upsert({ key: 'progress', round })
          if (adds) ctx.state.rows.upsert({ key: `round-${round}` })
          await ctx.step('work', () => round)
        }
        await ctx.delay('1h')
      },
    })
  const logger = { info() {}, warn() {}, error() {} }
  const runtime = createTestRuntime(registryOf(false), { replay: false, logger })
  await runtime.spawn('/loop/a')
  await runtime.settle()
  await runtime.restart({ registry: registryOf(true) })
  const time = await cpuMs(() => runtime.advance('1h'))
  const { rows } = await runtime.state('/loop/a', ['rows'])
  if (rows.length !== rounds + 1) throw new Error('The added writes were not made.')
  await runtime.stop()
  return time
}

const steps = Number(process.argv[2] ?? 10_000)
for (const deploys of [false, true]) {
  const times = await replay(steps, { deploys })
  const when = deploys ? 'after a deploy' : 'after a restart'
  console.log(`One replay of ${steps} steps ${when}, ms of CPU: ${times.join(', ')}`)
}
for (const rounds of [400, 2000, 4000]) {
  console.log(`A loop of ${rounds} rounds, ms of CPU in all: ${await loop(rounds)}`)
  console.log(`  its replay with a write added to each: ${await addedWrites(rounds)}`)
}

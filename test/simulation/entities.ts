/** The entity types. They are written as a user would, and leave marks for the audit to read. */
import { db } from '../../protocol/api/sources.js'
import { createEntityRegistry } from '../../runtime/authoring/registry.js'
import { troubleStep } from './faults.js'
import { defineJob } from './jobs/handler.js'
import { AWAITED } from './programs.js'
import { defineTreeTypes } from './trees/types.js'

export const NARROW = 1
export const TICK_MS = 300
export const TICKS = 8
export const BOARD = 'board'
const board = { rows: {} }

/** Marks are numbered from the state, so a handler that ran on stale state leaves a gap or a twin. */
function mark(ctx, key, value = null) {
  const number = ctx.state.marks.toArray.length
  ctx.state.marks.upsert({ key, number, value })
}

const codeOf = (error) => ({ error: error.code })

export function defineEntities(simulation, build) {
  const { world, watch, permits } = simulation
  /** `name` is an act's, which begins with that of its message. */
  const limited = (ctx, name, limit, work) =>
    permits.during(ctx, name.replace(/\.\d+$/, ''), limit, work)

  function step(ctx, { name, ms }) {
    const limit = permits.limitOf(name)
    async function work(idempotencyKey) {
      const result = watch.stepStarts(ctx.entityUrl, name, idempotencyKey)
      troubleStep(simulation, ctx.entityUrl, ms)
      // A second run is slow, so that the first may come back while it is still going.
      if (!result.endsWith('#1')) await world.sleep(500)
      else if (ms > 0) await world.sleep(ms)
      return result
    }
    const code = ({ idempotencyKey }) => limited(ctx, name, limit, () => work(idempotencyKey))
    return ctx.step(name, code, { limit })
  }

  const spawn = (ctx, { name, program }) =>
    ctx.spawn('child', name, {}, { initialMessage: program, wake: 'runFinished' })

  const acts = {
    note() {},
    dawdle: () => world.sleep(world.pick([0, 30, world.between(1, 300)])),
    step,
    both: async (ctx, act) => (await Promise.all([step(ctx, act), ctx.delay(act.ms / 2)]))[0],
    delay: (ctx, { ms }) => ctx.delay(ms),
    schedule: (ctx, { name, ms }) => ctx.schedule(name, { after: ms }),
    send: (ctx, { target, program, ms }) => ctx.send(target, program, { afterMs: ms }),
    ask: (ctx, { target, program }) => ctx.ask(target, program).catch(codeOf),
    spawn: async (ctx, act) => void (await spawn(ctx, act)),
    join: async (ctx, act) => (await spawn(ctx, act)).text().catch(codeOf),

    request: (ctx, { name, ms, isLate, mayExpire }) =>
      ctx.request('input', { name, isLate }, mayExpire ? { timeout: ms + 1 } : {}).catch(codeOf),

    async add(ctx) {
      const { rows } = await ctx.observe(db(BOARD, board))
      rows.update('total', (row) => void row.value++)
    },

    async agent(ctx, act) {
      const tools = [tool(ctx, act)]
      const config = { systemPrompt: 'Pay.', model: 'simulated', provider: model(ctx, act), tools }
      const limit = permits.limitOf(act.name, 'model')
      // Without a window, the list of them is loaded, which takes real time.
      const profile = { contextWindow: 128_000 }
      return (await ctx.useAgent({ ...config, profile, limit }).run(act.name)).status
    },

    throw() {
      throw new Error('As the program says')
    },
  }

  const tool = (ctx, { name, ms }) => ({
    name: 'pay',
    description: 'Must not happen twice.',
    parameters: { type: 'object' },
    limit: permits.limitOf(name),
    async execute(id) {
      watch.toolStarts(id)
      await limited(ctx, name, permits.limitOf(name), () => world.sleep(ms))
      return 'Paid.'
    },
  })

  const model = (ctx, { name, ms }) => ({
    async *stream({ messages }) {
      const isFirst = messages.at(-1).role === 'user'
      watch.modelIsShown(ctx.entityUrl, `${name} ${isFirst ? 'calls' : 'answers'}`, messages)
      yield { type: 'text', text: 'One ' }
      await limited(ctx, name, permits.limitOf(name, 'model'), () => world.sleep(ms % 100))
      yield { type: 'text', text: 'moment.' }
      const id = `call_${name.replaceAll('.', '_')}`
      if (isFirst) yield { type: 'tool_call', id, name: 'pay', arguments: '{}' }
      yield { type: 'finish', reason: isFirst ? 'tool_calls' : 'stop' }
    },
  })

  const actor = {
    state: { marks: {} },
    async handler(ctx, { type, payload }) {
      if (type !== 'message_received') return
      world.note(world.party.name, `runs ${payload.name} on ${ctx.entityUrl}`)
      world.count('handler calls')
      for (const act of payload.acts) {
        mark(ctx, act.name)
        const result = await acts[act.kind](ctx, act)
        if (AWAITED.includes(act.kind)) mark(ctx, `${act.name} done`, result)
      }
      return `${payload.name} at ${ctx.state.marks.toArray.length}`
    },
  }

  const registry = createEntityRegistry()
  registry.define('actor', { ...actor, limit: permits.wakeLimit })
  registry.define('child', { ...actor, limit: permits.wakeLimit })
  registry.define('narrow', {
    ...actor,
    concurrency: NARROW,
    retry: { maxAttempts: 2, backoff: 50 },
  })
  registry.define('scrap', { handler() {} })
  defineTreeTypes(registry, simulation)
  registry.define('sink', { handler() {} })
  registry.define('job', defineJob(simulation, build))

  registry.define('keeper', {
    state: { ticks: {} },
    async handler(ctx, { type, payload }) {
      if (type === 'message_received') {
        ctx.mkdb(BOARD, board).rows.insert({ key: 'total', value: 0 })
        await ctx.observe(db(BOARD, board), { wake: { on: 'change', ops: ['update'] } })
        ctx.schedule('tick', { every: TICK_MS })
      } else if (payload?.schedule) {
        const value = (ctx.state.ticks.get('n')?.value ?? 0) + payload.schedule.missed + 1
        ctx.state.ticks.upsert({ key: 'n', value })
        if (value >= TICKS) ctx.unschedule('tick')
      }
    },
  })
  return registry
}

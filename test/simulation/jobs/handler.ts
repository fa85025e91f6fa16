/** The type `job`, which carries out its build's code as a user's handler would. */
import { troubleStep } from '../faults.js'

/** A step with a source that no other has, and one with the source that all share. */
const ownSource = (id, run) => new Function('run', `return (step) => run(step, '${id}')`)(run)
const sharedSource = (_id, run) => (step) => run(step)

const STAMPS = {
  time: () => Date.now(),
  chance: () => Math.random(),
  noise: () => Math.random().toString(36),
}
const stamp = ({ stamps }) => STAMPS[stamps]?.() ?? 0

export function defineJob(simulation, build) {
  const { world, deploys, jobs, permits } = simulation

  /** Its length differs in each execution, and may pass what a replay waits before it gives up. */
  function plainAwait() {
    const { pick, between, chance } = world
    if (chance(0.3)) return pick([undefined, Promise.resolve()])
    if (!chance(0.15)) return jobs.sleep(pick([between(1, 20), between(20, 600)]))
    world.count('long plain awaits')
    return jobs.sleep(between(3000, 6000))
  }

  function step(ctx, act, run) {
    const limit = permits.limitOf(act.id, build)
    const work = async (idempotencyKey) => {
      const result = run.stepStarts(act, idempotencyKey)
      if (world.chance(0.3)) troubleStep(simulation, ctx.entityUrl, act.ms)
      if (act.ms > 0) await world.sleep(act.ms)
      if (act.writes) ctx.state.rows.upsert({ key: result.split('#')[0] })
      return result
    }
    const { name } = jobs.byUrl.get(ctx.entityUrl)
    const code = ({ idempotencyKey }) =>
      permits.during(ctx, name, limit, () => work(idempotencyKey))
    return ctx.step(act.name, (act.isWrapped ? sharedSource : ownSource)(act.id, code), { limit })
  }

  /** Those that give no promise are not awaited, so that nothing comes between them. */
  const acts = {
    plain: plainAwait,
    all: (ctx, { branches }, run) => Promise.all(branches.map((each) => perform(ctx, each, run))),
    send: (ctx, act) => void ctx.send(act.target, { name: act.id, at: stamp(act) }),
    upsert: (ctx, act) => ctx.state.rows.upsert({ key: act.id, at: stamp(act) }),
    insert: (ctx, act) => ctx.state.rows.insert({ key: act.id, at: stamp(act) }),
    count: ({ state: { rows } }) =>
      rows.upsert({ key: 'count', value: (rows.get('count')?.value ?? 0) + 1 }),
    update({ state: { rows } }) {
      if (rows.has('update')) rows.update('update', (row) => void row.value++)
      else rows.upsert({ key: 'update', value: 1 })
    },
    delay: (ctx, { ms }) => ctx.delay(ms),
    step: async (ctx, act, run) => run.stepGives(act, await step(ctx, act, run)),

    async request(ctx, act, run) {
      const { asks, name, isLate } = act
      // A strict replay pauses for a question with another time in it.
      const at = deploys.isStrict ? 0 : stamp(act)
      run.isAnswered(name, await ctx.request(asks, { name, isLate, at }))
    },

    async race(ctx, act, run) {
      const timer = jobs.sleep(act.ms + 1).then(() => run.timerFires(act))
      await Promise.race([ctx.request('race', { name: act.id, isLate: true }), timer])
      await step(ctx, { ...act, ms: 0 }, run)
    },

    values(ctx, { id }, run) {
      const row = { key: id, now: ctx.now(), random: ctx.random(), uuid: ctx.uuid() }
      run.takes(row)
      ctx.state.rows.upsert(row)
    },

    cleanup(ctx, { id, ms }, run) {
      const withdraw = ctx.onCancel(async () => {
        await world.sleep(ms % 300)
        if (ms % 2 === 0) await ctx.step('undo', () => world.sleep(ms % 300))
        ctx.state.rows.upsert({ key: `${id} undone` })
      })
      run.withdrawals.set(id, withdraw)
      ctx.state.rows.upsert({ key: id })
    },

    withdraw(ctx, { id }, run) {
      run.withdraw(id)
      ctx.state.rows.upsert({ key: `${id} withdrawn` })
    },
  }

  async function perform(ctx, list, run) {
    const patches = new Map()
    const isPatched = (id) => patches.get(id) ?? patches.set(id, ctx.patched(id)).get(id)
    for (const act of list) {
      if (act.since || act.until) world.count('patches met')
      if ((act.since && !isPatched(act.since)) || (act.until && isPatched(act.until))) continue
      run.note(`${act.kind} ${act.id}`)
      const pending = acts[act.kind](ctx, act, run)
      if (pending) await pending
    }
  }

  const version = deploys.versionOf(build)
  const state = { rows: {}, shapes: {} }
  const hasPrevious = version > 1 && deploys.keepsPrevious
  return {
    state,
    version,
    strictReplay: deploys.isStrict,
    previous: hasPrevious
      ? { 1: { state, handler: defineJob(simulation, deploys.raisesAt - 1).handler } }
      : undefined,
    migrate(ctx) {
      world.count('migrations')
      ctx.state.shapes.upsert({ key: 'shape', version })
    },
    async handler(ctx, { payload }) {
      if (payload.name === 'open') return ctx.state.shapes.upsert({ key: 'shape', version })
      if (payload.name === 'next') return ctx.state.rows.upsert({ key: 'next' })
      const run = jobs.byUrl.get(ctx.entityUrl).begin(build)
      run.meetsShape(ctx.state.shapes.get('shape')?.version ?? version)
      await perform(ctx, run.acts, run)
      return run.mixUp
    },
  }
}

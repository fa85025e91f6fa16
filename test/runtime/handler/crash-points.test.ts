import fc from 'fast-check'
import { expect, test } from 'vitest'
import { db } from 'wakelog'
import { openSqliteStore } from '../../../runtime/store/sqlite/sqlite-store.js'
import { testRuntimeOn } from '../../../runtime/testing/test-runtime.js'
import { count, never, registryOf } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'
import { interceptedStore } from '../../support/stores.js'

const leaves = [
  'write',
  'send',
  'later',
  'shared',
  'schedule',
  'step',
  'failing',
  'delay',
  'ask',
  'request',
  'child',
  'notify',
]

const { program } = fc.letrec((tie) => ({
  program: fc.array(tie('call'), { minLength: 1, maxLength: 4 }),
  call: fc.oneof(
    { maxDepth: 2 },
    { weight: 4, arbitrary: fc.constantFrom(...leaves) },
    fc.record({ inside: tie('program') }),
    fc.record({ together: fc.tuple(tie('program'), tie('program')) }),
  ),
}))

/** These come before the random programs, so that even a short run makes every kind of call. */
const examples = [
  ['write', 'send', 'later'],
  ['shared', 'schedule', 'failing'],
  [{ inside: ['step', 'delay'] }],
  [{ together: [['ask'], ['request']] }],
  ['child', 'notify'],
].map((calls) => [calls])

const board = { rows: {} }
const increment = (rows) => rows.update('n', (row) => row.value++)

/** Every call adds to counts, so one that is lost or made twice shows in the end. */
async function interpret(ctx, calls, path, world) {
  const results = []
  for (const [index, call] of calls.entries()) {
    const here = `${path}.${index}`
    count(ctx, here)
    if (call.inside)
      results.push(await ctx.step('inside', () => interpret(ctx, call.inside, here, world)))
    else if (call.together)
      results.push(
        await Promise.all(
          call.together.map((branch, side) => interpret(ctx, branch, `${here}-${side}`, world)),
        ),
      )
    else results.push((await actions[call](ctx, here, world)) ?? null)
  }
  return results
}

const actions = {
  write: (ctx) => increment(ctx.state.rows),
  send: (ctx, here) => ctx.send('/sink/a', here),
  later: (ctx, here) => ctx.send('/sink/a', here, { afterMs: 500 }),
  shared: async (ctx) => increment((await ctx.observe(db('board', board))).rows),
  schedule: (ctx, here) => ctx.schedule(here, { after: '1h' }),
  step: (ctx, here, world) =>
    ctx.step('step', () => (world.ran(here), increment(ctx.state.rows), here)),
  failing: (ctx) =>
    ctx
      .step('failing', () => (increment(ctx.state.rows), Promise.reject(new Error('No'))))
      .catch((error) => error.message),
  delay: (ctx) => ctx.delay('1s'),
  ask: (ctx, here) => ctx.ask('/sink/a', here),
  request: (ctx, here) => ctx.request('input', here),
  child: async (ctx, here) =>
    (await ctx.spawn('sink', String(Math.random()), {}, { initialMessage: here })).text(),
  notify: async (ctx, here) =>
    void (await ctx.spawn(
      'sink',
      String(Math.random()),
      {},
      { initialMessage: here, wake: 'runFinished' },
    )),
}

/** Runs a program, crashing just before or just after the numbered commit. */
async function run(calls, crash?) {
  const disk = openSqliteStore()
  const finished = new Set()
  const repeated = []
  const world = { ran: (here) => finished.has(here) && repeated.push(here) }
  const registry = registryOf({
    sink: (ctx, here) => `${here} ${count(ctx, here)}`,
    seed: (ctx) => ctx.mkdb('board', board).rows.insert({ key: 'n', value: 0 }),
    main: {
      state: { rows: {} },
      handler(ctx, wake) {
        if (wake.type === 'wake')
          return void count(
            ctx,
            `woken ${wake.payload.schedule?.id ?? wake.payload.finished_child.response}`,
          )
        ctx.state.rows.insert({ key: 'n', value: 0 })
        return interpret(ctx, calls, 'p', world)
      },
    },
  })

  let commits = -2
  let onCrash
  const crashed = new Promise((resolve) => (onCrash = resolve))
  const store = interceptedStore(async (writes, commit) => {
    const dies = ++commits === crash?.at
    if (!dies || crash.after) {
      await commit()
      const entries = writes.rows.flatMap(
        ({ table, value }) => (table === 'journal' && value?.entries) || [],
      )
      for (const { key, result } of entries)
        if (/step:step#\d+$/.test(key)) finished.add(result?.value)
    }
    // A dead process does nothing more, and its clock stands still.
    return dies ? (onCrash(), never()) : undefined
  }, disk)

  async function drive(runtime, isDead = () => false) {
    const live = async (action) => (await action, isDead() && (await never()))
    await live(runtime.ask('/seed/a', null, { spawn: true, idempotencyKey: 'seed' }))
    await live(runtime.ask('/sink/a', 'start', { spawn: true, idempotencyKey: 'start' }))
    await live(runtime.send('/main/a', null, { spawn: true, idempotencyKey: 'go' }))
    for (let round = 0; round < 100; round++) {
      await live(runtime.advance('2h'))
      const open = await runtime.requests()
      for (const { id, payload } of open) await live(runtime.answer(id, { result: payload }))
      if (open.length === 0) break
    }
    return runtime
  }

  let isDead = false
  const options = { now: 0, replay: false, limits: { lingerMs: crash?.at % 2 ? 0 : 1000 } }
  const first = testRuntimeOn(store, registry, options)
  const survived = await Promise.race([drive(first, () => isDead), crashed])
  isDead = true
  // A stop would wait for the write that never ends. This one only silences the dead engine.
  if (!survived) void first.stop()
  const runtime =
    survived ?? (await drive(testRuntimeOn(disk, registry, { ...options, now: first.clock.now() })))

  const rows = async (url) =>
    (await runtime.state(url, ['rows'])).rows.map(({ key, value }) => `${key}=${value}`).sort()
  const { entities } = await runtime.list()
  const state = {
    outcome: await runtime.outcome('/main/a', 'go', { timeout: 0 }),
    entities: (
      await Promise.all(
        entities.map(async ({ url, type, status }) => `${type} ${status} ${await rows(url)}`),
      )
    ).sort(),
    shared: await runtime.sharedState('board'),
    repeated,
  }
  await runtime.stop()
  return { state, commits }
}

// fast-check prints the seed and the smallest program of a run that fails.
test('a handler that is crashed at every commit in turn ends as one that never was', async () => {
  await fc.assert(
    fc.asyncProperty(program, async (calls) => {
      const { state, commits } = await run(calls)
      expect(state.outcome.status).toBe('completed')
      for (let at = 1; at <= commits; at++) {
        for (const after of [false, true])
          expect((await run(calls, { at, after })).state).toEqual(state)
      }
    }),
    {
      examples,
      numRuns: examples.length + Number(process.env.RUNS ?? sized(0, 25)),
      seed: Number(process.env.SEED ?? 1),
    },
  )
}, 600_000)

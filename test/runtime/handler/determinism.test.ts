import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { startJob } from '../../support/deploys.js'
import {
  count,
  gate,
  onMessage,
  range,
  recordingLogger,
  registryOf,
  startRuntime,
} from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'

const counter = (ctx) => count(ctx)

describe('plain code that is slower on the replay', () => {
  const slowMs = sized(400, 1500)

  /** One branch has its effects behind a plain await. The process dies in the step after both. */
  async function crashAndReplay({ deploys, firstAwait, hasStep, limits = {} }) {
    const [dying, ran] = [gate(), []]
    let isReplay = false
    async function job(ctx) {
      async function branch() {
        if (isReplay || firstAwait) await (isReplay ? sleep(slowMs) : firstAwait())
        ctx.send('/counter/a')
        ctx.state.rows.insert({ key: 'made', value: 1 })
        count(ctx)
        if (hasStep) await ctx.step('a', () => ran.push('a'))
      }
      await Promise.all([branch(), ctx.step('b', () => sleep(30).then(() => ran.push('b')))])
      await ctx.step('last', () => (isReplay ? ran.push('last') : dying.pass()))
    }
    const runtime = startRuntime({ job, counter }, { replay: false, limits })
    await runtime.spawn('/counter/a')
    const id = await runtime.post('/job/a')
    await dying.reached
    isReplay = true
    await runtime.restart(deploys ? { registry: registryOf({ job, counter }) } : {})
    return { runtime, id, ran }
  }

  const awaits = { timer: () => sleep(1), resolved: () => null, none: undefined }
  const cases = [false, true].flatMap((deploys) =>
    ['timer', 'resolved', 'none'].flatMap((first) => [
      { deploys, first, hasStep: true },
      ...(first === 'none' && deploys ? [] : [{ deploys, first, hasStep: false }]),
    ]),
  )

  test.each(cases)('makes each effect once: %j', async ({ first, ...rest }) => {
    const { runtime, id, ran } = await crashAndReplay({ ...rest, firstAwait: awaits[first] })
    expect((await runtime.outcome('/job/a', id)).status).toBe('completed')
    await runtime.settle()
    expect(await runtime.rows('/counter/a')).toEqual([{ key: 'n', value: 1 }])
    expect((await runtime.rows('/job/a')).map(({ value }) => value)).toEqual([1, 1])
    expect(ran.sort()).toEqual([...(rest.hasStep ? ['a'] : []), 'b', 'last'])
    expect(await runtime.rows('/job/a', 'runtimeWarnings')).toEqual([])
  })

  test('after a deploy, makes each effect once though the replay has stopped waiting', async () => {
    const options = { deploys: true, firstAwait: awaits.timer, hasStep: true }
    const { runtime, id, ran } = await crashAndReplay({ ...options, limits: { replayMs: 10 } })
    expect((await runtime.outcome('/job/a', id)).status).toBe('completed')
    await runtime.settle()
    expect(await runtime.rows('/counter/a')).toEqual([{ key: 'n', value: 1 }])
    expect((await runtime.rows('/job/a')).map(({ value }) => value)).toEqual([1, 1])
    expect(ran.sort()).toEqual(['a', 'b', 'last'])
  })
})

test('the same build that makes another call waits, then pauses, and runs nothing', async () => {
  const ran = []
  let name = 'first'
  const job = async (ctx) => (await ctx.step(name, () => ran.push(name)), ctx.request('approval'))
  const runtime = await startJob(job, { limits: { replayMs: 200 } })
  name = 'second'
  await runtime.approve()
  expect((await runtime.paused()).message).toMatch(/step:first#0.*limits\.replayMs/)
  expect(ran).toEqual(['first'])

  name = 'first'
  await runtime.resume('/job/a')
  expect((await runtime.ended()).status).toBe('completed')
})

describe('ctx.now, ctx.random and ctx.uuid', () => {
  test('are the same on every replay, differ between calls and wakes, and add no checkpoint', async () => {
    const seen = new Map()
    let calls = 0
    async function job(ctx, name) {
      calls++
      const values = () => [ctx.now(), ctx.random(), ctx.random(), ctx.uuid(), ctx.uuid()]
      const before = values()
      seen.set(JSON.stringify(before), name)
      await ctx.delay('1h')
      return [before, values(), await ctx.step('inside', values)]
    }
    const runtime = startRuntime({ job }, { now: 5000, replay: false })
    const ids = [await runtime.post('/job/a', 'a'), await runtime.post('/job/b', 'b')]
    await runtime.settle()
    await runtime.restart({ downtime: '2h' })
    const [a, b] = await Promise.all(
      ['a', 'b'].map(async (name, at) => (await runtime.outcome(`/job/${name}`, ids[at])).result),
    )

    expect([[...seen.values()].sort(), calls]).toEqual([['a', 'b'], 4])
    expect(a.map(([now]) => now)).toEqual([5000, 7_205_000, 7_205_000])
    const drawn = [...a, ...b].flatMap((values) => values.slice(1))
    expect(new Set(drawn).size).toBe(24)
    for (const value of drawn.filter((each) => typeof each === 'string'))
      expect(value).toMatch(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/)
  })

  test('are the same for a step that a crash cuts off before any checkpoint', async () => {
    const [running, seen] = [gate(), []]
    function job(ctx) {
      const values = [ctx.now(), ctx.uuid()]
      return ctx.step('pay', () => (seen.push(values) === 1 ? running.pass() : 'paid'))
    }
    const runtime = startRuntime({ job })
    const id = await runtime.post('/job/a')
    await running.reached
    await runtime.restart({ downtime: '1d' })
    await runtime.outcome('/job/a', id)
    expect(seen).toEqual([seen[0], seen[0]])
  })

  test('random numbers spread evenly from 0 up to 1', async () => {
    const runtime = startRuntime({ job: (ctx) => range(2000).map(() => ctx.random()) })
    const tenths = Array(10).fill(0)
    for (const value of (await runtime.call('/job/a')).result) tenths[Math.floor(value * 10)]++
    expect(tenths).toHaveLength(10)
    expect(Math.min(...tenths)).toBeGreaterThan(120)
  })
})

describe('a replay that differs by chance', () => {
  const randomKey = (id) => async (ctx) => {
    const key = id(ctx)
    ctx.state.rows.insert({ key, value: 'open' })
    await ctx.request('approval')
    await ctx.step('pay', () => {})
    ctx.state.rows.upsert({ key, value: 'paid' })
  }
  const randomAmount = (ctx) => ctx.request('approval', { amount: Math.random(), to: 'ada' })

  test('is warned of once, with the effect and the cure', async () => {
    const logger = recordingLogger()
    const runtime = await startJob(
      randomKey(() => randomUUID()),
      { logger },
    )
    const [{ key }] = await runtime.rows('/job/a')
    await runtime.approve()

    expect((await runtime.ended()).status).toBe('completed')
    const events = (await runtime.log('/job/a')).filter(({ type }) => type === 'wakelog:warning')
    expect(events).toHaveLength(1)
    expect(events[0].value.message).toContain(`write "${key}" in rows`)
    expect(events[0].value.message).toContain('ctx.now(), ctx.random() and ctx.uuid()')
    expect(logger.lines.filter(({ code }) => code === 'REPLAY_DIFFERS')).toHaveLength(1)
  })

  test('is printed by the test runtime, and names the field of a request', async () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    onTestFinished(() => warn.mockRestore())
    const runtime = await startJob(randomAmount)
    await runtime.approve()
    expect((await runtime.ended()).result).toEqual({ approved: true })
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/payload\.amount was 0\.\d+, and is/)]])
  })

  test.each([
    ['a key', randomKey(() => randomUUID())],
    ['a request', randomAmount],
    ['a target', (ctx) => (ctx.send(`/job/${randomUUID()}`), ctx.request('approval'))],
  ])('in %s pauses a strict entity', async (_, handle) => {
    const runtime = await startJob(handle, { strictReplay: true, logger: recordingLogger() })
    const rows = await runtime.rows('/job/a')
    await runtime.approve()
    expect(await runtime.paused()).toMatchObject({
      code: 'REPLAY_DIVERGED',
      message: expect.stringContaining('ctx.uuid()'),
    })
    expect(await runtime.rows('/job/a')).toEqual(rows)
  })

  test('does not happen with ctx.uuid, nor with other values under the same keys', async () => {
    let calls = 0
    async function job(ctx) {
      for (const round of range(3)) {
        ctx.state.rows.upsert({ key: 'seen', value: calls++ % 2 })
        ctx.send('/counter/a', { round, odd: calls % 3 === 0 })
        await ctx.step('work', () => {})
      }
      await ctx.ask('/counter/a', { at: performance.now() })
      await randomKey(() => ctx.uuid())(ctx)
    }
    const runtime = startRuntime({ job: onMessage(job, { strictReplay: true }), counter })
    await runtime.spawn('/counter/a')
    const id = await runtime.post('/job/a')
    await runtime.settle()
    await runtime.answer((await runtime.requests())[0].id, { approved: true })

    expect((await runtime.outcome('/job/a', id)).status).toBe('completed')
    expect(await runtime.rows('/job/a')).toMatchObject([{ key: 'seen' }, { value: 'paid' }])
    expect(await runtime.rows('/counter/a')).toEqual([{ key: 'n', value: 4 }])
  })

  test('a definition that is not strict overrides the config', async () => {
    const job = onMessage(randomAmount, { strictReplay: false })
    const runtime = await startJob(job, { strictReplay: true, logger: recordingLogger() })
    await runtime.approve()
    expect((await runtime.ended()).status).toBe('completed')
  })
})

test('questions of branches that change places in plain code keep their own answers', async () => {
  let pauses = [0, 30]
  const ask = async (ctx, name, at) => (await sleep(pauses[at]), ctx.request('input', name))
  const job = (ctx) => Promise.all(['a', 'b'].map((name, at) => ask(ctx, name, at)))
  const runtime = await startJob(job, { replay: false })
  await expect.poll(() => runtime.requests()).toHaveLength(2)
  await runtime.settle()
  pauses = [30, 0]
  await runtime.restart()
  for (const { id, payload } of await runtime.requests())
    await runtime.answer(id, { result: `for ${payload}` })
  expect((await runtime.ended()).result).toEqual(['for a', 'for b'])
})

test('a long loop is not replayed for each of its rounds', async () => {
  const rounds = sized(200, 2000)
  let [replayed, ran] = [0, 0]
  async function job(ctx) {
    for (let round = 0; round < rounds; round++, replayed++) {
      await ctx.step('poll', () => ran++)
      await ctx.delay('1h')
    }
  }
  const runtime = await startJob(job)
  await runtime.advance(`${rounds}h`)
  // In a worker, a wake is at rest before its next timer is set.
  while ((await runtime.peek('/job/a', runtime.id)).status !== 'completed')
    await runtime.advance('1h')
  expect(ran).toBe(rounds)
  expect(replayed).toBeLessThan(2000 + 4 * rounds)
}, 600_000)

import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import {
  count,
  gate,
  never,
  onMessage,
  range,
  registryOf,
  startRuntime,
} from '../../support/runtimes.js'

describe.each([true, false])('with replay at every checkpoint: %s', (replay) => {
  const start = (types, options?) => startRuntime(types, { replay, ...options })

  test('steps run once, and the effects between them commit once', async () => {
    const ran = []
    const firsts = new Set()
    const runtime = start({
      counter: (ctx) => count(ctx),
      async job(ctx) {
        for (const index of range(3)) {
          firsts.add(ctx.firstWake)
          count(ctx)
          ctx.send('/counter/a')
          await ctx.step('same name', () => ran.push(index))
        }
        return count(ctx)
      },
    })
    await runtime.spawn('/counter/a')

    expect((await runtime.call('/job/a')).result).toBe(4)
    await runtime.settle()
    expect([ran, [...firsts]]).toEqual([[0, 1, 2], [true]])
    expect(await runtime.rows('/counter/a')).toEqual([{ key: 'n', value: 3 }])
  })

  test('a throw rolls back to the last checkpoint, and a failed step takes back its own effects', async () => {
    const runtime = start({
      async job(ctx) {
        count(ctx, 'before')
        await ctx
          .step('fails', () => (count(ctx, 'inside'), Promise.reject(new Error('No'))))
          .catch(() => {})
        count(ctx, 'after')
        throw new Error('No again')
      },
    })
    expect((await runtime.call('/job/a')).status).toBe('failed')
    expect(await runtime.rows('/job/a')).toEqual([{ key: 'before', value: 1 }])
  })

  test("a step's result and its error look the same on the first run and on a replay", async () => {
    const runtime = start({
      async job(ctx) {
        const date = await ctx.step('date', () => new Date(0))
        const nothing = await ctx.step('nothing', () => {})
        const failure = Object.assign(new TypeError('Declined'), { status: 402 })
        const { name, message, status } = await ctx
          .step('fails', () => Promise.reject(failure))
          .catch((error) => error)
        return [typeof date, typeof nothing, name, message, status]
      },
    })
    expect((await runtime.call('/job/a')).result).toEqual([
      'string',
      'undefined',
      'TypeError',
      'Declined',
      402,
    ])
  })

  test('steps side by side lose no update of the same row', async () => {
    const runtime = start({
      async job(ctx) {
        ctx.state.rows.insert({ key: 'n', value: 0 })
        const add = async (index) => {
          ctx.state.rows.update('n', (row) => row.value++)
          await sleep(index % 3)
        }
        await Promise.all(range(20).map((index) => ctx.step('add', () => add(index))))
        return ctx.state.rows.get('n').value
      },
    })
    expect((await runtime.call('/job/a')).result).toBe(20)
  })

  test('a delay never ends early, holds no slot, and queues later messages behind it', async () => {
    const types = { job: async (ctx, wait) => (await ctx.delay(wait), count(ctx)) }
    const runtime = start(types, { limits: { handlers: 1 } })
    const first = await runtime.post('/job/a', '1h')
    const second = await runtime.post('/job/a', 0)
    expect((await runtime.call('/job/b', 0)).result).toBe(1)

    await runtime.advance(3_599_999)
    expect(await runtime.get('/job/a')).toMatchObject({ status: 'waiting', queued: 1 })
    expect((await runtime.peek('/job/a', first)).status).toBe('waiting')
    await runtime.advance(1)
    expect([
      (await runtime.peek('/job/a', first)).result,
      (await runtime.peek('/job/a', second)).result,
    ]).toEqual([1, 2])
  })

  test('a step can wait, and is entered again without repeating the steps inside it', async () => {
    const ran = []
    const runtime = start({
      job: (ctx) =>
        ctx.step('outer', async () => {
          count(ctx)
          await ctx.step('inner', () => ran.push('inner'))
          await ctx.delay('1d')
          return count(ctx)
        }),
    })
    const id = await runtime.post('/job/a')
    await runtime.advance('1d')
    expect([(await runtime.peek('/job/a', id)).result, ran]).toEqual([2, ['inner']])
  })

  test('a step with a retry policy pauses durably, and keeps its idempotency key', async () => {
    const keys = []
    const flaky = ({ idempotencyKey }) =>
      keys.push(idempotencyKey) < 3 ? Promise.reject(new Error('Busy')) : 'done'
    const runtime = start({ job: (ctx) => ctx.step('flaky', flaky, { retry: { maxAttempts: 3 } }) })
    const id = await runtime.post('/job/a')
    await runtime.advance(2999)
    expect(keys).toHaveLength(2)

    await runtime.restart()
    await runtime.advance(1)
    expect((await runtime.peek('/job/a', id)).result).toBe('done')
    expect(new Set(keys).size).toBe(1)
    await runtime.call('/job/a')
    expect(new Set(keys).size).toBe(2)
  })

  test('a retried wake keeps its journal, and runs again only what failed', async () => {
    const ran = []
    const step = (ctx, name, fails) =>
      ctx.step(name, () => (ran.push(name), fails() ? Promise.reject(new Error(name)) : name))
    const handle = async (ctx) => {
      count(ctx)
      const card = await step(ctx, 'first card', () => true).catch(() =>
        step(ctx, 'second card', () => false),
      )
      count(ctx)
      await step(ctx, 'ship', () => ran.length < 5)
      return [card, count(ctx)]
    }
    const runtime = start({ job: onMessage(handle, { retry: { maxAttempts: 3, backoff: '5s' } }) })
    const id = await runtime.post('/job/a')
    await runtime.advance('10s')

    expect((await runtime.peek('/job/a', id)).result).toEqual(['second card', 3])
    expect(ran).toEqual(['first card', 'second card', 'ship', 'ship', 'ship'])
    expect(await runtime.rows('/job/a', 'errors')).toHaveLength(2)
  })

  test('a wake that keeps throwing fails after its attempts, and the next is handled', async () => {
    let attempts = 0
    const handle = (ctx, fails) => (
      count(ctx),
      fails ? Promise.reject(new Error(`Attempt ${++attempts}`)) : count(ctx)
    )
    const runtime = start({ job: onMessage(handle, { retry: { maxAttempts: 3, backoff: 0 } }) })
    const outcomes = [runtime.call('/job/a', true), runtime.call('/job/a', false)]

    expect(await Promise.all(outcomes)).toMatchObject([
      { error: { message: 'Attempt 3' } },
      { result: 2 },
    ])
  })

  test('a wait that loses a race is dropped, and a step that nobody awaits still ends first', async () => {
    const runtime = start({
      async job(ctx) {
        void ctx.step('forgotten', async () => (await sleep(5), count(ctx)))
        return Promise.race([ctx.delay('1h'), ctx.step('quick', () => 'quick')])
      },
    })
    expect((await runtime.call('/job/a')).result).toBe('quick')
    expect(await runtime.rows('/job/a')).toEqual([{ key: 'n', value: 1 }])
    await runtime.advance('2h')
    expect((await runtime.get('/job/a')).status).toBe('idle')
  })
})

test("a step's checkpoint does not commit the effects of one running beside it", async () => {
  const done = gate()
  const runtime = startRuntime({
    job: (ctx) =>
      Promise.all([
        ctx.step('slow', () => (count(ctx, 'slow'), never())),
        ctx.step('quick', () => count(ctx, 'quick')).then(done.pass),
      ]),
  })
  await runtime.post('/job/a')
  await done.reached
  expect(await runtime.rows('/job/a')).toEqual([{ key: 'quick', value: 1 }])
})

test('concurrent calls resolve on a replay in the order in which they were recorded', async () => {
  const runtime = startRuntime({
    async job(ctx) {
      const order = []
      const firstEnded = gate()
      await Promise.all([
        ctx.step('a', firstEnded.pass).then(() => order.push(['a', count(ctx)])),
        ctx.step('b', () => {}).then(() => (order.push(['b', count(ctx)]), firstEnded.open())),
      ])
      await ctx.delay('1s')
      return order
    },
  })
  const id = await runtime.post('/job/a')
  await runtime.advance('1s')
  expect((await runtime.peek('/job/a', id)).result).toEqual([
    ['b', 1],
    ['a', 2],
  ])
})

test('waits that settled while the server was down are taken in by one replay, in their order', async () => {
  let calls = 0
  const runtime = startRuntime(
    {
      job: (ctx) => (
        calls++,
        Promise.race(['3h', '1h', '2h'].map((wait) => ctx.delay(wait).then(() => wait)))
      ),
    },
    { replay: false },
  )
  const id = await runtime.post('/job/a')
  await runtime.settle()
  await runtime.restart({ downtime: '1d' })

  expect([(await runtime.outcome('/job/a', id)).result, calls]).toEqual(['1h', 2])
})

test('effects of slow plain code beside a step are neither lost nor doubled by a replay', async () => {
  const runtime = startRuntime({
    async job(ctx) {
      const written = gate()
      await Promise.all([
        ctx.step('slow', written.pass),
        sleep(20).then(() => (count(ctx), written.open())),
      ])
      return count(ctx)
    },
  })
  expect((await runtime.call('/job/a')).result).toBe(2)
})

test('a handler that goes on waiting is dropped from memory, and one that waits briefly is not', async () => {
  let calls = 0
  const runtime = startRuntime(
    { job: (ctx, wait) => (calls++, ctx.delay(wait)) },
    { replay: false },
  )
  await runtime.post('/job/a', 500)
  await runtime.advance(500)
  expect(calls).toBe(1)

  await runtime.post('/job/a', 5000)
  await runtime.advance(5000)
  expect(calls).toBe(3)
})

test('a handler is not dropped for a wait that it has not begun to await', async () => {
  let calls = 0
  const runtime = startRuntime({
    async job(ctx) {
      const deadline = ctx.delay('1h')
      await sleep(20)
      return [++calls, typeof deadline]
    },
  })
  expect((await runtime.call('/job/a')).result).toEqual([1, 'object'])
})

describe('after a deploy', () => {
  async function deploy(before, after) {
    const ran = []
    const job = (names) => async (ctx) => {
      for (const name of names) await ctx.step(name, () => (ran.push(name), count(ctx, name)))
      await ctx.delay('1h')
      return ctx.state.rows.toArray.map(({ key, value }) => key + value).sort()
    }
    const runtime = startRuntime({ job: job(before) })
    const id = await runtime.post('/job/a')
    await runtime.settle()
    await runtime.restart({ registry: registryOf({ job: job(after) }), downtime: '1h' })
    await runtime.settle()
    return { runtime, ran, outcome: await runtime.peek('/job/a', id) }
  }

  test('a call with no entry simply runs', async () => {
    const { ran, outcome } = await deploy(['a', 'c'], ['a', 'b', 'c'])
    expect([ran, outcome.result]).toEqual([
      ['a', 'c', 'b'],
      ['a1', 'b1', 'c1'],
    ])
  })

  test('calls in another order still get their results', async () => {
    const { ran, outcome } = await deploy(['a', 'b'], ['b', 'a'])
    expect([ran, outcome.result]).toEqual([
      ['a', 'b'],
      ['a1', 'b1'],
    ])
  })

  test('entries that are left over pause the entity, and are named', async () => {
    const { runtime, outcome } = await deploy(['a', 'gone', 'c'], ['a', 'c'])
    expect([(await runtime.get('/job/a')).status, outcome.status]).toEqual(['paused', 'running'])
    expect(await runtime.rows('/job/a', 'errors')).toMatchObject([
      { error_code: 'REPLAY_DIVERGED', message: expect.stringContaining(': /step:gone#0.') },
    ])
  })
})

test('a retry keeps the effects that a throw took back while a step was inside or beside them', async () => {
  const attempts = { inside: 0, beside: 0 }
  const once = (ctx, name) => {
    count(ctx, name)
    if (++attempts[name] === 1) throw new Error('Not yet')
  }
  const handle = async (ctx) => {
    await ctx.step('outer', () => ctx.step('inner', () => {}).then(() => once(ctx, 'inside')))
    const slow = ctx.step('slow', () => sleep(5))
    once(ctx, 'beside')
    await slow
  }
  const runtime = startRuntime({
    job: onMessage(handle, { retry: { maxAttempts: 3, backoff: 0 } }),
  })

  expect((await runtime.call('/job/a')).status).toBe('completed')
  expect(await runtime.rows('/job/a')).toEqual([
    { key: 'inside', value: 1 },
    { key: 'beside', value: 1 },
  ])
})

test.each([
  ['quicker', [50, 0], 0],
  ['slower', [0, 400], 50],
])('plain code beside a step that is %s on the replay writes once', async (_, pauses, stepMs) => {
  const runtime = startRuntime({
    async job(ctx) {
      const step = ctx.step('work', () => sleep(stepMs))
      const pause = pauses.shift()
      if (pause) await sleep(pause)
      count(ctx)
      await step
    },
  })
  await runtime.call('/job/a')
  expect(await runtime.rows('/job/a')).toEqual([{ key: 'n', value: 1 }])
})

test('a step that overruns its timeout fails, and its signal fires', async () => {
  const started = gate()
  let signal
  const hang = (step) => ((signal = step.signal), started.pass())
  const runtime = startRuntime({ job: (ctx) => ctx.step('hung', hang, { timeout: 0 }) })

  expect((await runtime.call('/job/a')).error.code).toBe('TIMEOUT')
  expect(signal.aborted).toBe(true)
})

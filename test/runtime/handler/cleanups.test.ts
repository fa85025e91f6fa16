import { describe, expect, test } from 'vitest'
import { startJob } from '../../support/deploys.js'
import {
  count,
  gate,
  never,
  onMessage,
  recordingLogger,
  startRuntime,
} from '../../support/runtimes.js'

const errorsOf = async (runtime, url = '/job/a') =>
  (await runtime.rows(url, 'errors')).map(({ error_code, message }) => `${error_code} ${message}`)

/** Reserves two things, and waits. A message with a payload is only logged. */
const reserving = (log) => async (ctx, payload) => {
  if (payload) return void log.push(payload)
  for (const name of ['seat', 'meal']) {
    const id = await ctx.step(name, () => (log.push(`reserve ${name}`), `${name}-1`))
    ctx.onCancel(async () => {
      await ctx.step('release', () => log.push(`release ${id}`))
      count(ctx, 'released')
    })
  }
  await ctx.request('approval')
}
const RESERVED = ['reserve seat', 'reserve meal']
const RELEASED = [...RESERVED, 'release meal-1', 'release seat-1']

describe.each([
  ['in memory', { replay: false, limits: { lingerMs: 600_000 } }, false],
  ['out of memory', {}, false],
  ['from before a deploy', {}, true],
])('for a handler that is %s', (_, options, deploys) => {
  async function start(log) {
    const runtime = await startJob(reserving(log), options)
    await expect.poll(() => runtime.requests()).toHaveLength(1)
    if (deploys) await runtime.deploy(reserving(log))
    return runtime
  }

  test('clean-ups run once, last first, before the next message', async () => {
    const log = []
    const runtime = await start(log)
    const next = await runtime.post('/job/a', 'next')
    await runtime.cancel('/job/a')
    expect((await runtime.peek('/job/a', runtime.id)).status).toBe('cancelled')

    await runtime.outcome('/job/a', next)
    expect(log).toEqual([...RELEASED, 'next'])
    expect(await runtime.rows('/job/a')).toEqual([{ key: 'released', value: 2 }])
    expect([await errorsOf(runtime), await runtime.warnings()]).toEqual([[], []])
  })

  test('clean-ups run on a kill, and then the entity stops', async () => {
    const log = []
    const runtime = await start(log)
    await runtime.kill('/job/a')
    await expect(runtime.post('/job/a', 'late')).rejects.toMatchObject({ code: 'ENTITY_STOPPED' })
    await expect.poll(async () => (await runtime.get('/job/a')).status).toBe('stopped')
    expect(log).toEqual(RELEASED)
  })
})

test('none runs if it is withdrawn, or if the wake completes or fails', async () => {
  const log = []
  async function job(ctx, how) {
    const withdraw = ctx.onCancel(() => log.push(how))
    await ctx.step('work', () => {})
    if (how === 'fails') throw new Error('No')
    if (how !== 'withdraws') return
    withdraw()
    await ctx.request('approval')
  }
  const runtime = await startJob(job, { payload: 'withdraws' })
  await expect.poll(() => runtime.requests()).toHaveLength(1)
  await runtime.cancel('/job/a')
  for (const how of ['completes', 'fails']) await runtime.call('/job/a', how)
  await runtime.cancel('/job/a')
  await runtime.settle()
  expect(log).toEqual([])
})

test.each([
  ['a first step', (ctx, hang) => ctx.step('work', hang)],
  ['plain code', (ctx, hang) => ctx.step('work', () => {}).then(hang)],
])('a cancel in %s runs them, starts nothing else, and commits nothing else', async (_, work) => {
  const [working, log] = [gate(), []]
  async function job(ctx, isNext) {
    if (isNext) return
    // The work ends just after the cancel has reached the handler, which in a worker takes a moment.
    ctx.signal.addEventListener('abort', () => setImmediate(working.open))
    ctx.onCancel(() => log.push(`clean up, aborted: ${ctx.signal.aborted}`))
    await work(ctx, () => (count(ctx), working.pass()))
    await ctx.step('later', () => log.push('later'))
  }
  const runtime = startRuntime({ job }, { replay: false })
  await runtime.post('/job/a')
  await working.reached
  await runtime.cancel('/job/a')
  await runtime.call('/job/a', true)
  expect([log, await runtime.rows('/job/a')]).toEqual([['clean up, aborted: false'], []])
})

test('one that a step has withdrawn stays withdrawn on a replay', async () => {
  const log = []
  const runtime = await startJob(async (ctx) => {
    const withdraw = ctx.onCancel(() => log.push('refund'))
    ctx.onCancel(() => log.push('unlock'))
    await ctx.step('ship', withdraw)
    await ctx.request('approval')
  })
  await runtime.cancel('/job/a')
  await runtime.settle()
  expect(log).toEqual(['unlock'])
})

test('one that a catch block has withdrawn counts again in the retry', async () => {
  const log = []
  async function handle(ctx) {
    const withdraw = ctx.onCancel(() => log.push('refund'))
    try {
      await ctx.step('charge', () => (log.push('charge') === 1 ? Promise.reject(new Error()) : 1))
    } catch (error) {
      withdraw()
      await ctx.step('report', () => {})
      throw error
    }
    await ctx.request('approval')
  }
  const runtime = await startJob(onMessage(handle, { retry: { maxAttempts: 2, backoff: '1s' } }))
  await runtime.advance('1s')
  await expect.poll(() => runtime.requests()).toHaveLength(1)
  await runtime.cancel('/job/a')
  await runtime.settle()
  expect(log).toEqual(['charge', 'charge', 'refund'])
})

test('one that throws is recorded and rolled back, and the others run', async () => {
  const runtime = await startJob(async (ctx, isNext) => {
    if (isNext) return
    ctx.onCancel(() => count(ctx, 'first'))
    ctx.onCancel(() => (count(ctx, 'second'), Promise.reject(new Error('The desk is closed'))))
    await ctx.delay('1d')
  })
  await runtime.cancel('/job/a')
  await runtime.call('/job/a', true)
  expect(await runtime.rows('/job/a')).toEqual([{ key: 'first', value: 1 }])
  expect(await runtime.rows('/job/a', 'errors')).toMatchObject([
    { error_code: 'CLEANUP_FAILED', wake_id: runtime.id, message: expect.stringContaining('desk') },
  ])
})

test('they survive a crash and a long downtime, and repeat no step', async () => {
  const [dying, log] = [gate(), []]
  let isBack = false
  const runtime = await startJob(async (ctx, isNext) => {
    if (isNext) return
    ctx.onCancel(async () => {
      await ctx.step('refund', () => log.push('refund'))
      await ctx.step('mail', () => (isBack ? log.push('mail') : dying.pass()))
    })
    ctx.onCancel(() => log.push('unlock'))
    await ctx.delay('30d')
  })
  await runtime.cancel('/job/a')
  await dying.reached
  isBack = true
  await runtime.restart({ downtime: '1d' })
  await runtime.call('/job/a', true)
  expect([log, await errorsOf(runtime)]).toEqual([['unlock', 'refund', 'mail'], []])
})

test.each([
  ['a second cancel', (runtime) => runtime.cancel('/job/a')],
  ['their deadline', (runtime) => runtime.clock.jump('10m')],
])('%s abandons them, and fires their signal', async (_, act) => {
  const cleaning = gate()
  let signal
  const runtime = await startJob(async (ctx, isNext) => {
    if (isNext) return 'next'
    ctx.onCancel(() => ((signal = ctx.signal), cleaning.pass(), never()))
    await ctx.delay('1d')
  })
  await runtime.cancel('/job/a')
  await cleaning.reached
  await act(runtime)
  expect((await runtime.call('/job/a', true)).result).toBe('next')
  expect([signal.aborted, await errorsOf(runtime)]).toEqual([
    true,
    [expect.stringMatching(/^CLEANUP_SKIPPED/)],
  ])
})

test('those that a diverged replay cannot reach are recorded, and the rest run', async () => {
  const log = []
  const job = (name) =>
    onMessage(
      async (ctx, isNext) => {
        if (isNext) return
        ctx.onCancel(() => log.push('first'))
        await ctx.step(name, () => log.push('charge'))
        ctx.onCancel(() => log.push('second'))
        await ctx.request('approval')
      },
      { strictReplay: true },
    )
  const runtime = await startJob(job('charge'))
  await expect.poll(() => runtime.requests()).toHaveLength(1)
  await runtime.deploy(job('pay'))
  await runtime.approve()
  await runtime.paused()

  await runtime.cancel('/job/a')
  await runtime.resume('/job/a')
  await runtime.call('/job/a', true)
  expect([log, await errorsOf(runtime)]).toEqual([
    ['charge', 'first'],
    [
      expect.stringMatching(/^REPLAY_DIVERGED/),
      expect.stringMatching(/^CLEANUP_SKIPPED.*reach a clean-up/),
    ],
  ])
})

test("one in a step that waits runs, and so does a child's when its parent is cancelled", async () => {
  const log = []
  const child = (ctx) =>
    ctx.step('hold', () => (ctx.onCancel(() => log.push('child')), ctx.request('approval')))
  async function job(ctx) {
    ctx.onCancel(() => log.push('parent'))
    await (await ctx.spawn('child', 'a', {}, { initialMessage: 1 })).text()
  }
  const runtime = await startJob(job, { others: { child } })
  await expect.poll(() => runtime.requests()).toHaveLength(1)
  await runtime.cancel('/job/a')
  await expect.poll(() => log.toSorted()).toEqual(['child', 'parent'])
})

describe('across a deploy', () => {
  async function cancelAfter(before, after) {
    const runtime = await startJob(before, { logger: recordingLogger() })
    await expect.poll(async () => (await runtime.get('/job/a')).status).toBe('waiting')
    await runtime.deploy(after)
    await runtime.cancel('/job/a')
    await expect.poll(async () => (await runtime.get('/job/a')).status).toBe('idle')
    return runtime
  }

  test('one that is added ahead does not displace another, though the replay diverges', async () => {
    const log = []
    const job = (isNew) => async (ctx) => {
      if (isNew) ctx.onCancel(() => log.push('unlock'))
      ctx.onCancel(() => log.push('refund'))
      await ctx.step(isNew ? 'pay' : 'charge', () => {})
      await ctx.request('approval')
    }
    const runtime = await cancelAfter(job(false), job(true))
    expect([log, await errorsOf(runtime)]).toEqual([['refund'], []])
  })

  test('one that was withdrawn does not run, though new code now waits before that', async () => {
    const log = []
    const job = (waits) => async (ctx) => {
      const withdraw = ctx.onCancel(() => log.push('refund'))
      ctx.onCancel(() => log.push('unlock'))
      if (waits) await ctx.delay('1m')
      withdraw()
      await ctx.delay('1h')
    }
    await cancelAfter(job(false), job(true))
    expect(log).toEqual(['unlock'])
  })

  test('one that is edited runs', async () => {
    const log = []
    const job = (cleanup) => (ctx) => (ctx.onCancel(cleanup), ctx.request('approval'))
    const runtime = await cancelAfter(
      job(() => log.push('old')),
      job(() => log.push('new')),
    )
    expect([log, await errorsOf(runtime)]).toEqual([['new'], []])
  })

  test('one that was added just before a throw counts in the pause before the retry', async () => {
    const log = []
    async function handle(ctx) {
      await ctx.step('reserve', () => {})
      ctx.onCancel(() => log.push('release'))
      throw new Error('No')
    }
    const job = onMessage(handle, { retry: { maxAttempts: 3, backoff: '1h' } })
    await cancelAfter(job, job)
    expect(log).toEqual(['release'])
  })

  test('they are warned of state of an older shape', async () => {
    const handle = (ctx) => (count(ctx), ctx.onCancel(() => {}), ctx.request('approval'))
    const runtime = await cancelAfter(onMessage(handle), onMessage(handle, { version: 2 }))
    expect(await runtime.warnings()).toEqual([expect.stringContaining('state of version 1')])
  })
})

test('ctx.onCancel refuses what is no function', async () => {
  const runtime = startRuntime({ job: (ctx) => ctx.onCancel('release') })
  expect((await runtime.call('/job/a')).error.message).toContain('takes a function')
})

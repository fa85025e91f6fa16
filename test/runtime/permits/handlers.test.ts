import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createEntityRegistry } from 'wakelog'
import {
  count,
  gate,
  never,
  onMessage,
  range,
  registryOf,
  startRuntime,
} from '../../support/runtimes.js'
import { openTestStore } from '../../support/stores.js'

const ONE = { key: 'k', concurrency: 1 }
const until = (check) => vi.waitFor(check, { interval: 5, timeout: 10_000 })

/** Work that goes on until the test ends it. `started` has the names in the order of their starts. */
function workshop() {
  const gates = new Map()
  const gateOf = (name) => gates.get(name) ?? gates.set(name, gate()).get(name)
  const shop = {
    started: [],
    work: (name) => (shop.started.push(name), gateOf(name).pass()),
    end: (name, value?) => gateOf(name).open(value),
    has: (...names) => until(() => expect(shop.started).toEqual(names)),
  }
  return shop
}

/** Sends a message whose payload is the entity's id, and waits until that is queued for a permit. */
async function queue(runtime, url) {
  const id = await runtime.post(url, url.split('/')[2])
  await until(async () => {
    expect(await runtime.get(url)).toMatchObject({ status: 'waiting', limitedBy: [{}] })
  })
  return id
}

/** A type whose one step notes the seconds at which it starts. */
function timed(limit, { work = () => {}, step = {}, ...options } = {}) {
  const starts = []
  const job = (ctx, payload) =>
    ctx.step('call', () => (starts.push(runtime.clock.now() / 1000), work(payload)), {
      limit,
      ...step,
    })
  const runtime = startRuntime({ job }, { now: 0, ...options })
  const post = async (...ids) => {
    for (const id of ids) await runtime.post(`/job/${id}`, id)
  }
  return { runtime, starts, post }
}

describe('concurrency', () => {
  test('no more steps than it allows run at once, and the rest go in the order that they came', async () => {
    const shop = workshop()
    const limit = { key: 'k', concurrency: 2 }
    const runtime = startRuntime({
      job: (ctx, name) => ctx.step('work', () => shop.work(name), { limit }),
    })
    await runtime.post('/job/a', 'a')
    await shop.has('a')
    await runtime.post('/job/b', 'b')
    await shop.has('a', 'b')
    await queue(runtime, '/job/c')
    const last = await queue(runtime, '/job/d')
    expect((await runtime.get('/job/d')).limitedBy).toEqual([
      { key: 'k', shared: false, since: new Date(runtime.clock.now()).toISOString() },
    ])

    shop.end('b')
    await shop.has('a', 'b', 'c')
    shop.end('c')
    await shop.has('a', 'b', 'c', 'd')
    expect((await runtime.get('/job/d')).limitedBy).toBeUndefined()
    shop.end('d', 'done')
    expect(await runtime.outcome('/job/d', last)).toMatchObject({ result: 'done' })
  })

  test('the priority of a message or a spawn decides which waiter is next', async () => {
    const shop = workshop()
    const runtime = startRuntime({
      job: (ctx, name) => ctx.step('work', () => shop.work(name), { limit: ONE }),
    })
    await runtime.post('/job/holder', 'holder')
    await shop.has('holder')
    await queue(runtime, '/job/free')
    await runtime.post('/job/urgent', 'urgent', { priority: 1 })
    await runtime.spawn('/job/paying', { priority: 2, initialMessage: 'paying' })
    await until(async () => expect(await runtime.queue()).toMatchObject([{ entities: 3 }]))
    for (const name of ['holder', 'free', 'urgent', 'paying']) shop.end(name)
    await shop.has('holder', 'paying', 'urgent', 'free')
  })

  test.each([true, false])(
    'the parallel steps of one wake each run once (replay: %s)',
    async (replay) => {
      let [active, most, runs] = [0, 0, 0]
      const work = async (n) => {
        runs++
        most = Math.max(most, ++active)
        await until(() => expect(most).toBe(3))
        active--
        return n
      }
      const limit = { key: 'k', concurrency: 3 }
      const job = (ctx) =>
        Promise.all(range(10).map((n) => ctx.step('work', () => work(n), { limit })))
      expect((await startRuntime({ job }, { replay }).call('/job/a')).result).toEqual(range(10))
      expect([most, runs]).toEqual([3, 10])
    },
  )

  test('a waiter holds no slot, and the effects before its step are committed once', async () => {
    const shop = workshop()
    const job = async (ctx, name) => {
      count(ctx)
      await ctx.step('work', () => shop.work(name), { limit: ONE })
      return count(ctx)
    }
    const runtime = startRuntime({ job, other: () => 'served' }, { limits: { handlers: 2 } })
    await runtime.post('/job/a', 'a')
    await shop.has('a')
    const id = await queue(runtime, '/job/b')
    await queue(runtime, '/job/c')
    expect((await runtime.call('/other/o')).result).toBe('served')
    for (const name of 'abc') shop.end(name)
    expect(await runtime.outcome('/job/b', id)).toMatchObject({ result: 2 })
  })

  test('a step that outlasts its lease keeps its permit', async () => {
    const shop = workshop()
    const runtime = startRuntime({
      job: (ctx, name) => ctx.step('work', () => shop.work(name), { limit: ONE }),
    })
    await runtime.post('/job/a', 'a')
    await shop.has('a')
    await queue(runtime, '/job/b')
    for (const index of range(8)) {
      runtime.clock.jump('11s')
      await queue(runtime, `/job/later${index}`)
    }
    expect(shop.started).toEqual(['a'])
  })

  test('a step that is not awaited still runs, but not after a throw', async () => {
    const ran = []
    const limit = { key: 'k', rate: '1/1m' }
    const runtime = startRuntime({
      job: (ctx, name) => {
        void ctx.step('work', () => void ran.push(name), { limit })
        if (name === 'throws') throw new Error('No')
      },
    })
    await runtime.call('/job/a', 'a')
    expect((await runtime.call('/job/b', 'throws')).error.message).toBe('No')
    await queue(runtime, '/job/c')
    await runtime.advance('1m')
    expect(ran).toEqual(['a', 'c'])
  })
})

describe.each(['step', 'wake'])('the permit of a %s is freed', (holder) => {
  /** `a` has the one permit, and `b` waits for it. */
  async function contend(after = () => {}, rest = {}) {
    const shop = workshop()
    const handle = async (ctx, name) => {
      const work = async () => {
        if ((await shop.work(name)) === 'throw') throw new Error('No')
      }
      await ctx.step('work', work, holder === 'step' ? { limit: ONE } : {})
      return after(ctx)
    }
    const limit = holder === 'wake' ? () => ONE : undefined
    const runtime = startRuntime({ job: onMessage(handle, { limit, ...rest }) })
    await runtime.post('/job/a', 'a')
    await shop.has('a')
    await queue(runtime, '/job/b')
    return { shop, runtime }
  }

  test.each([
    ['a throw', ({ shop }) => shop.end('a', 'throw')],
    ['a cancel', ({ runtime }) => runtime.cancel('/job/a')],
    ['a kill', ({ runtime }) => runtime.kill('/job/a')],
    ['a purge', ({ runtime }) => runtime.kill('/job/a', { purge: true })],
  ])('by %s', async (_, end) => {
    const contest = await contend()
    await end(contest)
    await contest.shop.has('a', 'b')
  })

  test('for the backoff of a retry', async () => {
    const { shop } = await contend(undefined, { retry: { maxAttempts: 2, backoff: '1h' } })
    shop.end('a', 'throw')
    await shop.has('a', 'b')
  })

  test('by a pause, and taken again after the resume', async () => {
    const { shop, runtime } = await contend((ctx) => ctx.step('more', () => 'more', { limit: ONE }))
    await runtime.pause('/job/a')
    shop.end('a')
    await shop.has('a', 'b')
    await runtime.resume('/job/a')
    await until(async () => expect((await runtime.get('/job/a')).limitedBy).toHaveLength(1))
    shop.end('b')
    await until(async () => expect((await runtime.get('/job/a')).status).toBe('idle'))
  })

  test('for the next in line, if a waiter is cancelled or paused', async () => {
    const { shop, runtime } = await contend()
    await queue(runtime, '/job/c')
    await queue(runtime, '/job/d')
    await runtime.cancel('/job/b')
    await runtime.pause('/job/c')
    shop.end('a')
    await shop.has('a', 'd')
    await runtime.resume('/job/c')
    shop.end('d')
    await shop.has('a', 'd', 'c')
  })

  test('after a crash, for the work that was cut off and then for the waiter', async () => {
    const { shop, runtime } = await contend()
    await runtime.restart({ downtime: '1h' })
    await shop.has('a', 'a')
    shop.end('a')
    await shop.has('a', 'a', 'b')
  })

  test('when its lease runs out, if nothing takes the wake up again', async () => {
    const { shop, runtime } = await contend()
    await runtime.pause('/job/a')
    await runtime.restart()
    shop.end('b')
    await runtime.advance('29s')
    expect(shop.started).toEqual(['a'])
    await runtime.advance('1s')
    expect(shop.started).toEqual(['a', 'b'])
  })
})

describe('a rate', () => {
  const rate = { key: 'k', rate: '2/1m' }

  test('is a sliding window, which a restart does not reset', async () => {
    const { runtime, starts, post } = timed(rate)
    await post('a')
    await runtime.advance('40s')
    await post('b', 'c', 'd', 'e', 'f')
    await runtime.settle()
    await runtime.restart()
    await runtime.advance('5m')
    expect(starts).toEqual([0, 40, 60, 100, 120, 160])
  })

  test('counts a start when it is made, however long before it was granted', async () => {
    const [starts, hog] = [[], gate()]
    const limit = { key: 'k', rate: '1/1s' }
    const note = () => void starts.push(runtime.clock.now() / 1000)
    const runtime = startRuntime(
      { job: (ctx) => ctx.step('call', note, { limit }), hog: (ctx) => ctx.step('hog', hog.pass) },
      { now: 0, limits: { handlers: 1 } },
    )
    await runtime.call('/job/a')
    await queue(runtime, '/job/b')
    await queue(runtime, '/job/c')
    await runtime.post('/hog/h')
    await hog.reached
    runtime.clock.jump('1s')
    await until(async () => expect((await runtime.get('/job/b')).limitedBy).toBeUndefined())
    runtime.clock.jump('3s')
    hog.open()
    await runtime.advance('1m')
    expect(starts).toEqual([0, 4, 5])
  })

  test('counts a step that runs again after a crash', async () => {
    const work = () => (starts.length === 1 ? never() : undefined)
    const { runtime, starts, post } = timed({ key: 'k', rate: '1/1m' }, { work })
    await post('a')
    await until(() => expect(starts).toEqual([0]))
    await runtime.restart()
    await runtime.advance('5m')
    expect(starts).toEqual([0, 60])
  })

  test('counts each attempt, and the wait for a permit is no part of a timeout', async () => {
    const work = () => Promise.reject(new Error('No'))
    const step = { retry: { maxAttempts: 3, backoff: '1s' }, timeout: '5s' }
    const { runtime, starts, post } = timed(rate, { work, step })
    await post('a')
    await runtime.advance('5m')
    expect(starts).toEqual([0, 1, 60])
  })

  test('leaves nothing in the store once it is idle', async () => {
    const store = openTestStore()
    const { runtime, post } = timed({ key: 'k', rate: '40/1m', concurrency: 9 }, { store })
    await post(...range(45))
    await runtime.advance('1m')
    const { id } = await store.streamAt({ workspace: 'default', path: 'limit:k' })
    await runtime.advance('1m')
    expect([await store.stream(id), await store.timers(1)]).toEqual([undefined, []])
  })
})

describe('a 429', () => {
  const refusal = (fields) => Object.assign(new Error('Slow down'), fields)
  const refusing = (errors) => ({ work: () => errors.length > 0 && Promise.reject(errors.shift()) })

  test.each([
    ['a status and headers', refusal({ status: 429, headers: { 'Retry-After': '20' } }), 20],
    ['a Response', new Response('', { status: 429, headers: { 'retry-after': '7' } }), 7],
    [
      'a response in an error',
      refusal({
        response: { status: 429, headers: { 'retry-after': new Date(9000).toUTCString() } },
      }),
      9,
    ],
    ['a cause', refusal({ cause: refusal({ statusCode: 429, retryAfter: 3 }) }), 3],
    ['no time', refusal({ status: 429, headers: { 'retry-after': 'soon' } }), 1],
    ['another status', refusal({ status: 500, headers: { 'retry-after': '20' } }), 0],
  ])('with %s holds all callers of the limit back as it asks', async (_, error, seconds) => {
    const { runtime, starts, post } = timed({ key: 'k', concurrency: 5 }, refusing([error]))
    await post('a')
    await runtime.settle()
    await post('b', 'c')
    await runtime.advance('1m')
    expect(starts).toEqual([0, seconds, seconds])
  })

  test('that names no time holds them back for longer each time, until a call succeeds', async () => {
    const errors = range(3).map(() => refusal({ status: 429 }))
    const { runtime, starts, post } = timed(ONE, refusing(errors))
    await post(...'abcd')
    await runtime.advance('7s')
    errors.push(refusal({ status: 429 }))
    await post(...'ef')
    await runtime.advance('1m')
    expect(starts).toEqual([0, 1, 3, 7, 7, 8])
  })
})

describe("a definition's limit", () => {
  test('bounds wakes by a key from the arguments and tags, and calls no handler that must wait', async () => {
    const shop = workshop()
    const limit = ({ args, tags }) =>
      args.isFree ? undefined : { key: tags.tenant, concurrency: 1 }
    const runtime = startRuntime({ job: onMessage((_, name) => shop.work(name), { limit }) })
    const spawn = (id, tenant, args = {}) =>
      runtime.spawn(`/job/${id}`, { args, tags: { tenant }, initialMessage: id })
    await spawn('a', 'acme')
    await shop.has('a')
    await spawn('b', 'acme')
    await spawn('c', 'zenith')
    await shop.has('a', 'c')
    await spawn('d', 'acme', { isFree: true })
    await shop.has('a', 'c', 'd')
    shop.end('a')
    await shop.has('a', 'c', 'd', 'b')
  })

  test('counts a wake once for its rate, and its time is that of its start', async () => {
    const handle = async (ctx) => {
      const start = ctx.now()
      await ctx.step('first', () => {}, { limit: { key: 'other', rate: '1/70s' } })
      await ctx.delay('1s')
      return [start / 1000, ctx.now() / 1000]
    }
    const job = onMessage(handle, { limit: { key: 'k', rate: '1/2m' } })
    const runtime = startRuntime({ job }, { now: 0 })
    const ids = [await runtime.post('/job/a'), await runtime.post('/job/a')]
    await runtime.advance('5m')
    const outcomes = await Promise.all(ids.map((id) => runtime.peek('/job/a', id)))
    expect(outcomes.map(({ result }) => result)).toEqual([
      [0, 1],
      [120, 121],
    ])
  })

  test('does not count a wake that waits, which goes on ahead of new ones', async () => {
    const shop = workshop()
    const handle = async (ctx, name) => {
      if (name === 'a') await ctx.delay('1s')
      await ctx.step('work', () => shop.work(name))
    }
    const runtime = startRuntime({ job: onMessage(handle, { limit: ONE }) }, { replay: false })
    await runtime.post('/job/a', 'a')
    await runtime.settle()
    await runtime.post('/job/b', 'b')
    await shop.has('b')
    await queue(runtime, '/job/c')
    runtime.clock.jump('1s')
    await until(async () => expect((await runtime.get('/job/a')).limitedBy).toHaveLength(1))
    shop.end('b')
    await shop.has('b', 'a')
  })

  test('keeps no clean-up waiting', async () => {
    const shop = workshop()
    const handle = async (ctx, name) => {
      ctx.onCancel(() => void shop.started.push('clean-up'))
      await (name === 'a' ? ctx.delay('1h') : ctx.step('work', () => shop.work(name)))
    }
    const runtime = startRuntime({ job: onMessage(handle, { limit: ONE }) })
    await runtime.post('/job/a', 'a')
    await runtime.settle()
    await runtime.post('/job/b', 'b')
    await shop.has('b')
    await runtime.cancel('/job/a')
    await shop.has('b', 'clean-up')
  })
})

describe.each([true, false])('limits do not deadlock (replay: %s)', (replay) => {
  test('where a holder waits for a child under the same key', async () => {
    const handle = (ctx, depth) =>
      ctx.step(
        'descend',
        async () => {
          if (depth === 0) return 'bottom'
          await ctx.spawn('job', `level${depth}`)
          return ctx.ask(`/job/level${depth}`, depth - 1)
        },
        { limit: { key: 'steps', concurrency: 1 } },
      )
    const runtime = startRuntime({ job: onMessage(handle, { limit: ONE }) }, { replay })
    expect((await runtime.call('/job/top', 3)).result).toBe('bottom')
  })

  test('where steps are inside a holder of their key, whose place they take in turn', async () => {
    let [active, most] = [0, 0]
    const work = async (n) => {
      most = Math.max(most, ++active)
      await new Promise(setImmediate)
      active--
      return n
    }
    const inner = (ctx) => range(3).map((n) => ctx.step('inner', () => work(n), { limit: ONE }))
    const handle = (ctx) => ctx.step('outer', () => Promise.all(inner(ctx)), { limit: ONE })
    const runtime = startRuntime({ job: onMessage(handle, { limit: ONE }) }, { replay })
    const results = await Promise.all(['/job/a', '/job/b'].map((url) => runtime.call(url)))
    expect([results.map(({ result }) => result), most]).toEqual([[range(3), range(3)], 1])
  })

  test('where two keys are taken in opposite orders', async () => {
    const limitOf = (key) => ({ limit: { key, concurrency: 1 } })
    const inside = new Set()
    const job = (ctx, [outer, inner]) =>
      ctx.step(
        'outer',
        async () => {
          inside.add(outer)
          while (inside.size < 2) await new Promise(setImmediate)
          return ctx.step('inner', () => inner, limitOf(inner))
        },
        limitOf(outer),
      )
    const runtime = startRuntime({ job }, { replay })
    const ids = [await runtime.post('/job/a', ['x', 'y']), await runtime.post('/job/b', ['y', 'x'])]
    await runtime.advance('1m')
    expect(await runtime.peek('/job/a', ids[0])).toMatchObject({ result: 'y' })
    expect(await runtime.peek('/job/b', ids[1])).toMatchObject({ result: 'x' })
  })
})

describe('a deploy', () => {
  const slow = { key: 'k', rate: '1/1h' }

  test.each([
    ['adds', undefined, slow],
    ['changes', { key: 'old', concurrency: 9 }, slow],
    ['removes', { key: 'k', rate: '9/1h' }, undefined],
  ])(
    'that %s a limit neither pauses nor repeats a wake, even a strict one',
    async (_, before, after) => {
      const warn = vi.spyOn(console, 'warn')
      onTestFinished(() => warn.mockRestore())
      const ran = []
      const typesWith = (limit) => {
        const handle = async (ctx) => {
          count(ctx)
          await ctx.step('first', () => void ran.push('first'), { limit })
          await ctx.delay('1s')
          await ctx.step('second', () => void ran.push('second'), { limit })
          return count(ctx)
        }
        return { job: onMessage(handle, { limit, strictReplay: true }) }
      }
      const runtime = startRuntime(typesWith(before))
      const id = await runtime.post('/job/a')
      await runtime.settle()
      await runtime.restart({ registry: registryOf(typesWith(after)) })
      // The one start of the hour goes to the second step: neither the replay nor the first takes it.
      await runtime.advance('1s')
      expect(await runtime.peek('/job/a', id)).toMatchObject({ status: 'completed', result: 2 })
      expect([ran, warn.mock.calls]).toEqual([['first', 'second'], []])
    },
  )

  test.each([
    ['raises', { key: 'k', rate: '9/1h' }, 0],
    ['removes', undefined, '1h'],
  ])('that %s a limit lets all of its waiters go on', async (_, limit, time) => {
    const ran = []
    const typesWith = (limit) => ({
      job: async (ctx, name) => {
        await ctx.step('work', () => void ran.push(name), { limit })
        await ctx.delay('1d')
      },
    })
    const runtime = startRuntime(typesWith(slow))
    for (const name of 'abc') await runtime.post(`/job/${name}`, name)
    await runtime.settle()
    await runtime.restart({ registry: registryOf(typesWith(limit)) })
    await runtime.post('/job/d', 'd')
    await runtime.advance(time)
    expect(ran.toSorted()).toEqual([...'abcd'])
  })
})

describe('a bad limit', () => {
  test.each([
    [5, 'is 5. Write { key'],
    [{ concurrency: 1 }, 'has the key undefined. Give a string'],
    [{ key: 'k'.repeat(513), concurrency: 1 }, 'Give a string of 1 to 512 characters'],
    [{ key: 'k' }, 'bounds nothing'],
    [{ key: 'k', concurency: 1 }, 'concurrency'],
    [{ key: 'k', concurrency: 0 }, 'has the concurrency 0. Give a whole number'],
    [{ key: 'k', concurrency: 1, shared: 'yes' }, 'Give true or false'],
    ...[50, '50', '50/60', '0/1m', '5/0s', '1.5/1s', '5/1week'].map((rate) => [
      { key: 'k', rate },
      'Give a whole number and a span, as in "50/1m"',
    ]),
  ])('is refused where the type is defined (%#)', (limit, message) => {
    expect(() => createEntityRegistry().define('job', { limit, handler() {} })).toThrow(message)
  })

  test('of a step or from a function fails the wake, and names its place', async () => {
    const runtime = startRuntime({
      job: (ctx) => ctx.step('call', () => {}, { limit: { key: 'k', rate: 'fast' } }),
      keyed: onMessage(() => {}, { limit: ({ tags }) => ({ key: tags.tenant, concurrency: 1 }) }),
    })
    expect((await runtime.call('/job/a')).error.message).toContain(
      'The limit of the step "call" has the rate "fast"',
    )
    expect((await runtime.call('/keyed/a')).error.message).toContain(
      'The limit of the type "keyed" has the key undefined',
    )
  })
})

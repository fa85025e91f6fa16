import { AsyncLocalStorage } from 'node:async_hooks'
import { describe, expect, test, vi } from 'vitest'
import { definePlugin } from 'wakelog'
import { calling, resultsOf, startAgent, tool } from '../../support/agents.js'
import {
  count,
  gate,
  onMessage,
  recordingLogger,
  registryOf,
  startRuntime,
  startServer,
} from '../../support/runtimes.js'
import { startWorker } from '../../support/workers.js'

const using = (around, options?) => ({ plugins: [definePlugin({ name: 'p', around })], ...options })

/** Wake middleware that keeps each info, joined with how its execution ended. */
function wakeLog() {
  const log = []
  const wake = async (info, next) => log.push({ ...info, ...(await next()) })
  return { log, wake, statuses: () => log.map(({ status }) => status) }
}

/** Middleware that waits at a gate before its first `next()`, and keeps what that gave. */
function heldOnce() {
  const door = gate()
  const outcomes = []
  let calls = 0
  async function middleware(_, next) {
    if (calls++ > 0) return next()
    await door.pass()
    outcomes.push(await next().catch((error) => error))
  }
  return { ...door, outcomes, middleware }
}

async function startRemote(types, options) {
  const server = await startServer({})
  await startWorker(server, types, options)
  return server
}

test('one plugin serves a server and its worker: the types run in the server, the middleware in both', async () => {
  const { log, wake } = wakeLog()
  const types = registryOf({ audit: () => 'audited' })
  const plugins = [definePlugin({ name: 'audit', types, around: { wake } })]
  const server = await startServer({}, { plugins })
  await startWorker(server, { it: () => 'remote' }, { plugins })

  expect(await server.call('/audit/a')).toMatchObject({ result: 'audited' })
  expect(await server.call('/it/a')).toMatchObject({ result: 'remote' })
  await expect.poll(() => log.map(({ type }) => type)).toEqual(['audit', 'it'])
})

describe.each([
  ['the server', startServer],
  ['a worker', startRemote],
])('with handlers in %s', (_, start) => {
  test('middleware wraps a wake and its steps, the first plugin outermost', async () => {
    const order = []
    const plugin = (name) => {
      const wrap = (what) => async (_, next) => {
        order.push(`${name} ${what}`)
        await next()
        order.push(`/${name} ${what}`)
      }
      return definePlugin({ name, around: { wake: wrap('wake'), step: wrap('step') } })
    }
    const it = (ctx) => ctx.step('work', () => (order.push('work'), 7))
    const server = await start({ it }, { plugins: [plugin('a'), plugin('b')] })

    expect(await server.call('/it/a')).toMatchObject({ result: 7 })
    await expect
      .poll(() => order.join(', '))
      .toBe('a wake, b wake, a step, b step, work, /b step, /a step, /b wake, /a wake')
  })

  test('a cancel ends a wake whose middleware has yet to call next()', async () => {
    const held = heldOnce()
    const it = vi.fn((_, payload) => payload)
    const server = await start({ it }, using({ wake: held.middleware }))
    const id = await server.post('/it/a', 'first')
    await held.reached
    await server.cancel('/it/a')

    expect(await server.outcome('/it/a', id)).toMatchObject({ status: 'cancelled' })
    expect(await server.call('/it/a', 'second')).toMatchObject({ result: 'second' })
    held.open()
    await expect.poll(() => held.outcomes).toEqual([{ status: 'cancelled' }])
    expect(it).toHaveBeenCalledOnce()
  })

  test('what middleware stores is seen by the handler and by each step alone', async () => {
    const storage = new AsyncLocalStorage()
    const nest = (name, next) => storage.run(`${storage.getStore() ?? ''}/${name}`, next)
    const around = {
      wake: (_, next) => nest('wake', next),
      step: ({ name }, next) => nest(name, next),
    }
    async function it(ctx) {
      const read = (name) => ctx.step(name, () => storage.getStore())
      const outer = () => ctx.step('outer', () => ctx.delay(1).then(() => read('inner')))
      return [...(await Promise.all([outer(), read('beside')])), storage.getStore()]
    }
    const server = await start({ it }, using(around))
    expect(await server.call('/it/a')).toMatchObject({
      result: ['/wake/outer/inner', '/wake/beside', '/wake'],
    })
  })
})

describe('wake middleware', () => {
  test('is told of each execution and how it ended, and of no secret', async () => {
    const { log, wake } = wakeLog()
    async function fail(ctx) {
      await ctx.delay('1h')
      throw new Error(`Bad ${ctx.secrets.key}`)
    }
    const it = onMessage(fail, { retry: { maxAttempts: 2 } })
    const runtime = startRuntime({ it }, using({ wake }, { replay: false }))
    await runtime.spawn('/it/a', { secrets: { key: 'sk-very-secret' } })
    const wakeId = await runtime.post('/it/a')
    await runtime.advance('2h')

    const entity = { workspace: 'default', url: '/it/a', type: 'it' }
    const message = { ...entity, wakeId, cause: 'message_received' }
    const error = { code: 'HANDLER_FAILED', message: 'Bad [secret key]' }
    expect(log[0]).toMatchObject({ ...entity, cause: 'entity_created', status: 'completed' })
    expect(log.slice(1)).toEqual([
      { ...message, attempt: 1, resumed: false, status: 'suspended' },
      { ...message, attempt: 1, resumed: true, status: 'retrying', error },
      { ...message, attempt: 2, resumed: true, status: 'failed', error },
    ])
  })

  test('hears of a cancel, even if the handler never returns', async () => {
    const { wake, statuses } = wakeLog()
    const door = gate()
    const runtime = startRuntime({ it: door.pass }, using({ wake }))
    await runtime.post('/it/a')
    await door.reached
    await runtime.cancel('/it/a')
    await expect.poll(statuses).toEqual(['cancelled'])
  })

  test.each([
    ['throws', () => Promise.reject(Object.assign(new Error('Refused'), { code: 'FENCED' }))],
    ['never calls next()', () => {}],
  ])('that %s fails the wake, by its retry policy', async (_, refuse) => {
    const wake = vi.fn(refuse)
    const handle = vi.fn()
    const it = onMessage(handle, { retry: { maxAttempts: 3 } })
    const runtime = startRuntime({ it }, using({ wake }, { logger: recordingLogger() }))
    const id = await runtime.post('/it/a')
    await runtime.settle()
    expect(wake).toHaveBeenCalledOnce()

    await runtime.advance('1h')
    expect(await runtime.peek('/it/a', id)).toMatchObject({ status: 'failed' })
    expect(wake).toHaveBeenCalledTimes(3)
    expect(handle).not.toHaveBeenCalled()
  })

  test('that throws on a resume is no divergence, and the retry repeats no step', async () => {
    let refusals = 1
    function wake({ resumed }, next) {
      if (resumed && refusals-- > 0) throw new Error('Not now')
      return next()
    }
    const work = vi.fn(() => 'done')
    const handle = (ctx) => ctx.step('work', work).finally(() => ctx.delay('1h'))
    const runtime = startRuntime(
      { it: onMessage(handle, { retry: { maxAttempts: 2 } }) },
      using({ wake }),
    )
    const id = await runtime.post('/it/a')
    await runtime.advance('2h')

    expect(await runtime.peek('/it/a', id)).toMatchObject({ status: 'completed', result: 'done' })
    expect(await runtime.rows('/it/a', 'errors')).toMatchObject([{ message: 'Not now' }])
    expect(work).toHaveBeenCalledOnce()
  })

  test('that has yet to call next() holds up no shutdown, and loses no message', async () => {
    const held = heldOnce()
    const server = await startServer({ it: (ctx) => count(ctx) }, using({ wake: held.middleware }))
    const id = await server.post('/it/a')
    await held.reached
    await server.restart()

    expect(await server.outcome('/it/a', id)).toMatchObject({ status: 'completed', result: 1 })
    held.open()
    await expect.poll(() => held.outcomes).toEqual([{ status: 'suspended' }])
    expect(await server.call('/it/a')).toMatchObject({ result: 2 })
  })

  test('that is slow after next(), and then throws, delays only the next wake', async () => {
    const door = gate()
    async function wake(_, next) {
      await next()
      await door.pass()
      throw new Error('Too late')
    }
    const it = vi.fn((ctx) => count(ctx))
    const server = await startServer({ it }, using({ wake }))
    expect(await server.call('/it/a')).toMatchObject({ result: 1 })
    const id = await server.post('/it/a')
    expect(await server.call('/it/b')).toMatchObject({ result: 1 })
    expect(it).toHaveBeenCalledTimes(2)

    door.open()
    expect(await server.outcome('/it/a', id)).toMatchObject({ status: 'completed', result: 2 })
    expect(server.logger.lines).toContainEqual(expect.objectContaining({ plugin: 'p' }))
  })
})

describe('step middleware', () => {
  test('wraps steps, model calls and tools, but nothing that a replay reads', async () => {
    const seen = []
    async function step({ kind, name, reentered, url }, next) {
      const ended = await next().then(
        () => 'ended',
        (error) => error.name,
      )
      seen.push(`${url} ${kind} ${name}${reentered ? ' again' : ''}: ${ended}`)
    }
    const nap = (ctx) => tool('nap', () => ctx.step('yawn', () => {}).then(() => ctx.delay('1h')))
    const config = (ctx) => ({ tools: [nap(ctx)] })
    const agent = await startAgent('messages', [calling('nap'), 'Done.'], config, using({ step }))

    expect(await agent.sayAndWait('Go', '2h')).toMatchObject({ status: 'completed' })
    expect(seen).toEqual([
      '/agent/a model local: ended',
      '/agent/a step yawn: ended',
      '/agent/a tool nap: AbortError',
      '/agent/a tool nap again: ended',
      '/agent/a model local: ended',
    ])
  })

  test('that throws fails one attempt of a step', async () => {
    const step = vi.fn((_, next) => next()).mockRejectedValueOnce(new Error('Not now'))
    const work = vi.fn(() => 'done')
    const it = (ctx) => ctx.step('work', work, { retry: { maxAttempts: 2 } })
    const runtime = startRuntime({ it }, using({ step }))
    const id = await runtime.post('/it/a')
    await runtime.advance('1h')

    expect(await runtime.peek('/it/a', id)).toMatchObject({ result: 'done' })
    expect([step.mock.calls.length, work.mock.calls.length]).toEqual([2, 1])
  })

  test('that refuses a tool call gives the model its error', async () => {
    const step = ({ kind }, next) => (kind === 'tool' ? Promise.reject(new Error('No.')) : next())
    const execute = vi.fn()
    const config = { tools: [tool('pay', execute)] }
    const agent = await startAgent('messages', [calling('pay'), 'Oh.'], config, using({ step }))
    await agent.say('Go')

    expect(resultsOf(agent.model.requests[1])).toMatchObject([{ text: 'No.', isError: true }])
    expect(execute).not.toHaveBeenCalled()
  })

  test('that refuses a model call fails the run with no request', async () => {
    const step = () => Promise.reject(new Error('Over budget.'))
    const agent = await startAgent('messages', [], {}, using({ step }))
    const { status, error } = await agent.sayAndWait('Go')

    expect([status, error.message]).toEqual(['failed', expect.stringContaining('Over budget.')])
    expect(agent.model.requests).toEqual([])
  })

  test('that hangs after next() does not make a shutdown repeat the step', async () => {
    const door = gate()
    const step = vi.fn((_, next) => next())
    step.mockImplementationOnce((_, next) => next().then(door.pass))
    const pay = vi.fn(() => 'paid')
    const server = await startServer({ it: (ctx) => ctx.step('pay', pay) }, using({ step }))
    const id = await server.post('/it/a')
    await door.reached
    await server.restart()

    expect(await server.outcome('/it/a', id)).toMatchObject({ result: 'paid' })
    expect(pay).toHaveBeenCalledOnce()
  })

  test('cannot start a step after a cancel', async () => {
    const held = heldOnce()
    const work = vi.fn()
    const it = (ctx) => ctx.step('work', work)
    const runtime = startRuntime({ it }, using({ step: held.middleware }))
    await runtime.post('/it/a')
    await held.reached
    await runtime.cancel('/it/a')
    await runtime.settle()
    held.open()

    await expect.poll(() => held.outcomes).toMatchObject([{ name: 'AbortError' }])
    expect(work).not.toHaveBeenCalled()
  })

  test("may call next() from another async context, and the step's writes stay its own", async () => {
    const outside = AsyncLocalStorage.snapshot()
    async function it(ctx) {
      await ctx.step('work', () => Promise.reject(new Error(count(ctx)))).catch(() => {})
      return ctx.state.rows.size
    }
    const runtime = startRuntime({ it }, using({ step: (_, next) => outside(next) }))
    expect(await runtime.call('/it/a')).toMatchObject({ result: 0 })
  })
})

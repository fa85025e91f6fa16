import { expect, test } from 'vitest'
import { createRuntimeHandler } from 'wakelog'
import { tool } from '../../support/agents.js'
import { count, gate, never, onMessage, range, startServer } from '../../support/runtimes.js'
import { linesOf, makeWorker, startWorker } from '../../support/workers.js'

test('workers of one type share its entities, and each sees what the others wrote', async () => {
  const server = await startServer({})
  const working = gate()
  const serve = (name) =>
    startWorker(server, {
      it: async (ctx, hold) => (hold && (await working.pass()), [name, count(ctx)]),
    })
  await Promise.all(['a', 'b'].map(serve))
  const [home] = (await server.call('/it/roaming')).result

  const held = await server.post('/it/held', true)
  await working.reached
  const [away, second] = (await server.call('/it/roaming')).result
  working.open()
  await server.outcome('/it/held', held)

  expect([away === home, second]).toEqual([false, 2])
  expect((await server.call('/it/roaming')).result).toEqual([home, 3])
})

test('a worker takes no more than its concurrency, and a waiting parent does not count', async () => {
  const server = await startServer({}, { limits: { lingerMs: 600_000 } })
  let [running, most] = [0, 0]
  const types = {
    async parent(ctx) {
      const spawn = (id) => ctx.spawn('child', `c${id}`, {}, { initialMessage: id })
      const children = await Promise.all(range(6).map(spawn))
      return (await Promise.all(children.map((child) => child.text()))).flat()
    },
    async child(_, id) {
      most = Math.max(most, ++running)
      await new Promise((resolve) => setTimeout(resolve, 5))
      running--
      return id
    },
  }
  await startWorker(server, types, { concurrency: 1 })
  expect((await server.call('/parent/a')).result).toEqual(range(6).map(String))
  expect(most).toBe(1)
})

test('stop() lets a step finish, and the new deploy goes on after it', async () => {
  const server = await startServer({})
  const working = gate()
  const order = (name) => async (ctx) => [
    await ctx.step('charge', async () => (await working.pass(), name)),
    await ctx.step('ship', () => name),
  ]
  const old = await startWorker(server, { order: order('old') })
  const id = await server.post('/order/a')
  await working.reached
  await startWorker(server, { order: order('new') })

  const stopping = old.stop()
  working.open()
  await stopping
  expect((await server.outcome('/order/a', id)).result).toEqual(['old', 'new'])
  expect(linesOf(server, /lost/)).toEqual([])
})

test('a worker outlives a restart of the server in the middle of a wake', async () => {
  const server = await startServer({})
  const made = []
  const worker = await startWorker(server, {
    async it(ctx) {
      await ctx.step('first', () => void made.push('first'))
      return ctx.request('input')
    },
  })
  const id = await server.post('/it/a')
  await expect.poll(() => server.requests()).toHaveLength(1)
  await server.restart()

  await server.answer((await server.requests())[0].id, { result: 'yes' })
  expect([(await server.outcome('/it/a', id)).result, made]).toEqual(['yes', ['first']])
  expect(linesOf(worker, /lost the server/)).toHaveLength(1)
})

test('start() waits for a server that is away', async () => {
  const server = await startServer({})
  await server.stop()
  const worker = makeWorker(server, { it: () => 'here' })
  const starting = worker.start()
  await expect.poll(() => linesOf(worker, /cannot connect/)).toHaveLength(1)
  await server.start()
  await starting
  expect((await server.call('/it/a')).result).toBe('here')
})

test('abortWakes() fires signals and the wake is given out again; drainWakes() waits', async () => {
  const server = await startServer({})
  const [signals, working] = [[], gate()]
  const worker = await startWorker(server, {
    it: (ctx) =>
      ctx.step('work', ({ signal }) => (signals.push(signal) > 1 ? working.pass() : never())),
  })
  const id = await server.post('/it/a')
  await expect.poll(() => signals).toHaveLength(1)
  worker.abortWakes()
  await working.reached

  const drained = worker.drainWakes()
  working.open('done')
  await drained
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false])
  expect((await server.outcome('/it/a', id)).result).toBe('done')
})

test('values of many frames, with any text in them, cross both ways unchanged', async () => {
  const server = await startServer({})
  const keep = (ctx, text) => {
    const before = ctx.state.rows.get('big')?.text
    ctx.state.rows.upsert({ key: 'big', text })
    return before
  }
  const text = `\0\ud800${'🎉é'.repeat(400_000)}`
  const first = await startWorker(server, { it: keep })
  await server.call('/it/a', text)
  await first.stop()
  await startWorker(server, { it: keep })
  expect((await server.call('/it/a', '')).result === text).toBe(true)
})

test("createElectricTools adds the host's tools to the built-in ones", async () => {
  const server = await startServer({})
  const createElectricTools = async ({ entityType }) => [tool(`for_${entityType}`, () => '')]
  const it = onMessage((ctx) => ctx.electricTools.map(({ name }) => name))
  const worker = await startWorker(server, { it }, { createElectricTools })
  const { result } = await server.call('/it/a')
  expect([result.at(-1), result.length > 1, worker.typeNames]).toEqual(['for_it', true, ['it']])
})

test('a worker needs the token, and is told so', async () => {
  const server = await startServer({}, { token: 'right' })
  const types = { it: () => 'in' }
  await expect(startWorker(server, types, { token: 'wrong' })).rejects.toMatchObject({
    code: 'UNAUTHORIZED',
  })
  await startWorker(server, types, { token: async () => 'right' })
  expect((await server.call('/it/a')).result).toBe('in')
})

const serveEndpoint = 'https://example.com/agents'

test.each([
  [{ baseURL: 'x' }, /Did you mean "baseUrl"/],
  [{ baseUrl: 'localhost:4437' }, /not a server's address/],
  [{ registry: {} }, /createEntityRegistry/],
  [{ concurrency: 0 }, /1 or more/],
  [{ serveEndpoint: '/agents' }, /cannot call/],
  [{ serveEndpoint, webhookSecret: 'hunter2' }, /^(?!.*hunter2).*whsec_/],
  [{ serveEndpoint, token: () => 'a' }, /Give a "webhookSecret"/],
  [{ runnerTools: [tool('bash', undefined)] }, /needs an execute function/],
])('the options %j are refused', (options, fault) => {
  expect(() => createRuntimeHandler(options)).toThrow(fault)
})

test('entities that wait for a full worker hold up no other type', async () => {
  const server = await startServer({ own: () => 'served' }, { limits: { handlers: 3 } })
  const working = gate()
  await startWorker(server, { it: working.pass }, { concurrency: 1 })
  const ids = await Promise.all(range(10).map((id) => server.post(`/it/${id}`)))
  await working.reached
  expect((await server.call('/own/a')).result).toBe('served')
  working.open()
  await Promise.all(ids.map((id, index) => server.outcome(`/it/${index}`, id)))
})

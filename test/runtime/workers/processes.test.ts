// @module-tag system
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { agentType, calling, resultsOf } from '../../support/agents.js'
import { startModelServer } from '../../support/model-server/index.js'
import { fixture, launch, startProcess } from '../../support/processes.js'
import { never, range, startServer } from '../../support/runtimes.js'
import { linesOf } from '../../support/workers.js'

function launchWorker(server, NAME, env = {}) {
  const worker = launch(process.execPath, [fixture('worker.js')], {
    env: { AGENTS_URL: server.url, NAME, ...env },
  })
  const did = () =>
    worker.output.stdout
      .trim()
      .split('\n')
      .filter((line) => line !== 'ready')
  return { ...worker, did }
}

async function startWorker(...args) {
  const worker = launchWorker(...args)
  await worker.printed(/ready/)
  return worker
}

const once = ['reserve', 'charge', 'ship'].map((key) => ({ key, value: 1 }))

test('another worker goes on from the last finished step of one that is killed', async () => {
  const server = await startServer({})
  const first = await startWorker(server, 'first', { HANG: 'charge' })
  const id = await server.post('/order/a')
  await first.printed(/charge/)
  await first.kill()
  await expect.poll(async () => (await server.get('/order/a')).status).toBe('waiting')

  const second = await startWorker(server, 'second')
  expect((await server.outcome('/order/a', id)).result).toEqual(['first', 'second', 'second'])
  expect(await server.rows('/order/a')).toEqual(once)
  expect(linesOf(server, /lost/)).toMatchObject([{ worker: 'first', wakes: 1 }])

  // Nothing keeps a worker's process alive once it has stopped.
  expect(await second.kill('SIGTERM')).toMatchObject({ code: 0 })
  expect(second.did()).toEqual(['charge', 'ship'])
  expect(linesOf(server, /lost/)).toHaveLength(1)
})

test('a frozen worker loses its wake, commits nothing when it thaws, and serves again', async () => {
  const server = await startServer({}, { leaseMs: 2000 })
  const frozen = await startWorker(server, 'frozen', { HANG: 'charge' })
  const id = await server.post('/order/a')
  await frozen.printed(/charge/)
  frozen.child.kill('SIGSTOP')

  const other = await startWorker(server, 'other')
  expect((await server.outcome('/order/a', id)).result).toEqual(['frozen', 'other', 'other'])
  expect(linesOf(server, /lost/)[0].reason).toMatch(/silent for 2000 ms/)
  const events = await server.log('/order/a')

  await other.kill()
  frozen.child.kill('SIGCONT')
  await frozen.printed(/cut off/)
  expect((await server.call('/ledger/a')).result).toBe(1)
  expect(await server.log('/order/a')).toEqual(events)
  expect(frozen.did()).toEqual(['reserve', 'charge', 'cut off'])
})

test('when the server is killed, a step in its worker is cut off, and the wake goes on', async () => {
  const server = await startProcess('examples/cloudflare-worker/agents.config.ts')
  const client = createAgentsClient({ baseUrl: server.url })
  const first = await startWorker(server, 'first', { HANG: 'charge' })
  const { id } = await client.send('/order/a', null, { spawn: true })
  await first.printed(/charge/)

  await server.process.kill()
  await first.printed(/cut off/)
  await first.kill('SIGTERM')
  await server.start()
  await startWorker(server, 'second')
  expect((await client.outcome('/order/a', id)).result).toEqual(['first', 'second', 'second'])
})

test('every count is exact while three workers are killed, frozen and replaced', async () => {
  const server = await startServer({}, { leaseMs: 2000 })
  const workers = await Promise.all(range(3).map((index) => startWorker(server, `w${index}`)))
  await server.call('/seed/a')
  await server.call('/ledger/main')
  const handled = async () => (await server.rows('/ledger/main'))[0].value - 1
  const post = (from, to) =>
    range(5).map(async (account) => {
      for (let number = from; number < to; number++)
        await server.post(`/account/${account}`, number)
    })

  // Each fault falls in the middle of a burst.
  for (const [round, signal] of ['SIGKILL', 'SIGSTOP', 'SIGKILL', 'SIGTERM'].entries()) {
    const posting = post(round * 20, round * 20 + 20)
    await expect.poll(handled).toBeGreaterThan(round * 100 + 5)
    const victim = workers.shift()
    victim.child.kill(signal)
    workers.push(await startWorker(server, `w${3 + round}`))
    await Promise.all(posting)
    await expect.poll(handled, { interval: 200 }).toBe(round * 100 + 100)
    victim.child.kill('SIGCONT')
  }

  await expect.poll(async () => (await server.list({ status: 'idle' })).entities).toHaveLength(7)
  expect(await handled()).toBe(400)
  expect(await server.sharedState('board')).toEqual({ rows: [{ key: 'n', value: 400 }] })
  for (const account of range(5))
    expect(await server.rows(`/account/${account}`)).toEqual([{ key: 'n', value: 80 }])
  expect(linesOf(server, /lost/).some(({ wakes }) => wakes > 0)).toBe(true)
})

test('a killed agent keeps its streamed text, and a tool that was cut off is not run again', async () => {
  const model = await startModelServer([{ text: ['Let me', never] }, calling('pay'), 'Checked.'])
  const server = await startServer({}, { model: 'local' })
  const first = await startWorker(server, 'first', model.env)
  const id = await server.post('/agent/a', 'Pay')
  await expect.poll(() => server.rows('/agent/a', 'textDeltas')).toHaveLength(1)
  await first.kill()

  const second = await startWorker(server, 'second', { ...model.env, HANG: 'pay' })
  await second.printed(/pay/)
  await second.kill()
  const third = await startWorker(server, 'third', model.env)

  expect((await server.outcome('/agent/a', id)).text).toBe('Checked.')
  expect(model.requests.map(({ body }) => body.model)).toEqual(['local', 'local', 'local'])
  expect(resultsOf(model.requests[2])[0].text).toMatch(/^Outcome unknown/)
  expect(third.did()).toEqual([])
  const texts = await server.rows('/agent/a', 'texts')
  expect(texts.map(({ status }) => status)).toEqual(['interrupted', 'completed'])
})

test('a tool call whose runner is killed is reported as unknown, and is not made again', async () => {
  const model = await startModelServer([calling('pay'), 'Checked.'])
  const pay = { name: 'pay', description: 'Pays.', parameters: { type: 'object' }, runner: true }
  const server = await startServer({ buyer: agentType({ ...model.config(), tools: [pay] }) })
  const first = await startWorker(server, 'first', { HANG: 'pay' })
  const id = await server.post('/buyer/a', 'Pay')
  await first.printed(/pay/)
  await first.kill()

  const second = await startWorker(server, 'second')
  const { result } = await server.outcome('/buyer/a', id)
  expect(result.toolCalls).toMatchObject([{ result: expect.stringMatching(/^Outcome unknown/) }])
  expect(second.did()).toEqual([])
})

test('a wake that kills every worker is parked, and its mail is kept', async () => {
  const server = await startServer({})
  let worker = await startWorker(server, 'first')
  await server.post('/poison/a')
  for (const round of range(5)) {
    await worker.ended
    worker = launchWorker(server, `w${round}`)
  }

  await expect.poll(() => server.get('/poison/a')).toMatchObject({ status: 'paused' })
  expect(await server.rows('/poison/a', 'errors')).toMatchObject([{ error_code: 'WAKE_PARKED' }])
  expect(await server.rows('/poison/a', 'inbox')).toHaveLength(1)
  expect((await server.call('/ledger/a')).result).toBe(1)
})

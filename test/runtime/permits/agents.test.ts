import { expect, test, vi } from 'vitest'
import { defineAgent, defineTool } from 'wakelog'
import { agentType, calling, resultsOf, startAgent, tool } from '../../support/agents.js'
import { gate, startRuntime } from '../../support/runtimes.js'

/** Agents whose model notes the second of each request. */
async function startTimed(script, config) {
  const seconds = []
  const reply = () => (seconds.push(agent.runtime.clock.now() / 1000), script.shift() ?? 'Done.')
  const agent = await startAgent('chat', reply, config, { now: 0 })
  const post = (id) => agent.runtime.post(`/agent/${id}`, { text: 'Hi' })
  return { ...agent, seconds, post }
}

test('model calls keep to a rate over all agents, and waiting is no part of the time of a run', async () => {
  const config = { limit: { key: 'model', rate: '2/1m' }, runTimeout: '10s' }
  const { runtime, seconds, post } = await startTimed([], config)
  for (const id of 'abcd') await post(id)
  const last = await post('e')
  await runtime.advance('5m')
  expect(seconds).toEqual([0, 0, 60, 60, 120])
  expect(await runtime.peek('/agent/e', last)).toMatchObject({ text: 'Done.' })
  expect(await runtime.rows('/agent/e', 'runs')).toMatchObject([{ status: 'completed' }])
})

test("a provider's 429 holds back every agent with that limit, for as long as it asks", async () => {
  const script = [{ status: 429, headers: { 'retry-after': '90' } }]
  const { runtime, seconds, post } = await startTimed(script, {
    limit: { key: 'model', concurrency: 5 },
  })
  await post('a')
  await runtime.advance('10s')
  await post('b')
  await runtime.advance('5m')
  expect(seconds).toEqual([0, 90, 90])
})

test('a request that is sent again within one model call takes a start of its own', async () => {
  const seconds = []
  const refusal = Object.assign(new Error("Unsupported parameter: 'temperature'"), { status: 400 })
  async function generate(_messages, _tools, { temperature }) {
    seconds.push(runtime.clock.now() / 1000)
    if (temperature !== undefined) throw refusal
    return { text: 'Done.' }
  }
  const limit = { key: 'model', rate: '1/1m', concurrency: 1 }
  const config = { systemPrompt: '', model: 'm', provider: { generate }, temperature: 1, limit }
  const runtime = startRuntime({ agent: agentType(config) }, { now: 0 })
  const id = await runtime.post('/agent/a', { text: 'Hi' })
  await vi.waitFor(
    async () => expect((await runtime.get('/agent/a')).limitedBy).toHaveLength(1),
    10_000,
  )
  runtime.clock.jump('1m')
  expect(await runtime.outcome('/agent/a', id)).toMatchObject({ text: 'Done.' })
  expect(seconds).toEqual([0, 60])
})

test('a tool that waits for its permit through a restart runs once, and is not "outcome unknown"', async () => {
  let runs = 0
  const pay = tool('pay', () => `Paid ${++runs}.`, { limit: { key: 'bank', rate: '1/1m' } })
  const { runtime, model, post } = await startTimed([calling('pay', 'pay')], { tools: [pay] })
  await post('a')
  await runtime.settle()
  expect([runs, (await runtime.get('/agent/a')).status]).toEqual([1, 'waiting'])
  await runtime.restart()
  await runtime.advance('1m')
  expect(resultsOf(model.requests[1]).map(({ text }) => text)).toEqual(['Paid 1.', 'Paid 2.'])
})

test('so does a tool whose own step waits for one', async () => {
  let runs = 0
  const limit = { key: 'bank', rate: '1/1m' }
  const { runtime, model, post } = await startTimed([calling('pay', 'pay')], (ctx) => ({
    tools: [tool('pay', () => ctx.step('charge', () => `Paid ${++runs}.`, { limit }))],
  }))
  await post('a')
  await runtime.settle()
  await runtime.restart()
  await runtime.advance('1m')
  expect(resultsOf(model.requests[1]).map(({ text }) => text)).toEqual(['Paid 1.', 'Paid 2.'])
})

test('a tool that was cut off takes no permit to say so', async () => {
  const work = gate()
  const pay = tool('pay', work.pass, { limit: { key: 'bank', rate: '1/1h' } })
  const { runtime, model, post } = await startTimed([calling('pay')], { tools: [pay] })
  await post('a')
  await work.reached
  await runtime.restart()
  await runtime.settle()
  expect(resultsOf(model.requests[1])[0].text).toContain('Outcome unknown')
})

test('a tool that throws a 429 holds back the calls after it', async () => {
  const calls = []
  function search() {
    if (calls.push(runtime.clock.now() / 1000) > 1) return 'Found.'
    throw Object.assign(new Error('Slow down'), { status: 429, headers: { 'retry-after': '30' } })
  }
  const tools = [tool('search', search, { limit: { key: 'search', concurrency: 2 } })]
  const { runtime, post } = await startTimed([calling('search', 'search')], { tools })
  await post('a')
  await runtime.advance('1m')
  expect(calls).toEqual([0, 30])
})

test('a bad limit is refused where the tool or the agent is defined', () => {
  const limit = { key: 'k', rate: '50' }
  expect(() => defineTool(tool('t', () => {}, { limit }))).toThrow(
    'The limit of the tool "t" has the rate "50"',
  )
  expect(() => defineTool(tool('t', undefined, { limit: { key: 'k', concurrency: 1 } }))).toThrow(
    'has a limit and no execute',
  )
  expect(() => defineAgent({ systemPrompt: '', limit })).toThrow('agent.limit has the rate "50"')
})

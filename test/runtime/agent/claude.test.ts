/** The default model, against a server that has its rules. */
import { Type } from '@sinclair/typebox'
import { describe, expect, test } from 'vitest'
import { calling, startAgent, tool } from '../../support/agents.js'
import { gate, never, range } from '../../support/runtimes.js'

const tools = [tool('ping', () => 'pong')]
const thinking = ({ last }) => ({
  thinking: 'Hm.',
  ...(last.role === 'tool' ? { text: 'Done.' } : calling('ping')),
})
const start = (script, config = {}, service = {}) =>
  startAgent(
    'messages',
    script,
    (ctx) => ({ model: undefined, ...(typeof config === 'function' ? config(ctx) : config) }),
    { service },
  )
const warnings = async (rows) => (await rows('runtimeWarnings')).map(({ message }) => message)

/** Each changes what earlier thinking is bound to, from one message to the next. */
const changes = {
  'an edited prompt': (_, round) => ({ systemPrompt: `Version ${round}.` }),
  'a new tool': (_, round) => ({ tools: [...tools, tool(`extra${round}`, () => '')] }),
  'a compaction': () => ({
    compaction: { contextWindow: 60, keepLast: 4, summarize: () => 'Before.' },
  }),
  'a volatile source': (ctx, round) =>
    ctx.useContext({ sources: { time: { content: () => `Round ${round}` } } }),
  'a context entry': (ctx, round) => ctx.insertContext('a', { name: 'a', content: `${round}` }),
}

describe.each(Object.entries(changes))('after %s', (_, change) => {
  async function converse(service = {}, config = {}) {
    let round = 0
    const agent = await start(
      thinking,
      (ctx) => ({ tools, ...config, ...change(ctx, round) }),
      service,
    )
    for (; round < 4; round++) expect((await agent.say('Go '.repeat(20))).text).toBe('Done.')
    return agent
  }

  test('the service is asked to drop the thinking that no longer fits', async () => {
    const { model, rows } = await converse()
    expect(model.requests).toHaveLength(8)
    expect(model.requests.flatMap(({ dropped }) => dropped)).not.toEqual([])
    expect(await warnings(rows)).toEqual([])
  })

  test('behind a gateway that loses the beta, that thinking is left out, with one warning', async () => {
    const { model, rows } = await converse({ stripsBetas: true })
    const [first, ...later] = model.refusals.splice(0)
    expect(first).toContain('block_binding: Extra inputs')
    expect(later.length).toBeGreaterThan(0)
    expect(later).toEqual(later.map(() => expect.stringContaining('a different conversation')))
    expect(await warnings(rows)).toEqual([
      expect.stringContaining('does not take block_binding'),
      expect.stringContaining('refused the reasoning of its earlier replies'),
    ])
  })

  test('it goes on under a name that the table lacks', async () => {
    const { model, rows } = await converse({ as: 'claude-sonnet-5-5' }, { model: 'house-model' })
    expect(model.refusals.splice(0)[0]).toContain('a different conversation')
    expect(await warnings(rows)).toHaveLength(1)
  })
})

test('thinking that was left out stays out, and newer thinking goes back', async () => {
  let systemPrompt = 'One.'
  const { say, model, runtime } = await start(thinking, () => ({ tools, systemPrompt }), {
    stripsBetas: true,
  })
  await say('Go')
  systemPrompt = 'Two.'
  await say('Go')
  expect(model.refusals.splice(0)).toHaveLength(2)

  await runtime.restart()
  await say('Go')
  expect(JSON.stringify(model.requests.at(-1).body).match(/"signature"/g)).toHaveLength(3)
})

test('with no setting, its thinking is shown and has room', async () => {
  const { say, model, rows } = await start([{ thinking: 'Let me see.', text: 'Hi.' }])
  await say('Hi')
  expect(await rows('reasoning')).toMatchObject([{ text: 'Let me see.' }])
  expect(model.requests[0].body.max_tokens).toBe(64_000)
})

test("a limit is raised no higher than the model's, and a text that is cut off at that is kept", async () => {
  const cut = (text) => ({ text, stop: 'length' })
  const sonnet = await start([cut('One'), 'One, two.'])
  await sonnet.say('Count')
  expect(sonnet.model.requests.map(({ body }) => body.max_tokens)).toEqual([64_000, 128_000])

  const haiku = await start([cut('One, '), 'two.'], { model: 'claude-haiku-4-5' })
  expect((await haiku.say('Count')).text).toBe('One, two.')
})

const adaptive = expect.objectContaining({ type: 'adaptive' })

test.each([
  ['claude-sonnet-5-5', false, { type: 'between_tools' }, undefined, 1],
  ['claude-opus-5-5', false, adaptive, 'low', 1],
  ['claude-haiku-4-5', false, { type: 'disabled' }, undefined, 0],
  ['claude-sonnet-5-5', 'high', adaptive, 'high', 0],
  ['claude-sonnet-5-5', { budgetTokens: 2000 }, adaptive, 'low', 1],
  ['claude-haiku-4-5', 'high', { type: 'enabled', budget_tokens: 16_384 }, undefined, 0],
  ['claude-haiku-4-5', undefined, undefined, undefined, 0],
])('%s with the thinking %j is sent %j', async (name, thinking, sent, effort, warned) => {
  const { say, model, rows } = await start(() => 'Hi.', { model: name, thinking })
  await say('Hi')
  await say('Hi')
  const { body } = model.requests[1]
  expect([body.thinking, body.output_config?.effort]).toEqual([sent, effort])
  expect(await warnings(rows)).toHaveLength(warned)
})

test.each([
  ['claude-sonnet-5-5', { budgetTokens: 2000 }, 'adaptive'],
  ['claude-haiku-4-5', 'low', 'enabled'],
  ['claude-opus-5-5', false, undefined],
])('%s under another name, with the thinking %j, is learned', async (as, thinking, type) => {
  const { say, model } = await start(() => 'Hi.', { model: 'house-model', thinking }, { as })
  await say('Hi')
  await say('Hi')
  expect(model.refusals.splice(0)).toHaveLength(1)
  expect(model.requests.map(({ body }) => body.thinking?.type)).toEqual([type, type])
})

test('a temperature is left out, with one warning', async () => {
  const { say, rows } = await start(() => 'Hi.', { temperature: 0.2 })
  for (let count = 0; count < 2; count++) expect((await say('Hi')).text).toBe('Hi.')
  expect(await warnings(rows)).toEqual([
    'claude-sonnet-5-5 does not take this temperature, so it is left out.',
  ])
})

test('a schema that the service could not hold to runs no tool, and is paid for', async () => {
  let runs = 0
  const script = [{ ...calling('pay'), stop: 'schema_enforcement_failed' }, 'No.']
  const { sayAndWait, rows } = await start(script, { tools: [tool('pay', () => ++runs)] })
  expect((await sayAndWait('Pay')).result).toMatchObject({
    text: 'No.',
    usage: { outputTokens: 10 },
  })
  expect(runs).toBe(0)
  expect(await rows('steps')).toMatchObject([{ status: 'failed', usage: { outputTokens: 5 } }, {}])
})

test('a reply that fills the window starts a compaction', async () => {
  const script = ['Ok.', { text: 'Ha', stop: 'model_context_window_exceeded' }, 'Whole.']
  const { say, rows } = await start(script, { compaction: { keepLast: 1, strategy: 'drop' } })
  await say('word '.repeat(100))
  expect((await say('Go on')).text).toBe('Whole.')
  expect(await rows('compactions')).toHaveLength(1)
})

test.each([
  [{ type: 'object' }, false],
  [{ type: 'array', items: { type: ['object', 'null'] } }, false],
  [Type.Record(Type.String(), Type.Number()), false],
  [Type.Object({ type: Type.String() }), true],
])('an output with the field %j is given as a format: %s', async (extra, isGiven) => {
  const { say, model } = await start(['{}'], { output: { type: 'object', properties: { extra } } })
  await say('Go')
  expect(model.requests[0].body.output_config?.format !== undefined).toBe(isGiven)
})

test.each([
  ['messages', 'event: ping\ndata: {"type": "ping"}\n\n'],
  ['chat', ': PROCESSING\n\n'],
])('over %s, pings keep a reply from counting as stalled', async (format, ping) => {
  const gates = range(3).map(gate)
  const chunksRead = []
  const streamFn = (request, next) =>
    next({ ...request, keepAlive: () => chunksRead.push(request.keepAlive()) })
  const events = [...gates.flatMap(({ pass }) => [ping, pass]), never]
  const config = { stallTimeout: '10s', retry: false, streamFn }
  const { post, runtime, outcome } = await startAgent(format, [{ events }], config)

  const id = await post('Think')
  for (const [index, { open }] of gates.entries()) {
    await expect.poll(() => chunksRead.length).toBe(index + 1)
    runtime.clock.jump(9000)
    expect((await runtime.peek('/agent/a', id)).status).toBe('running')
    open()
  }
  runtime.clock.jump(1000)
  expect((await outcome(id)).error.message).toContain('sent nothing for 10000 ms')
})

test('a long stallTimeout is not cut short by the default turnTimeout', async () => {
  const slow = gate()
  const config = { stallTimeout: '30m', runTimeout: '2h', retry: false }
  const { post, runtime, outcome } = await start([{ text: [slow.pass, 'Late.'] }], config)
  const id = await post('Hi')
  await slow.reached
  runtime.clock.jump(29 * 60_000)
  slow.open()
  expect((await outcome(id)).text).toBe('Late.')
})

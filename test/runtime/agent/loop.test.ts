import { describe, expect, test } from 'vitest'
import { entity } from 'wakelog'
import { add, agentType, startAgent, tool } from '../../support/agents.js'
import { formats, KEY } from '../../support/model-server/index.js'
import { count, gate, never, startRuntime, startServer } from '../../support/runtimes.js'

describe.each(formats)('over %s', (format) => {
  test('a run calls a tool, answers, and writes the timeline', async () => {
    const script = [
      {
        thinking: 'Let me add.',
        text: 'One moment.',
        calls: [{ name: 'add', args: { a: 2, b: 3 } }],
      },
      { text: ['It is ', '5.'] },
      'Welcome.',
    ]
    const { model, say, rows } = await startAgent(format, script, { tools: [add] })

    const { text, result } = await say('2 + 3?')
    expect(text).toBe('It is 5.')
    expect(result).toMatchObject({
      status: 'completed',
      toolCalls: [{ name: 'add', args: { a: 2, b: 3 }, result: '5', isError: false }],
      usage: { inputTokens: 20, outputTokens: 10, cacheReadTokens: 6 },
    })
    expect(await rows('runs')).toMatchObject([{ status: 'completed', finish_reason: 'stop' }])
    expect(await rows('steps')).toMatchObject([
      { step_number: 1, status: 'completed', finish_reason: 'tool_calls', model_id: 'local' },
      { step_number: 2, status: 'completed', finish_reason: 'stop' },
    ])
    expect(await rows('reasoning')).toMatchObject([{ status: 'completed', text: 'Let me add.' }])
    expect(await rows('toolCalls')).toMatchObject([
      { tool_name: 'add', status: 'completed', result: '5' },
    ])
    expect((await rows('textDeltas')).map(({ delta }) => delta).join('')).toBe(
      'One moment.It is 5.',
    )

    await say('Thanks')
    expect(model.requests[2].turns.map(({ text }) => text)).toEqual([
      '2 + 3?',
      'One moment.',
      '5',
      'It is 5.',
      'Thanks',
    ])
  })

  test('text reaches an observer while the model is still writing, with no emoji split', async () => {
    const rest = gate()
    const script = [{ text: ['Hello \ud83c', rest.pass, '\udf89 world'] }]
    const { runtime, say } = await startAgent(format, script, {}, { start: startServer })
    await runtime.spawn('/agent/a')
    const view = await runtime.observe(entity('/agent/a'))
    const deltas = () => view.collections.textDeltas.toArray.map(({ delta }) => delta)

    const asking = say('Hi')
    await expect.poll(deltas).toEqual(['Hello '])
    expect(view.collections.texts.toArray).toMatchObject([{ status: 'streaming' }])
    rest.open()
    expect((await asking).text).toBe('Hello 🎉 world')
    await expect.poll(deltas).toEqual(['Hello ', '🎉 world'])
    view.close()
  })

  test('a bad call or a throwing tool goes back to the model as an error', async () => {
    const calls = [
      { name: 'add', args: { a: 'two', b: 3 } },
      { name: 'add', args: '{"a": 2,' },
      { name: 'math.add' },
      { name: 'fails', args: '' },
    ]
    const tools = (ctx) => ({
      tools: [add, tool('fails', () => (count(ctx), Promise.reject(new Error('Out of paper'))))],
    })
    const { model, say, rows } = await startAgent(format, [{ calls }, 'Sorry.'], tools)

    expect(await say('Go')).toMatchObject({ status: 'completed', text: 'Sorry.' })
    expect(model.requests[1].turns.slice(2)).toMatchObject(
      [/a: expected "number"/, /not a valid JSON object/, /no tool "math.add"/, /Out of paper/].map(
        (text) => ({ isError: true, text: expect.stringMatching(text) }),
      ),
    )
    expect(await rows('rows')).toEqual([])
  })

  test('blank texts, lone surrogates and repeated call ids never reach the provider', async () => {
    const odd = {
      text: ' ',
      calls: [
        { name: 'odd', id: 'same' },
        { name: 'blank', id: 'same' },
      ],
    }
    const tools = [tool('odd', () => 'half \ud83d'), tool('blank', () => '')]
    const { say, model } = await startAgent(
      format,
      [odd, odd, { thinking: 'Nothing to say.' }, 'Done.'],
      { tools },
    )

    await say('')
    expect((await say('\udc00')).text).toBe('Done.')
    expect(model.requests).toHaveLength(4)
  })

  test('a refused key fails the run and the wake, and is in no message', async () => {
    const { say, rows, runtime } = await startAgent(format, [
      { status: 401, message: `Bad key ${KEY}` },
      'Hello.',
    ])

    expect(await say('Hi')).toMatchObject({
      status: 'failed',
      error: { code: 'ERR_AUTH', message: expect.stringContaining('Bad key [secret key]') },
    })
    expect([await rows('runs'), await rows('errors')]).toMatchObject([
      [{ status: 'failed' }],
      [{ error_code: 'ERR_AUTH' }],
    ])
    expect(JSON.stringify(await runtime.log('/agent/a'))).not.toContain(KEY)
    expect((await say('Again')).text).toBe('Hello.')
  })

  test('a stream that ends early is not taken for an answer', async () => {
    const { say, rows } = await startAgent(format, [{ text: 'Half an ans', cut: true }], {
      retry: false,
    })
    expect((await say('Hi')).error.code).toBe('ERR_STREAM_INCOMPLETE')
    expect(await rows('texts')).toMatchObject([{ status: 'interrupted' }])
  })
})

test('after a crash the run goes on: finished calls stand, and cut-off text is marked', async () => {
  const stalled = gate()
  const script = [{ calls: [{ name: 'pay' }] }, { text: ['Half', stalled.pass] }, 'Paid.']
  let paid = 0
  const { runtime, rows, model } = await startAgent('messages', script, {
    tools: [tool('pay', () => ++paid)],
  })
  const id = await runtime.post('/agent/a', 'Pay')
  await expect.poll(() => rows('texts')).toHaveLength(1)
  await runtime.restart()

  expect((await runtime.outcome('/agent/a', id)).text).toBe('Paid.')
  expect([paid, model.requests.length]).toEqual([1, 3])
  expect(await rows('texts')).toMatchObject([
    { status: 'interrupted' },
    { status: 'completed', text: 'Paid.' },
  ])
  expect(await rows('runs')).toMatchObject([{ status: 'completed' }])
})

test.each([
  [false, 1, /^Outcome unknown/],
  [true, 2, /^paid$/],
])(
  'a tool that was cut off, with retrySafe %s, has run %i times',
  async (retrySafe, times, result) => {
    const started = gate()
    let runs = 0
    const pay = tool('pay', () => (++runs === 1 ? started.pass() : 'paid'), { retrySafe })
    const { runtime, model } = await startAgent(
      'messages',
      [{ calls: [{ name: 'pay' }] }, 'Done.'],
      { tools: [pay] },
    )
    const id = await runtime.post('/agent/a', 'Pay')
    await started.reached
    await runtime.restart()

    await runtime.outcome('/agent/a', id)
    expect([runs, model.requests[1].last.text]).toEqual([times, expect.stringMatching(result)])
  },
)

test('a tool can wait durably, and is entered again after a restart', async () => {
  const nap = (ctx) => ({
    tools: [tool('nap', async () => (count(ctx), await ctx.delay('8h'), count(ctx)))],
  })
  const { runtime, model } = await startAgent(
    'messages',
    [{ calls: [{ name: 'nap' }] }, 'Awake.'],
    nap,
  )
  const id = await runtime.post('/agent/a', 'Sleep')
  await runtime.settle()
  await runtime.restart({ downtime: '8h' })

  expect((await runtime.outcome('/agent/a', id)).text).toBe('Awake.')
  expect(model.requests.map(({ last }) => last.text)).toEqual(['Sleep', '2'])
})

test('killing an entity ends its run and its tool call', async () => {
  const started = gate()
  const { runtime, rows } = await startAgent('messages', [{ calls: [{ name: 'slow' }] }], {
    tools: [tool('slow', () => (started.pass(), never()))],
  })
  await runtime.post('/agent/a', 'Go')
  await started.reached
  await runtime.kill('/agent/a')

  expect([await rows('runs'), await rows('toolCalls')]).toMatchObject([
    [{ status: 'cancelled' }],
    [{ status: 'failed' }],
  ])
})

test('history follows the order in which messages were taken up', async () => {
  const first = gate()
  const { runtime, model, say } = await startAgent('messages', [
    { text: [first.pass, 'One.'] },
    'Two.',
    'Three.',
  ])
  await runtime.post('/agent/a', '1')
  await first.reached
  await runtime.post('/agent/a', '2')
  const last = say('3')
  await expect.poll(() => runtime.rows('/agent/a', 'inbox')).toHaveLength(3)
  first.open()
  await last

  expect(model.requests[2].turns.map(({ text }) => text)).toEqual(['1', 'One.', '2', 'Two.', '3'])
})

test('a run that never stops calling tools ends at maxTurns', async () => {
  const { say, model } = await startAgent('messages', () => ({ calls: [{ name: 'again' }] }), {
    tools: [tool('again', () => 'ok')],
    maxTurns: 3,
  })
  expect([(await say('Go')).error.code, model.requests.length]).toEqual(['ERR_MAX_TURNS', 3])
})

test.each([
  [undefined, 'ANTHROPIC_API_KEY'],
  ['openai', 'OPENAI_API_KEY'],
])('with no key for %s, the run fails and names %s', async (provider, variable) => {
  const runtime = startRuntime({
    agent: agentType({ systemPrompt: '', provider, baseUrl: 'http://127.0.0.1:9' }),
  })
  expect((await runtime.call('/agent/a', 'Hi')).error).toEqual({
    code: 'ERR_CONFIG',
    message: expect.stringContaining(variable),
  })
})

test('a service that needs no key is sent none', async () => {
  const { say, model } = await startAgent('chat', ['Hello.'], { getApiKey: undefined })
  await say('Hi')
  expect(model.requests[0].headers.authorization).toBeUndefined()
})

test('a provider of your own can answer all at once', async () => {
  const generate = async (messages) =>
    messages.length === 1
      ? { toolCalls: [{ name: 'add', arguments: { a: 1, b: 1 } }] }
      : { text: `It is ${messages.at(-1).content[0].text}.` }
  const runtime = startRuntime({
    agent: agentType({ systemPrompt: '', provider: { generate }, tools: [add] }),
  })
  expect((await runtime.call('/agent/a', '1 + 1?')).text).toBe('It is 2.')
})

test('test responses are taken by the number of earlier runs, and a spawn alone is no run', async () => {
  const runtime = startRuntime(
    { agent: agentType({ systemPrompt: '', testResponses: ['One', 'Two', 'Three'] }) },
    { limits: { recentRows: 1 } },
  )
  await runtime.spawn('/agent/a')
  const texts = []
  while (texts.length < 4) texts.push((await runtime.ask('/agent/a', 'Hi')).text)
  expect(texts).toEqual(['One', 'Two', 'Three', 'One'])
})

test('a test response function gets the message, and can show a tool call', async () => {
  const testResponses = (message, bridge) => {
    bridge.onToolCallStart('search', { query: message })
    bridge.onToolCallEnd('search', 'Found', false)
    return `You said ${message}`
  }
  const runtime = startRuntime({ agent: agentType({ systemPrompt: '', testResponses }) })

  expect((await runtime.call('/agent/a', { text: 'cats' })).text).toBe('You said cats')
  expect(await runtime.rows('/agent/a', 'toolCalls')).toMatchObject([
    { args: { query: 'cats' }, result: 'Found', status: 'completed' },
  ])
})

/** What steers a turn, and what the model is told between turns. */
import { Type } from '@sinclair/typebox'
import { describe, expect, test } from 'vitest'
import { agentType, calling, resultsOf, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats, startModelServer } from '../../support/model-server/index.js'
import { never, onMessage, range, startRuntime } from '../../support/runtimes.js'

const content = [{ type: 'text', text: 'Filed.' }]
const finish = tool('finish', () => ({ content, terminate: true }))
const tools = [tool('ping', () => 'pong'), finish]
const namesIn = ({ body }) => body.tools?.map((each) => (each.function ?? each).name)

describe.each(formats)('over %s', (format) => {
  test('one tool is demanded until it has been called', async () => {
    const config = { tools, toolChoice: { name: 'ping' } }
    const { say, model } = await startAgent(format, [calling('ping'), 'Done.'], config)
    expect((await say('Go')).text).toBe('Done.')
    const wanted = {
      messages: { type: 'tool', name: 'ping' },
      responses: { type: 'function', name: 'ping' },
      chat: { type: 'function', function: { name: 'ping' } },
    }
    expect(model.requests.map(({ body }) => body.tool_choice)).toEqual([wanted[format], undefined])
  })

  test('a call is required in every turn, until a result ends the run', async () => {
    const script = [calling('ping'), calling('finish', 'ping')]
    const { say, model, rows } = await startAgent(format, script, { tools, toolChoice: 'required' })
    expect((await say('Go')).result.toolCalls).toMatchObject([
      { result: 'pong' },
      { result: 'Filed.' },
      { result: 'pong' },
    ])
    const wanted = format === 'messages' ? { type: 'any' } : 'required'
    expect(model.requests.map(({ body }) => body.tool_choice)).toEqual([wanted, wanted])
    expect(await rows('runs')).toMatchObject([{ status: 'completed', finish_reason: 'terminate' }])
  })

  test('under none, a call that the model makes all the same does not run', async () => {
    const config = { tools, toolChoice: 'none' }
    const { say, model } = await startAgent(format, [calling('ping'), 'Oh.'], config)
    expect((await say('Go')).result.toolCalls).toMatchObject([{ isError: true }])
    expect(JSON.stringify(model.requests[0].body.tool_choice)).toContain('none')
  })
})

test('a run that a tool has ended is not taken up by a second run() of the wake', async () => {
  const model = await startModelServer([calling('finish'), 'Hello.'])
  const handler = async (ctx) => {
    const agent = ctx.useAgent({ ...model.config(), tools })
    await agent.run()
    await agent.run()
  }
  const runtime = startRuntime({ agent: onMessage(handler) })
  await runtime.call('/agent/a', 'Go')
  expect(model.requests).toHaveLength(1)
  await runtime.call('/agent/a', 'Hi')
  expect(textsOf(model.requests[1])).toEqual(['Go', '', 'Filed.', 'Hi'])
})

test('terminate in plain data means nothing', async () => {
  const plain = [tool('read', () => ({ terminate: true }))]
  const { say } = await startAgent('chat', [calling('read'), 'Done.'], { tools: plain })
  expect((await say('Go')).text).toBe('Done.')
})

test('a model that cannot be forced is told in words, reminded once, and then fails', async () => {
  const config = { model: 'claude-sonnet-5-5', tools, toolChoice: { name: 'ping' } }
  const script = ['No.', calling('ping'), 'Done.', 'No.', 'Never.']
  const { say, model, rows } = await startAgent('messages', script, config)
  expect((await say('Go')).text).toBe('Done.')
  expect(model.requests[0].last.text).toContain('Call the tool ping now')
  expect(await rows('runtimeWarnings')).toMatchObject([
    { message: expect.stringMatching(/told in words/) },
  ])
  expect((await say('Again')).error.code).toBe('ERR_UNEXPECTED_STOP')
})

test.each([
  ['answers with text', 'No.'],
  ['calls another tool', calling('pay')],
])('a model that %s in place of the chosen call runs nothing, and fails', async (_, reply) => {
  let paid = 0
  const config = { tools: [...tools, tool('pay', () => ++paid)], toolChoice: { name: 'ping' } }
  const { say, model } = await startAgent('chat', () => reply, config)
  expect((await say('Go')).error.code).toBe('ERR_UNEXPECTED_STOP')
  expect([paid, model.requests.length]).toEqual([0, 2])
})

test('a model that prepareTurn gives is given up on for the rest of the run', async () => {
  const replies = [calling('ping'), 'Ok.']
  const script = ({ body }) => (body.model === 'big' ? { status: 503 } : replies.shift())
  const config = { tools, retry: false, fallback: 'spare', prepareTurn: () => ({ model: 'big' }) }
  const { say, model } = await startAgent('chat', script, config)
  expect((await say('Go')).text).toBe('Ok.')
  expect(model.requests.map(({ body }) => body.model)).toEqual(['big', 'spare', 'spare'])
})

test('llama.cpp, which ignores the name of a tool, is given that tool alone', async () => {
  const script = ({ body }) => ({
    headers: { server: 'llama.cpp' },
    ...(body.tool_choice === 'required' ? calling('ping') : { text: 'Done.' }),
  })
  const { say, model } = await startAgent('chat', script, { tools, toolChoice: { name: 'ping' } })
  expect((await say('Go')).result.toolCalls).toMatchObject([{ result: 'pong' }])
  expect(model.requests.slice(1).map(namesIn)).toEqual([['ping'], ['ping', 'finish']])
})

describe('prepareTurn', () => {
  test("sets one turn's tools, choice and model, and is called once for each", async () => {
    const seen = []
    const prepareTurn = async ({ turn, toolCalls }) => {
      seen.push([turn, toolCalls.map(({ name }) => name)])
      if (turn === 1) return { activeTools: ['ping'], toolChoice: 'required', model: 'small' }
      if (turn === 2) return { activeTools: [] }
    }
    const script = [calling('ping', 'finish'), calling('ping'), 'Done.']
    const { say, model } = await startAgent('chat', script, { tools, prepareTurn })

    const { toolCalls } = (await say('Go')).result
    expect(toolCalls.map(({ isError }) => isError)).toEqual([false, true, true])
    expect(
      model.requests.map((each) => [namesIn(each), each.body.tool_choice, each.body.model]),
    ).toEqual([
      [['ping'], 'required', 'small'],
      [undefined, undefined, 'local'],
      [['ping', 'finish'], undefined, 'local'],
    ])
    expect(seen).toEqual([
      [1, []],
      [2, ['ping', 'finish']],
      [3, ['ping', 'finish', 'ping']],
    ])
  })

  test('a model that is an object is found again after a restart, and has the fallback', async () => {
    let calls = 0
    const provider = { generate: async () => (calls++, Promise.reject({ status: 500 })) }
    const { post, runtime, outcome, model } = await startAgent('chat', ['Spare.'], {
      prepareTurn: () => ({ model: { provider } }),
      retry: { maxAttempts: 2, backoff: '1h' },
      fallback: 'spare',
    })
    const id = await post('Hi')
    await runtime.settle()
    await runtime.restart({ downtime: '1h' })
    expect((await outcome(id)).text).toBe('Spare.')
    expect([calls, model.requests[0].body.model]).toEqual([2, 'spare'])
  })

  test.each([
    [() => ({ activeTools: ['pnig'] }), 'activeTools names "pnig"'],
    [
      () => ({ activeTools: ['ping'], toolChoice: { name: 'finish' } }),
      'toolChoice names "finish"',
    ],
    [() => ({ activeTools: [], toolChoice: 'required' }), 'there are no tools'],
    [() => ({ tools: ['ping'] }), 'prepareTurn() was given an unknown'],
    [() => Promise.reject(new Error('Oops')), 'prepareTurn threw: Oops'],
  ])('%s fails the run before any model is called', async (prepareTurn, message) => {
    const { say } = await startAgent('chat', [], { tools, prepareTurn })
    expect((await say('Go')).error).toEqual({
      code: 'ERR_CONFIG',
      message: expect.stringContaining(message),
    })
  })
})

describe('a model that repeats itself', () => {
  const parameters = Type.Object({ a: Type.Number(), b: Type.Number() })
  const isTold = ({ text }) => text.includes('this same call')

  test('is told from the third time, whatever the order of its arguments', async () => {
    const args = (index) => (index % 2 ? { a: 1, b: 2 } : { b: 2, a: 1 })
    const script = (_, index) =>
      index % 5 < 4 ? { calls: [{ name: 'look', args: args(index) }] } : 'Ok.'
    const look = tool('look', () => 'x'.repeat(3000), { parameters })
    const { say, model } = await startAgent('chat', script, { tools: [look], offload: true })
    await say('Go')
    await say('Again')
    const told = [false, false, true, true]
    expect(resultsOf(model.requests.at(-1)).map(isTold)).toEqual([...told, ...told])
  })

  test('is left alone while the result changes', async () => {
    let count = 0
    const script = (_, index) => (index < 5 ? calling('poll') : 'Ok.')
    const config = { tools: [tool('poll', () => ++count)], maxRepeats: 2 }
    const { say, model } = await startAgent('chat', script, config)
    expect((await say('Go')).text).toBe('Ok.')
    expect(resultsOf(model.requests.at(-1)).some(isTold)).toBe(false)
  })

  test.each([
    [
      'screenshots',
      (n) => ({ content: [{ type: 'image', data: `AAA${n}`, mimeType: 'image/png' }] }),
    ],
    ['offloaded results', (n) => `${'x'.repeat(2000)} ${n} ${'x'.repeat(2000)}`],
  ])('is known by the whole of its %s', async (_, resultOf) => {
    const numbers = [1, 2, 3, 4, 4, 4]
    const poll = tool('poll', () => resultOf(numbers.shift()))
    const config = { tools: [poll], offload: true, maxRepeats: 3 }
    const { say, model } = await startAgent('messages', () => calling('poll'), config)
    expect((await say('Go')).error.code).toBe('ERR_MAX_REPEATS')
    expect(model.requests).toHaveLength(6)
    expect(resultsOf(model.requests.at(-1)).some(isTold)).toBe(false)
  })

  test('has its run ended by maxRepeats', async () => {
    const { say, model } = await startAgent('chat', () => calling('ping'), { tools, maxRepeats: 4 })
    expect((await say('Go')).error).toEqual({
      code: 'ERR_MAX_REPEATS',
      message: expect.stringContaining('of ping 4 times'),
    })
    expect(model.requests).toHaveLength(4)
  })
})

test.each(formats)('over %s, the model is told that a request was stopped', async (format) => {
  const script = [{ text: [never] }, 'Noon.', 'Bye.']
  const { post, say, model, runtime } = await startAgent(format, script)
  await post('Delete all')
  await expect.poll(() => model.requests.length).toBe(1)
  await runtime.cancel('/agent/a')
  await say('What time is it?')
  await say('Bye')
  expect(textsOf(model.requests[2])).toEqual([
    'Delete all',
    expect.stringContaining('was stopped before it was done'),
    ...['What time is it?', 'Noon.', 'Bye'],
  ])
})

test('a child that has finished brings word of the other children', async () => {
  const model = await startModelServer(() => 'Ok.')
  const parent = {
    async handler(ctx, wake) {
      if (wake.type === 'wake') return agentType(model.config()).handler(ctx)
      if (wake.type !== 'message_received') return
      await ctx.spawn('child', 'slow')
      await ctx.spawn('child', 'quick', {}, { initialMessage: 'Go', wake: 'runFinished' })
    },
  }
  const runtime = startRuntime({ parent, child: () => 'Done' })
  await runtime.call('/parent/a', 'Go')
  await runtime.settle()
  expect(model.requests[0].last.text).toMatch(/\[Your other children: \/child\/slow \(\w+\)\.\]/)
})

describe('notes', () => {
  const notesIn = (request) => textsOf(request).filter((text) => text.startsWith('<notes>'))

  test('join the conversation when they are new or changed, and leave it with their name', async () => {
    let notes
    const { say, model } = await startAgent(
      'chat',
      () => 'Ok.',
      () => ({ notes }),
    )
    const all = [
      { day: 'Monday', rule: 'A' },
      { day: 'Monday', rule: 'A' },
      { day: 'Tuesday', rule: 'A' },
      { day: 'Tuesday' },
    ]
    for (notes of all) await say('Hi')

    const [first, second, third, fourth] = model.requests
    expect(notesIn(third)).toEqual(['<notes>\nMonday\nA\n</notes>', '<notes>\nTuesday\n</notes>'])
    expect(third.body.messages.slice(0, 5)).toEqual(second.body.messages)
    expect(second.body.messages.slice(0, 3)).toEqual(first.body.messages)
    expect(notesIn(fourth)).toEqual(['<notes>\nMonday\n</notes>', '<notes>\nTuesday\n</notes>'])
  })

  test('that change in mid-run wait for the next run', async () => {
    let day = 'Monday'
    const { post, say, model, runtime } = await startAgent(
      'chat',
      [calling('nap'), 'Up.', 'Ok.'],
      (ctx) => ({
        notes: { day },
        tools: [tool('nap', () => ctx.delay('1d'))],
      }),
    )
    await post('Go')
    await runtime.settle()
    day = 'Tuesday'
    await runtime.restart({ downtime: '2d' })
    await say('Hi')
    expect(
      model.requests.map((each) =>
        notesIn(each)
          .join()
          .match(/\w+day/g),
      ),
    ).toEqual([['Monday'], ['Monday'], ['Monday', 'Tuesday']])
  })

  test('are shown once in every request, through compactions', async () => {
    const { say, model, rows } = await startAgent('chat', () => 'Ok.', {
      notes: { day: 'Monday </notes>' },
      compaction: { contextWindow: 300, keepLast: 1, summarize: () => 'Before.' },
    })
    for (let count = 0; count < 6; count++) await say('word '.repeat(100))
    expect((await rows('compactions')).length).toBeGreaterThan(1)
    expect(model.requests.map(notesIn)).toEqual(
      range(6).map(() => ['<notes>\nMonday &lt;/notes>\n</notes>']),
    )
  })
})

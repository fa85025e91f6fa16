import { Type } from '@sinclair/typebox'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { agentType, calling, startAgent, tool } from '../../support/agents.js'
import { formats } from '../../support/model-server/index.js'
import { startRuntime } from '../../support/runtimes.js'

const tools = [tool('ping', () => 'pong')]

describe('hooks', () => {
  const names = [
    'preRun',
    'preTurn',
    'gateBeforeTool',
    'preToolCall',
    'postToolCall',
    'postTurn',
    'stop',
    'postRun',
  ]

  test('each fires once and in order, though the handler is replayed at every checkpoint', async () => {
    const log = []
    let entered = 0
    const hooks = Object.fromEntries(names.map((name) => [name, () => void log.push(name)]))
    const { say } = await startAgent(
      'messages',
      [calling('ping'), 'Done.'],
      () => (entered++, { tools, hooks }),
    )
    await say('Go')

    expect(log).toEqual([...names.slice(0, -1), 'preTurn', 'postTurn', 'postRun'])
    expect(entered).toBeGreaterThan(10)
  })

  test('stop completes the run, and a hook that throws only leaves an error row', async () => {
    const hooks = {
      stop: [() => false, ({ turn }) => turn === 2],
      preRun: () => Promise.reject(new Error('Oops')),
    }
    const { say, rows, model } = await startAgent('messages', () => calling('ping'), {
      tools,
      hooks,
    })

    expect([(await say('Go')).status, model.requests.length]).toEqual(['completed', 2])
    expect(await rows('runs')).toMatchObject([
      { finish_reason: 'stop_hook', usage: { inputTokens: 20 } },
    ])
    expect(await rows('errors')).toMatchObject([{ message: 'The preRun hook threw: Oops' }])
  })

  test('postRun is told of a cancel, and not of a restart', async () => {
    const ends = []
    let calls = 0
    const slow = tool('slow', () => (calls++, new Promise(() => {})), { retrySafe: true })
    const hooks = { postRun: ({ status }) => ends.push(status) }
    const { post, runtime } = await startAgent('messages', [calling('slow')], {
      tools: [slow],
      hooks,
    })
    await post('Go')
    await expect.poll(() => calls).toBe(1)
    await runtime.restart()
    await expect.poll(() => calls).toBe(2)

    await runtime.cancel('/agent/a')
    expect(ends).toEqual(['cancelled'])
  })

  test('postRun is told of a failure, and whether a retry can help', async () => {
    const ends = []
    const hooks = { postRun: ({ error }) => ends.push(error) }
    const { say } = await startAgent('messages', [{ status: 529 }], { hooks, retry: false })
    await say('Go')
    expect(ends).toMatchObject([{ code: 'ERR_API_OVERLOADED', retryable: true }])
  })
})

describe.each(formats)('over %s', (format) => {
  const output = Type.Object({ age: Type.Integer({ minimum: 0 }) })
  const formatOf = ({ body }) =>
    body.output_config?.format ?? body.text?.format ?? body.response_format?.json_schema

  test("output uses the provider's own support, and the model may repair once", async () => {
    const { say, model } = await startAgent(format, ['{"age": -1}', '```json\n{"age": 7}\n```'], {
      output,
    })

    expect((await say('Age?')).result.result).toEqual({ age: 7 })
    expect(formatOf(model.requests[0]).schema).toMatchObject({ required: ['age'] })
    expect(model.requests[1].last.text).toMatch(/does not fit its schema: age/)
  })

  test('a model with no such support is asked in words', async () => {
    const script = (request) =>
      formatOf(request) ? { status: 400, message: 'This format is unavailable' } : '{"age": 7}'
    const { say, model } = await startAgent(format, script, { output })
    expect((await say('Age?')).result.result).toEqual({ age: 7 })
    expect(JSON.stringify(model.requests[1].body)).toContain('must fit this JSON Schema')
  })

  test('thinking is asked for, and onPayload has the last word', async () => {
    const onPayload = (body, { model }) => ({ ...body, user: model })
    const { say, model } = await startAgent(format, ['Hi.'], { thinking: 'high', onPayload })
    await say('Hi')
    const wanted = {
      messages: { thinking: { type: 'adaptive' }, output_config: { effort: 'high' } },
      responses: { reasoning: { effort: 'high' } },
      chat: { reasoning_effort: 'high' },
    }
    expect(model.requests[0].body).toMatchObject({ ...wanted[format], user: 'local' })
  })
})

test.each([
  ['Seven', 'JSON_PARSE_FAILED'],
  ['{"age": "7"}', 'SCHEMA_VALIDATION_FAILED'],
])('the answer %s, given twice, fails with %s', async (text, code) => {
  const { say, model } = await startAgent('messages', () => text, {
    output: z.object({ age: z.number() }),
  })
  expect([(await say('Age?')).error.code, model.requests.length]).toEqual([code, 2])
})

test('streamFn stands between the loop and the provider', async () => {
  async function* streamFn(request, next) {
    for await (const event of next({ ...request, model: 'other' })) {
      yield event.type === 'text' ? { ...event, text: event.text.toUpperCase() } : event
    }
  }
  const { say, model } = await startAgent('chat', ['hi'], { streamFn })
  expect([(await say('Hi')).text, model.requests[0].body.model]).toEqual(['HI', 'other'])
})

test('a budget ends a run, and the next run has its own', async () => {
  const { say, model } = await startAgent('messages', () => calling('ping'), { tools, budget: 40 })
  expect((await say('Go')).error).toEqual({
    code: 'ERR_BUDGET',
    message: expect.stringMatching(/45 tokens.* 40/),
  })
  await say('Again')
  expect(model.requests).toHaveLength(6)
})

test.each([
  [{ aproval: ['rm'] }, 'Did you mean "approval"?'],
  [{ approval: 'rm' }, 'useAgent.approval is "rm". Give a list.'],
  [{ permissions: { rules: [{ tool: 'rm', action: 'block' }] } }, 'rules[0].action is "block"'],
  [{ hooks: { gateBeforeTools() {} } }, 'Did you mean "gateBeforeTool"?'],
  [{ runTimeout: 'soon' }, 'useAgent.runTimeout is "soon"'],
  [{ compaction: { threshold: 85 } }, 'threshold is 85'],
  [{ budget: { scope: 'tree' } }, 'budget.tokens is undefined'],
  [{ systemPrompt: undefined }, 'systemPrompt is undefined'],
  [{ tools: [tool('pay', () => {}, { retry: { maxAttempts: 2 } })] }, 'must be marked retrySafe'],
])('the options %j are refused', async (config, message) => {
  const provider = { generate: async () => ({ text: 'Hi.' }) }
  const runtime = startRuntime({ agent: agentType({ systemPrompt: '', provider, ...config }) })
  expect((await runtime.call('/agent/a', 'Hi')).error).toEqual({
    code: 'ERR_CONFIG',
    message: expect.stringContaining(message),
  })
})

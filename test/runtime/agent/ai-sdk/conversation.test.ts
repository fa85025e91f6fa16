import { Type } from '@sinclair/typebox'
import { describe, expect, test } from 'vitest'
import { add, calling, resultsOf, textsOf, tool } from '../../../support/agents.js'
import { eventsOf, packagesOf, startModel, startSdkAgent, versions } from './models.js'

const sum = { calls: [{ name: 'add', args: { a: 1, b: 2 } }] }
const picture = { type: 'image', data: 'UElD', mimeType: 'image/png' }
const sent = ({ body }) => JSON.stringify(body)

describe.each(packagesOf())('%s', (name) => {
  test('calls tools, answers, and goes on with the conversation', async () => {
    const calls = [...sum.calls, { name: 'fail' }]
    const fail = tool('fail', () => Promise.reject(new Error('No luck')))
    const script = [{ text: 'Adding.', calls }, { text: ['It is ', '3.'] }, 'Bye.']
    const { service, say, rows } = await startSdkAgent(name, script, { tools: [add, fail] })

    expect(await say('Add')).toMatchObject({ status: 'completed', text: 'It is 3.' })
    expect((await say('Thanks')).text).toBe('Bye.')
    expect(textsOf(service.requests[2])).toEqual([
      'Add',
      'Adding.',
      '3',
      expect.stringMatching(/Error: No luck/),
      'It is 3.',
      'Thanks',
    ])
    expect(sent(service.requests[0])).toContain('Be brief.')
    expect(await rows('errors')).toEqual([])
  })

  test('counts cached tokens as input, and reasoning as output, once', async () => {
    const { say } = await startSdkAgent(name, ['Hello.'])
    expect((await say('Hi')).result.usage).toMatchObject({
      inputTokens: 10,
      outputTokens: 5,
      cacheReadTokens: 3,
      cacheWriteTokens: name.startsWith('bedrock') ? 2 : 0,
    })
  })

  test('sends images and PDFs as files, whatever they are called', async () => {
    const pdf = { data: 'UERG', mimeType: 'application/pdf', name: 'Q3_report.final.pdf' }
    const { service, say } = await startSdkAgent(name, ['Seen.'])
    expect((await say('Look', [picture, pdf, pdf])).text).toBe('Seen.')
    expect(sent(service.requests[0]).match(/UElD|UERG/g)).toEqual(['UElD', 'UERG', 'UERG'])
  })

  test("sends a tool's images as images, also those of an error", async () => {
    const caption = { type: 'text', text: 'A page' }
    const tools = [
      tool('shot', () => ({ content: [picture] })),
      tool('broken', () => ({ content: [caption, picture, caption], isError: true })),
    ]
    const { service, say } = await startSdkAgent(name, [calling('shot', 'broken'), 'Nice.'], {
      tools,
    })
    expect((await say('Go')).text).toBe('Nice.')
    expect(sent(service.requests[1]).match(/UElD/g)).toHaveLength(2)
    expect(textsOf(service.requests[1]).join()).not.toContain('UElD')
  })

  test('keeps its tools when it is asked for a format', async () => {
    const output = Type.Object({ total: Type.Number(), note: Type.Optional(Type.String()) })
    const { service, say } = await startSdkAgent(name, [sum, '{"total":3}'], {
      tools: [add],
      output,
    })
    expect((await say('Add')).result.result).toEqual({ total: 3 })
    expect(sent(service.requests[0])).toContain('Adds two numbers.')
    expect(sent(service.requests[0])).not.toContain('"strict":true')
  })

  test('still sees earlier results when it may call no tool', async () => {
    const config = { tools: [tool('look', () => 'A heron')] }
    const script = [{ thinking: 'Hm.', ...calling('look') }, 'Done.', 'A bird.']
    const { service, say } = await startSdkAgent(name, script, config)
    await say('Look')
    config.toolChoice = 'none'
    expect((await say('What was it?')).text).toBe('A bird.')
    expect(sent(service.requests[2])).toContain('A heron')
  })
})

test.each(packagesOf('anthropic', 'bedrock', 'google', 'openai', 'azure'))(
  '%s shows its reasoning, and gets its signatures back after a restart',
  async (name) => {
    const script = [{ thinking: 'Add them.', ...sum }, { thinking: 'Say so.', text: '3' }, 'Bye.']
    const { service, runtime, say, rows } = await startSdkAgent(name, script, { tools: [add] })
    await say('Add')
    await runtime.restart()
    await say('Thanks')

    expect(await rows('reasoning')).toMatchObject([{ text: 'Add them.' }, { text: 'Say so.' }])
    const signatures = (request) =>
      new Set(sent(request).match(/signature-\d+|sealed-rs_\d+/g)).size
    expect(service.requests.map(signatures)).toEqual([0, 1, 2])
  },
)

test.each(packagesOf('anthropic', 'bedrock'))('%s gets redacted reasoning back', async (name) => {
  const script = [{ redacted: 'SElEREVO', ...sum }, '3']
  const { service, say } = await startSdkAgent(name, script, { tools: [add] })
  await say('Add')
  expect(sent(service.requests[1])).toContain('SElEREVO')
})

test.each([
  ['anthropic', { tool_choice: { type: 'tool', name: 'add' } }],
  [
    'google',
    { toolConfig: { functionCallingConfig: { mode: 'ANY', allowedFunctionNames: ['add'] } } },
  ],
  ['openai', { tool_choice: { type: 'function', name: 'add' } }],
])('%s is told which tool to call, even with a format', async (provider, body) => {
  for (const name of packagesOf(provider)) {
    const { service, model } = await startModel(name, [sum])
    const output = Type.Object({ total: Type.Number() })
    await eventsOf(model, { tools: [add], toolChoice: { name: 'add' }, output })
    expect(service.requests[0].body).toMatchObject(body)
  }
})

test.each(packagesOf('google'))(
  '%s gives an answer of Gemini 2, which takes no format beside tools',
  async (name) => {
    const script = ({ body }) => {
      const isForced = body.toolConfig?.functionCallingConfig.mode === 'ANY'
      return isForced ? { calls: [{ name: 'json', args: { total: 3 } }] } : '{"total":3}'
    }
    const output = Type.Object({ total: Type.Number() })
    const config = { modelId: 'gemini-2.5-flash', tools: [add], output }
    const { say } = await startSdkAgent(name, script, config)
    expect((await say('Add')).result).toMatchObject({ result: { total: 3 }, toolCalls: [] })
  },
)

describe.each(versions)('%s', (version) => {
  test('Claude is given a format, unless that would close an open object', async () => {
    const { service, model } = await startModel(`anthropic ${version}`, ['{}', '{}'])
    await eventsOf(model, { output: Type.Object({ total: Type.Number() }) })
    await eventsOf(model, { output: { type: 'object', properties: { total: { type: 'object' } } } })
    expect(service.requests.map((request) => sent(request).includes('total'))).toEqual([
      true,
      false,
    ])
  })

  test('a call that the service ran itself is not run, and goes back with its result', async () => {
    const call = {
      type: 'mcp_tool_use',
      id: 'mcptoolu_1',
      name: 'add',
      server_name: 's',
      input: {},
    }
    const content = [{ type: 'text', text: 'Four' }]
    const result = { type: 'mcp_tool_result', tool_use_id: call.id, is_error: false, content }
    const events = [
      { type: 'message_start', message: { id: 'msg_1', usage: { input_tokens: 1 } } },
      ...[call, result, { type: 'text', text: '' }].flatMap((content_block, index) => [
        { type: 'content_block_start', index, content_block },
        ...(index === 2
          ? [{ type: 'content_block_delta', index, delta: { type: 'text_delta', text: '4' } }]
          : []),
        { type: 'content_block_stop', index },
      ]),
      { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: 1 } },
      { type: 'message_stop' },
    ]
    if (version === 'v2') {
      // That package knows no MCP blocks, but it knows the service's own search.
      events[1].content_block = {
        type: 'server_tool_use',
        id: call.id,
        name: 'web_search',
        input: {},
      }
      events[3].content_block = {
        type: 'web_search_tool_result',
        tool_use_id: call.id,
        content: [],
      }
    }
    const { service, say } = await startSdkAgent(`anthropic ${version}`, [{ events }, 'Bye.'], {
      tools: [add],
    })

    expect((await say('Add')).result).toMatchObject({ text: '4', toolCalls: [] })
    await say('Thanks')
    expect(resultsOf(service.requests[1])).toEqual([])
    expect(service.requests[1].body.messages[1].content).toMatchObject([
      { id: call.id },
      { tool_use_id: call.id },
      { text: '4' },
    ])
  })
})

import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { startAgent, tool } from '../../support/agents.js'
import { root } from '../../support/folders.js'
import { formats } from '../../support/model-server/index.js'

const echo = (name) => tool(name, (_, args) => args)
const chunk = (delta, finish_reason = null) => ({ choices: [{ index: 0, delta, finish_reason }] })

test.each(formats)(
  'over %s, a call with no arguments runs once with an empty object',
  async (format) => {
    const { say } = await startAgent(format, [{ calls: [{ name: 'now', args: '' }] }, 'Noon.'], {
      tools: [echo('now')],
    })
    expect((await say('Time?')).result).toMatchObject({
      text: 'Noon.',
      toolCalls: [{ result: '{}' }],
    })
  },
)

test('a call whose name comes between the halves of its arguments is one call, and keeps its signature', async () => {
  const extra_content = { google: { thought_signature: 'signed' } }
  const pieces = [
    { id: 'a', function: { arguments: '{"n"' }, extra_content },
    { function: { name: 'echo' } },
    { function: { arguments: ':1}' } },
  ]
  const events = [
    ...pieces.map((piece) => chunk({ tool_calls: [{ index: 0, ...piece }] })),
    chunk({}, 'tool_calls'),
  ]
  const { say, model } = await startAgent('chat', [{ events }, 'Done.'], { tools: [echo('echo')] })
  expect((await say('Go')).result.toolCalls).toMatchObject([{ id: 'a', result: '{"n":1}' }])
  expect(model.requests[1].body.messages[2].tool_calls).toMatchObject([{ extra_content }])
})

test('calls with no index and no id stay apart, and a name that is repeated makes no new call', async () => {
  const pieces = [
    ['echo', '{"n":1}'],
    ['echo', '{"n":'],
    ['echo', '{"m":2}}'],
    ['echo', ''],
    ['other', '{}'],
  ]
  const events = [
    ...pieces.map(([name, json]) =>
      chunk({ tool_calls: [{ id: '', function: { name, arguments: json } }] }),
    ),
    chunk({}, 'stop'),
  ]
  const { say } = await startAgent('chat', [{ events }, 'Done.'], {
    tools: ['echo', 'other'].map(echo),
  })
  const { toolCalls } = (await say('Go')).result
  expect(toolCalls.map(({ name, result }) => `${name} ${result}`)).toEqual([
    'echo {"n":1}',
    'echo {"n":{"m":2}}',
    'other {}',
  ])
})

test('reasoning details that come in pieces go back as whole blocks', async () => {
  const text = { type: 'reasoning.text', index: 0 }
  const sealed = { type: 'reasoning.encrypted', index: 0, data: 'AAAA' }
  const pieces = [
    { ...text, text: 'Let', signature: null },
    { ...text, text: ' me see.' },
    { ...text, signature: 'signed' },
    sealed,
    sealed,
  ]
  const events = [
    ...pieces.map((piece) => chunk({ reasoning_details: [piece] })),
    chunk({ tool_calls: [{ index: 0, id: 'a', function: { name: 'echo' } }] }, 'tool_calls'),
  ]
  const { say, model } = await startAgent('chat', [{ events }, 'Done.'], { tools: [echo('echo')] })
  await say('Go')
  expect(model.requests[1].body.messages[2].reasoning_details).toEqual([
    { ...text, text: 'Let me see.', signature: 'signed' },
    sealed,
    sealed,
  ])
})

test('DeepSeek gets back the thoughts of each reply, and a blank for a reply with none', async () => {
  const script = [
    { thinking: 'First.', text: 'A moment.', calls: [{ name: 'echo' }] },
    { thinking: 'Second.', text: 'Done.' },
    'Yes.',
    'Yes.',
  ]
  const config = { model: 'deepseek-v4-pro', tools: [echo('echo')] }
  const { say, model, rows } = await startAgent('chat', script, config)
  for (const text of ['Go', 'Sure?', 'Really?']) await say(text)

  const replies = model.requests[3].body.messages.filter(({ role }) => role === 'assistant')
  expect(replies.map((each) => each.reasoning_content)).toEqual(['First.', 'Second.', ' '])
  expect((await rows('reasoning')).map(({ text }) => text)).toEqual(['First.', 'Second.'])
})

test('an agent with no tools sends no thoughts back', async () => {
  const { say, model } = await startAgent('chat', [{ thinking: 'Hm.', text: 'Hi.' }, 'Bye.'])
  await say('Hi')
  await say('Bye')
  expect(model.requests[1].body.messages[2]).toEqual({ role: 'assistant', content: 'Hi.' })
})

test('Gemini takes over a turn that another model began', async () => {
  const script = [{ calls: [{ name: 'echo' }] }, { status: 529 }, 'Done.']
  const config = { tools: [echo('echo')], retry: false, fallback: 'gemini-3-flash' }
  const { say, model } = await startAgent('chat', script, config)

  expect((await say('Go')).text).toBe('Done.')
  expect(
    model.requests.slice(1).map(({ body }) => body.messages[2].tool_calls[0].extra_content),
  ).toEqual([undefined, { google: { thought_signature: 'skip_thought_signature_validator' } }])
})

test('a reply that a service ends with an error as its reason is no answer', async () => {
  const events = [chunk({ content: 'Half' }), chunk({}, 'error')]
  const { sayAndWait } = await startAgent('chat', [{ events }, 'Whole.'])
  expect((await sayAndWait('Hi')).text).toBe('Whole.')
})

test('thinking that is cut off before its signature is left out', async () => {
  const events = [
    { type: 'message_start', message: { usage: {} } },
    {
      type: 'content_block_start',
      index: 0,
      content_block: { type: 'thinking', thinking: '', signature: '' },
    },
    {
      type: 'content_block_delta',
      index: 0,
      delta: { type: 'thinking_delta', thinking: 'Unsigned' },
    },
    { type: 'content_block_start', index: 1, content_block: { type: 'text', text: 'Hi.' } },
    { type: 'message_stop' },
  ]
  const { say, model } = await startAgent('messages', [{ events }, 'Bye.'])
  await say('Hi')
  await say('Bye')
  expect(model.requests[1].body.messages[1].content).toMatchObject([{ type: 'text' }])
})

test.each([
  ['a number too large', '{"n": 1e999}'],
  ['nesting too deep', `${'{"n":'.repeat(200)}1${'}'.repeat(200)}`],
  ['a list', '[1]'],
])('arguments with %s go back to the model as an error', async (_, args) => {
  const { say } = await startAgent('messages', [{ calls: [{ name: 'echo', args }] }, 'Oh.'], {
    tools: [echo('echo')],
  })
  expect((await say('Go')).result.toolCalls).toMatchObject([{ isError: true }])
})

const folder = join(root, '../shared/model-streams')
const weather = [['weather', { location: 'San Francisco' }]]
const sum = (a, b, op) => ['calculator', { a, b, op }]

/** Text, calls, and input, output and cached tokens. */
const recordings = {
  'chat/deepseek-tool-call': ['', weather, [339, 83, 320]],
  'chat/groq-tool-call': ['', [['weather', {}]], [210, 15, 0]],
  'chat/mistral-reasoning': ['2 + 2 = 4', [], [10, 46, 0]],
  'chat/mistral-text': ['Hello, world! This is a test response.', [], [13, 8, 0]],
  'chat/mistral-tool-call': ['', weather, [124, 22, 0]],
  'messages/anthropic-clear-thinking': ['925 ÷ 5 = 185', [], [69, 53, 0]],
  'messages/anthropic-refusal': ['', [], [18, 5, 0], 'ERR_UNEXPECTED_STOP'],
  'messages/anthropic-text': [
    expect.stringMatching(/^Hello! I'm doing well.*help you with\?$/),
    [],
    [12, 30, 0],
  ],
  'messages/anthropic-tool-no-args': [
    "I'll update the issue list for you.",
    [['updateIssueList', {}]],
    [565, 48, 0],
  ],
  'responses/openai-error': ['', [], [0, 0, 0], 'ERR_RATE_LIMIT'],
  'responses/openai-reasoning-tool-calls': [
    'The final result is **570**.',
    [sum(12, 7, 'add'), sum(19, 3, 'multiply'), sum(57, 10, 'multiply')],
    [914, 92, 0],
  ],
}

describe.skipIf(!existsSync(folder))('recordings (skipped without ../shared/model-streams)', () => {
  test('none is left out', () => {
    const files = formats.flatMap((format) =>
      readdirSync(join(folder, format)).map((name) => `${format}/${name}`),
    )
    expect(files.sort()).toEqual(Object.keys(recordings).map((name) => `${name}.jsonl`))
  })

  test.each(Object.entries(recordings))('%s', async (name, [text, calls, tokens, code]) => {
    const events = readFileSync(join(folder, `${name}.jsonl`), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
    const replies = []
    for (const event of events) {
      if (replies.length === 0 || event.type === 'response.created') replies.push({ events: [] })
      replies.at(-1).events.push(event)
    }

    let result
    const { say, model } = await startAgent(name.split('/')[0], replies, {
      tools: ['weather', 'updateIssueList', 'calculator'].map(echo),
      hooks: { stop: ({ turn }) => turn === replies.length, postRun: (given) => (result = given) },
    })
    for (const { type, item } of events) {
      if (type === 'response.output_item.done') model.issued.set(item.id, item.encrypted_content)
    }
    await say('Go')

    const { inputTokens, outputTokens, cacheReadTokens } = result.usage
    expect([result.text, result.error?.code]).toEqual([text, code])
    expect(result.toolCalls.map((call) => [call.name, JSON.parse(call.result)])).toEqual(calls)
    expect([inputTokens, outputTokens, cacheReadTokens]).toEqual(tokens)
  })
})

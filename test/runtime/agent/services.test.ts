/** What one service says otherwise than the rest. */
import { Type } from '@sinclair/typebox'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { defineAgent } from 'wakelog'
import { ThinkTags } from '../../../runtime/agent/providers/openai/think-tags.js'
import { calling, startAgent, textsOf, tool } from '../../support/agents.js'

const tools = [tool('ping', () => 'pong')]
const chunk = (delta, finish_reason = null) => ({ choices: [{ index: 0, delta, finish_reason }] })

test("OpenAI's commentary is shown and goes back with its phase, and is no part of the answer", async () => {
  const script = [
    { commentary: 'I will look.', ...calling('ping') },
    { commentary: 'Here it is.', text: '{"age": 7}' },
    '{"age": 8}',
  ]
  const output = Type.Object({ age: Type.Integer() })
  const { say, model, rows } = await startAgent('responses', script, { tools, output })
  expect((await say('Age?')).result).toMatchObject({ text: '{"age": 7}', result: { age: 7 } })
  expect((await rows('texts')).map(({ text }) => text)).toEqual([
    'I will look.',
    'Here it is.',
    '{"age": 7}',
  ])

  await say('And now?')
  const replies = model.requests[2].body.input.filter(({ role }) => role === 'assistant')
  expect(replies.map(({ phase }) => phase)).toEqual(['commentary', 'commentary', 'final_answer'])
})

test.each([
  ['JSON', (message) => JSON.stringify({ type: 'error', error: { message } })],
  ['a list', (message) => JSON.stringify([{ error: { message } }])],
  ['text', (message) => message],
])('the cause that OpenRouter passes on as %s is shown and acted on', async (_, rawOf) => {
  const refusal = (message) => ({
    status: 400,
    body: { error: { message: 'Provider returned error', metadata: { raw: rawOf(message) } } },
  })
  const script = [refusal('temperature is deprecated'), 'Ok.', refusal('Out of credit.')]
  const { say } = await startAgent('chat', script, { temperature: 0 })
  expect((await say('Hi')).text).toBe('Ok.')
  expect((await say('Hi')).error.message).toBe(
    'The model call failed with status 400: Out of credit.',
  )
})

test('Claude through OpenRouter has its prompt, its earlier conversation and its last message cached', async () => {
  const usage = {
    prompt_tokens: 9,
    prompt_tokens_details: { cached_tokens: 3, cache_write_tokens: 4 },
  }
  const events = [chunk({ content: 'Done.' }, 'stop'), { usage }]
  const { say, model, rows } = await startAgent('chat', ['Hi.', calling('ping'), { events }], {
    provider: 'openrouter',
    model: 'anthropic/claude-sonnet-5.5',
    tools,
  })
  await say('Hi')
  await say('Go')

  const marked = model.requests[2].body.messages.filter(({ content }) => content?.[0].cache_control)
  expect(marked.map(({ content }) => content[0].text)).toEqual(['Be brief.', 'Hi.', 'pong'])
  expect((await rows('steps'))[2].usage).toMatchObject({ cacheReadTokens: 3, cacheWriteTokens: 4 })
})

test("the wait in the body of Google's 429 is kept", async () => {
  const details = [{ '@type': 'type.googleapis.com/google.rpc.RetryInfo', retryDelay: '41.5s' }]
  const body = [{ error: { code: 429, message: 'Quota exceeded.', details } }]
  const { model, runtime, post, outcome } = await startAgent('chat', [{ status: 429, body }, 'Hi.'])
  const id = await post('Hi')
  await runtime.advance(41_499)
  expect(model.requests).toHaveLength(1)
  await runtime.advance(1)
  expect((await outcome(id)).text).toBe('Hi.')
})

test.each([
  ['chat', { stop: 'function_call_filter: MALFORMED_FUNCTION_CALL' }, 'MALFORMED_FUNCTION_CALL'],
  ['chat', { ...calling('ping'), stop: 'something_new' }, 'something_new'],
  ['messages', { ...calling('ping'), stop: 'something_new' }, 'something_new'],
  [
    'responses',
    {
      events: [{ type: 'response.incomplete', response: { incomplete_details: { reason: 'x' } } }],
    },
    '"x"',
  ],
])('over %s, %j is no success', async (format, reply, said) => {
  const { sayAndWait, model, rows } = await startAgent(format, () => reply, { tools })
  expect((await sayAndWait('Go')).error).toEqual({
    code: 'ERR_UNEXPECTED_STOP',
    message: expect.stringContaining(said),
  })
  expect([model.requests.length, await rows('toolCalls')]).toEqual([4, []])
})

test('replies that are of no use count towards the budget of a tree', async () => {
  const script = [{ stop: 'odd' }, { stop: 'odd' }, calling('ping')]
  const budget = { tokens: 40, scope: 'tree' }
  const { sayAndWait } = await startAgent('chat', script, { tools, budget })
  expect((await sayAndWait('Go')).error.message).toContain('has used 45 tokens')
})

test('thinking that is only in the total of tokens counts as output', async () => {
  const usage = { prompt_tokens: 10, completion_tokens: 5, total_tokens: 115 }
  const events = [chunk({ content: 'Hi.' }, 'stop'), { usage }]
  const { say } = await startAgent('chat', [{ events }])
  expect((await say('Hi')).result.usage).toMatchObject({ inputTokens: 10, outputTokens: 105 })
})

test('think tags at the start of the content are reasoning, and do not go back', async () => {
  const script = [{ text: ['<th', 'ink>Two and', ' two.</thi', 'nk>\n\n', 'Four.'] }, 'Yes.']
  const { say, rows, model } = await startAgent('chat', script)
  expect((await say('2 + 2?')).text).toBe('Four.')
  expect(await rows('reasoning')).toMatchObject([{ text: 'Two and two.' }])
  await say('Sure?')
  expect(textsOf(model.requests[1])).toEqual(['2 + 2?', 'Four.', 'Sure?'])
})

test.each([
  ['\n<think>a < b</think> c </think>', 'a < b', 'c </think>'],
  ['<think>never closed </th', 'never closed </th', ''],
  ['<think></think>\n\nHi', '', 'Hi'],
  ['Write <think>a</think>', '', 'Write <think>a</think>'],
  [' <thinker>', '', ' <thinker>'],
  ['<thi', '', '<thi'],
])('%j is read the same wherever it is split', (content, reasoning, text) => {
  const check = (cuts) => {
    const tags = new ThinkTags()
    const ends = [0, ...cuts.toSorted((a, b) => a - b), content.length]
    const events = ends.flatMap((end, index) => [...tags.read(content.slice(ends[index - 1], end))])
    const read = { reasoning: '', text: '' }
    for (const event of [...events, ...tags.flush()]) read[event.type] += event.text
    expect(read).toEqual({ reasoning, text })
  }
  fc.assert(fc.property(fc.array(fc.nat(content.length)), check), { seed: 1 })
})

test.each([
  [{ statusCode: 429 }, 1000],
  [{ status: 503, headers: { 'Retry-After': '20' } }, 20_000],
  [{ statusCode: 429, responseHeaders: { 'retry-after': '20' } }, 20_000],
  [{ response: { status: 500, headers: new Headers({ 'retry-after': '20' }) } }, 20_000],
  [{ $metadata: { httpStatusCode: 429 } }, 1000],
  [{ isRetryable: true }, 1000],
])('a provider of your own that throws %j is tried again after %i ms', async (thrown, wait) => {
  let calls = 0
  const generate = async () => (calls++ === 0 ? Promise.reject(thrown) : { text: 'Hi.' })
  const config = { provider: { generate }, retry: { backoff: 1000 } }
  const { post, runtime, outcome } = await startAgent('chat', [], config)
  const id = await post('Hi')
  await runtime.advance(wait - 1)
  expect(calls).toBe(1)
  await runtime.advance(1)
  expect((await outcome(id)).text).toBe('Hi.')
})

test.each([
  [{ provider: {} }, '"provider" of your own needs a stream() or a generate()'],
  [{ provider: { stream: true } }, '"provider" of your own needs'],
  [{ fallback: [{ provider: 'antropic' }] }, 'Did you mean "anthropic"?'],
  [{ tools: [{ name: 'pay', description: 'Pays.' }] }, 'The tool "pay" needs parameters'],
  [{ model: {} }, 'agent.model is {}. Give a name, or an AI SDK language model.'],
  [{ profile: { refuses: ['heat'] } }, 'agent.profile.refuses[0] is "heat"'],
  [{ toolChoice: 'any' }, 'agent.toolChoice is "any"'],
  [{ maxRepeats: 1 }, 'agent.maxRepeats is 1'],
])('defineAgent refuses %j', (config, message) => {
  expect(() => defineAgent({ systemPrompt: '', ...config })).toThrow(message)
})

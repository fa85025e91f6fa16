/** Whatever a service refuses: the request is changed, that is warned of once, and it is remembered. */
import { expect, test } from 'vitest'
import { readTimeline, entity } from 'wakelog'
import { resolveConfig } from '../../../runtime/config.js'
import { calling, startAgent, textsOf, tool } from '../../support/agents.js'
import { onMessage, startRuntime } from '../../support/runtimes.js'
import { has, refusing, warnings } from './refusals.js'

const tools = [tool('ping', () => 'pong')]

test('a reasoning model has max_tokens renamed and no temperature, through restarts and retention', async () => {
  const config = { model: 'o4-mini', maxTokens: 500, temperature: 0.2 }
  const { model } = await startAgent('chat', () => 'Ok.')
  const runtime = startRuntime({
    agent: onMessage((ctx) => ctx.useAgent({ ...model.config('chat'), ...config }).run(), {
      retain: '1d',
    }),
  })
  expect((await runtime.call('/agent/a', 'Hi')).text).toBe('Ok.')
  expect(model.refusals.splice(0)).toHaveLength(2)

  const view = await runtime.observe(entity('/agent/a'))
  expect(readTimeline(view).sections.at(-1).warnings).toEqual([
    expect.stringMatching(/^o4-mini does not take max_tokens, .* said: Unsupported parameter/),
    expect.stringMatching(/^o4-mini does not take this temperature/),
  ])
  view.close()

  await runtime.restart({ downtime: '3d' })
  await runtime.settle()
  await runtime.call('/agent/a', 'Hi')
  expect(model.requests[1].body).toMatchObject({ max_completion_tokens: 500 })
  expect(await runtime.rows('/agent/a', 'runtimeWarnings')).toHaveLength(2)
  expect(await runtime.rows('/agent/a', 'errors')).toEqual([])
})

test.each([
  ['chat', {}, 'stream_options', "Unknown name 'stream_options'"],
  ['chat', { thinking: 'low' }, 'reasoning_effort', '"small" does not support thinking'],
  ['chat', { thinking: false }, '"none"', "'reasoning_effort' does not support 'none'"],
  ['chat', {}, '"system"', 'Developer instruction is not enabled for models/gemma'],
  ['chat', { model: 'anthropic/claude-x' }, 'cache_control', 'cache_control is not permitted'],
  ['chat', { tools, toolChoice: 'none' }, 'tool_choice', 'Invalid tool_choice'],
  ['messages', {}, 'cache_control', 'system.0.cache_control: Extra inputs are not permitted'],
  ['messages', { thinking: true }, 'summarized', 'thinking.display: Extra inputs'],
  ['responses', { thinking: true }, '"summary"', 'Be verified to generate reasoning summaries.'],
  ['responses', {}, 'encrypted_content', 'Encrypted content is not supported with this model.'],
  ['responses', { temperature: 0 }, 'temperature', "Unsupported parameter: 'temperature'"],
])('over %s with %j, a refusal of %s costs one request', async (format, config, text, message) => {
  const { say, model, rows } = await startAgent(format, refusing(text, message), config)
  for (let count = 0; count < 2; count++) expect((await say('Hi')).text).toBe('Ok.')
  expect(model.requests).toHaveLength(3)
  expect(has(model.requests[2], 'Be brief.')).toBe(true)
  expect(await warnings(rows)).toEqual([expect.stringContaining(message)])
})

test('a refusal is remembered for that value and that model alone', async () => {
  let config = { temperature: 5 }
  const script = ({ body }) =>
    body.temperature > 2 ? { status: 400, message: 'temperature: at most 2' } : 'Ok.'
  const { say, model } = await startAgent('chat', script, () => config)
  for (config of [config, { temperature: 1 }, config, { ...config, model: 'other' }])
    await say('Hi')
  expect(model.requests.map(({ body }) => body.temperature ?? 'none')).toEqual([
    5,
    'none',
    1,
    'none',
    5,
    'none',
  ])
})

test('a change that does not help is neither warned of nor remembered', async () => {
  let isBroke = true
  const script = () => (isBroke ? { status: 400, message: 'No credit. Low temperature.' } : 'Ok.')
  const { say, model, rows } = await startAgent('chat', script, { temperature: 0.5 })
  expect((await say('Hi')).error.message).toContain('No credit.')
  isBroke = false
  await say('Hi')
  expect(model.requests.at(-1).body.temperature).toBe(0.5)
  expect(await warnings(rows)).toEqual([])
})

test.each([
  ['max_tokens: 8192 > 4000, which is the maximum for model-20250101', [8192, 4000, 4000]],
  ['The valid range of max_tokens is [1, 4000]', [8192, 4000, 4000]],
  ['max_tokens must be at most 4,000', [8192, 4000, 4000]],
  ['max_tokens is too large', [8192, 2048, 2048]],
  ['Error code: 400 - max_tokens is too large', [8192, 2048, 2048]],
])('after %j the limits are %j', async (message, limits) => {
  const script = ({ body }) => (body.max_tokens > 4000 ? { status: 400, message } : 'Ok.')
  const { say, model } = await startAgent('messages', script)
  for (let count = 0; count < 2; count++) await say('Hi')
  expect(model.requests.map(({ body }) => body.max_tokens)).toEqual(limits)
})

test('a profile of your own replaces the table', async () => {
  const profile = { maxOutputTokens: 300, refuses: ['temperature', 'images'] }
  const { runtime, model, rows } = await startAgent('messages', ['Ok.'], {
    profile,
    temperature: 1,
  })
  await runtime.call('/agent/a', { attachments: [{ data: 'AAAA', mimeType: 'image/png' }] })
  expect(model.requests[0].body).toMatchObject({ max_tokens: 300 })
  expect(['temperature', 'AAAA'].filter((text) => has(model.requests[0], text))).toEqual([])
  expect(await warnings(rows)).toHaveLength(2)
})

test("a mistake in the profile of the server's model is refused at the start", () => {
  expect(() => resolveConfig({ model: { profile: { contextwindow: 8192 } } })).toThrow(
    /model\.profile .*contextwindow.*contextWindow/,
  )
})

test('a summary is asked for as the model takes it', async () => {
  const { say, model, rows } = await startAgent('chat', () => 'Ok.', {
    model: 'o4-mini',
    compaction: { contextWindow: 300, keepLast: 1 },
  })
  for (let count = 0; count < 3; count++) await say('word '.repeat(100))
  expect(model.refusals.splice(0)).toEqual([expect.stringContaining('max_completion_tokens')])
  expect(await rows('compactions')).toMatchObject([{ summary: 'Ok.' }, { summary: 'Ok.' }])
})

test('a template that wants turns to alternate gets them so, though it refuses with a 500', async () => {
  const script = ({ turns }) =>
    turns.some(({ role }, index) => role === turns[index - 1]?.role)
      ? { status: 500, message: 'Conversation roles must alternate user/assistant' }
      : 'Ok.'
  const { say, model } = await startAgent('chat', script, { notes: { date: 'Monday' } })
  expect((await say('Hi')).text).toBe('Ok.')
  expect(textsOf(model.requests[1])).toEqual(['<notes>\nMonday\n</notes>\nHi'])
})

test.each([
  ['reasoning_content', "property 'reasoning_content' is unsupported"],
  ['"call_', 'Tool call id was call_1 but must be a-z, A-Z, 0-9, with a length of 9.'],
])('a service that refuses %s in the history is sent none from then on', async (text, message) => {
  const work = ({ last }) => ({
    thinking: 'Hm.',
    ...(last.role === 'user' ? calling('ping') : { text: 'Ok.' }),
  })
  const { say, model } = await startAgent('chat', refusing(text, message, work), { tools })
  for (let count = 0; count < 2; count++) expect((await say('Go')).text).toBe('Ok.')
  expect(model.requests).toHaveLength(5)
})

test('state may have the name of the collection of warnings', async () => {
  const handler = (ctx) => {
    ctx.state.runtimeWarnings.upsert({ key: 'mine' })
    return ctx.db.collections.runtimeWarnings.toArray
  }
  const runtime = startRuntime({ own: { state: { runtimeWarnings: {} }, handler } })
  expect((await runtime.call('/own/a')).result).toEqual([{ key: 'mine' }])
  expect(await runtime.rows('/own/a', 'runtimeWarnings')).toEqual([{ key: 'mine' }])
})

test('a pattern that is refused is put into words, and calls are still checked by it', async () => {
  const parameters = { type: 'object', properties: { path: { type: 'string', pattern: 'txt$' } } }
  const replies = [{ calls: [{ name: 'read', args: { path: 'a.png' } }] }, 'Ok.']
  const script = ({ body }) =>
    JSON.stringify(body.tools).includes('"pattern"')
      ? { status: 400, message: "JSON schema conversion failed: Pattern must start with '^'" }
      : replies.shift()
  const tools = [tool('read', () => 'Read.', { parameters })]
  const { say, model, rows } = await startAgent('chat', script, { tools })

  expect((await say('Go')).result.toolCalls).toMatchObject([{ isError: true }])
  expect(model.requests).toHaveLength(3)
  expect(JSON.stringify(model.requests[2].body.tools)).toContain('regular expression /txt$/')
  expect(await warnings(rows)).toEqual([expect.stringContaining('regular expression')])
})

test('a passing 500 that reads like a refusal is retried', async () => {
  const script = [{ status: 500, message: 'upstream: unsupported protocol scheme' }, 'Ok.']
  const { sayAndWait } = await startAgent('chat', script)
  expect((await sayAndWait('Go')).text).toBe('Ok.')
})

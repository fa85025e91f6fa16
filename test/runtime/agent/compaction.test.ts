import { describe, expect, test } from 'vitest'
import { calling, resultsOf, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats } from '../../support/model-server/index.js'
import { range } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'

const isSummary = ({ body }) => JSON.stringify(body).includes('Summarise this conversation')
const long = (n) => `${n} ${'word '.repeat(80)}`
const chatting = (request) => (isSummary(request) ? 'They counted.' : 'Ok.')

describe.each(formats)('over %s', (format) => {
  test('at 85% of the window all but six messages become a summary, and the log keeps them', async () => {
    const { say, model, rows, runtime } = await startAgent(format, chatting, {
      compaction: { contextWindow: 1000 },
    })
    for (const n of range(7)) await say(long(n))
    expect(await rows('compactions')).toEqual([])

    expect((await say(long(7))).result.usage.outputTokens).toBe(10)
    expect(model.requests.at(-2).last.text).toContain(long(0))
    expect(textsOf(model.requests.at(-1))).toEqual([
      expect.stringContaining('They counted.'),
      ...[5, 6, 7].flatMap((n) => ['Ok.', long(n)]),
    ])
    expect(await rows('compactions')).toMatchObject([
      { strategy: 'summarize', summary: 'They counted.' },
    ])
    const logged = (await runtime.log('/agent/a')).filter(({ type }) => type === 'model_message')
    expect(JSON.stringify(logged)).toContain(long(1))

    await runtime.restart()
    await say('More')
    expect(model.requests.at(-1).turns).toHaveLength(9)
  })

  test('a prompt that the provider finds too long is compacted and sent again', async () => {
    const script = (request) =>
      request.turns.length > 5
        ? { status: 400, message: 'prompt is too long: 9 tokens > 8' }
        : chatting(request)
    const { say, model } = await startAgent(format, script)
    for (const n of range(4)) expect((await say(long(n))).text).toBe('Ok.')
    expect(textsOf(model.requests.at(-1))).toEqual([
      expect.stringContaining('They counted.'),
      long(2),
      'Ok.',
      long(3),
    ])
  })

  test('calls stay paired for each number of kept messages', async () => {
    let compaction = false
    const script = (request) =>
      request.last.text.startsWith('Work') ? calling('read', 'read', 'read') : 'Ok.'
    const tools = [tool('read', () => long(0), { concurrencySafe: true })]
    const { runtime, model } = await startAgent(format, script, () => ({ tools, compaction }), {
      replay: false,
    })

    const urls = range(sized(7, 29)).map((index) => `/agent/${index + 1}`)
    await Promise.all(
      urls.flatMap((url) =>
        range(sized(2, 5)).map(() => runtime.call(url, `Work ${long(0).repeat(5)}`)),
      ),
    )
    for (const [index, url] of urls.entries()) {
      compaction = { keepLast: index + 1, contextWindow: 100, summarize: () => 'Summary.' }
      expect((await runtime.call(url, 'Go on')).text).toBe('Ok.')
      const { turns } = model.requests.at(-1)
      expect(turns[0].text).toContain('Summary.')
      expect(turns.length - 1 - (index + 1)).toBeOneOf([0, 1, 2, 3])
    }
  })
})

test('where old tool results are the bulk, they are cleared with no model call', async () => {
  const script = (_, index) => (index < 8 ? calling('read') : 'Done.')
  const { say, model, rows } = await startAgent('messages', script, {
    tools: [tool('read', () => 'x'.repeat(4000))],
    compaction: { contextWindow: 9000 },
  })
  await say('Go')
  expect(resultsOf(model.requests[8]).map(({ text }) => text.includes('cleared'))).toEqual(
    range(8).map((n) => n < 5),
  )
  expect(await rows('compactions')).toMatchObject([{ strategy: 'clear' }])
})

test("the provider's own count starts a compaction, once", async () => {
  const usage = { inputTokens: 120_000 }
  const generate = async () => ({ text: 'Ok.', usage: { ...usage } })
  const compaction = { keepLast: 1, summarize: () => 'Summary.' }
  const { say, rows } = await startAgent('messages', [], { provider: { generate }, compaction })
  await say(long(0))
  usage.inputTokens = 50
  for (const n of [1, 2]) await say(long(n))
  expect(await rows('compactions')).toHaveLength(1)
})

test('drop keeps the first message and the last', async () => {
  const { say, model } = await startAgent('messages', chatting, {
    compaction: { contextWindow: 500, strategy: 'drop', keepLast: 1 },
  })
  for (const n of range(4)) await say(long(n))
  expect(textsOf(model.requests[3])).toEqual([long(0), '[Earlier messages are left out.]', long(3)])
})

test('one message that can never fit fails its run, and not the next', async () => {
  const script = (request) =>
    JSON.stringify(request.body).length > 5000
      ? { status: 400, message: 'prompt is too long' }
      : 'Ok.'
  const { say } = await startAgent('messages', script)
  expect((await say('x'.repeat(10_000))).error.message).toContain('too long')
  expect((await say('Hi')).text).toBe('Ok.')
})

/** A model that takes this many characters of messages. */
const takingUpTo = (length, script) => (request) =>
  JSON.stringify(request.body.messages).length > length
    ? { status: 400, message: 'prompt is too long' }
    : script(request)

test('results that are too long together are cut, and the run goes on with its task', async () => {
  const script = takingUpTo(20_000, ({ last }) =>
    last.role === 'tool' ? 'Done.' : calling('big', 'big', 'small'),
  )
  const tools = [tool('big', () => 'x'.repeat(30_000)), tool('small', () => 'Short')]
  const { say, model } = await startAgent('messages', script, { tools })
  expect((await say('The task')).text).toBe('Done.')

  const cut = expect.stringMatching(/^x{7000,}\n\[Cut off/)
  expect(textsOf(model.requests.at(-1))).toEqual(['The task', '', cut, cut, 'Short'])
})

test('a model with a smaller window than is assumed still gets to write the summary', async () => {
  const { say, rows } = await startAgent('messages', takingUpTo(5000, chatting), {
    compaction: { keepLast: 1 },
  })
  await say('x'.repeat(4000))
  await say('y'.repeat(6000))
  expect((await say('Hi')).text).toBe('Ok.')
  expect((await rows('compactions')).at(-1)).toMatchObject({ summary: 'They counted.' })
})

test('keepLast: Infinity keeps every message', async () => {
  const { say, rows } = await startAgent('messages', chatting, {
    compaction: { contextWindow: 100, keepLast: Infinity },
  })
  for (const n of range(3)) await say(long(n))
  expect(await rows('compactions')).toEqual([])
})

test.each([
  ["This model's maximum prompt length is 8 but the request contains 9 tokens.", 'sk-long-enough'],
  ['Input is too long for requested model.', 'sk-long-enough'],
  ['Please reduce the length of the messages or completion.', 'sk-long-enough'],
  ['The input token count (9) exceeds the maximum number of tokens allowed (8).', 'sk-long-enough'],
  ['prompt token count of 9 exceeds the limit of 8', 'sk-long-enough'],
  ['the request exceeds the available context size', 'sk-long-enough'],
  ['Your input exceeds the context window of this model.', 'sk-long-enough'],
  ['The maximum context length is 8 tokens.', 'x'],
])('%j starts a compaction, with the key %j', async (message, key) => {
  const { say } = await startAgent('chat', ['Ok.', { status: 400, message }, 'Fits.'], {
    getApiKey: () => key,
    compaction: { keepLast: 1, strategy: 'drop' },
  })
  await say(long(0))
  expect((await say('Hi')).text).toBe('Fits.')
})

test.each([
  ['in a list, as Google has it', (message) => [{ error: { code: 400, message } }]],
  ['with no "error", as Mistral and vLLM have it', (message) => ({ object: 'error', message })],
  ['as a bare text under "error"', (error) => ({ error })],
])('a refusal %s is understood', async (_how, bodyOf) => {
  const refusal = (message) => ({ status: 400, body: bodyOf(message) })
  const script = ['Ok.', refusal('Over the context length.'), 'Fits.', refusal('No such model.')]
  const compaction = { keepLast: 1, strategy: 'drop' }
  const { say } = await startAgent('chat', script, { compaction })
  await say(long(0))
  expect((await say('Hi')).text).toBe('Fits.')
  expect((await say('Hi')).error.message).toContain('No such model.')
})

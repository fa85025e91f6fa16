/** A model's window comes from the user, its server, the table or an error. */
import { describe, expect, test } from 'vitest'
import { entity, readTimeline } from 'wakelog'
import { startSite } from '../../entities/support.js'
import { startAgent } from '../../support/agents.js'
import { startModelServer } from '../../support/model-server/index.js'
import { range } from '../../support/runtimes.js'
import { warnings } from './refusals.js'

const isSummary = ({ body }) => JSON.stringify(body).includes('Summarise this conversation')

test.each([
  [{ model: 'claude-sonnet-5-5' }, 1_000_000],
  [{ model: 'claude-haiku-4-5' }, 200_000],
  [{ model: 'gpt-5.4' }, 1_050_000],
  [{ model: 'never-heard-of' }, 128_000],
  [{ model: 'gpt-5.4', profile: { contextWindow: 50_000 } }, 50_000],
])('%j is compacted at 85%% of %i tokens', async (choice, window) => {
  let inputTokens
  const generate = async () => ({ text: 'Ok.', usage: { inputTokens } })
  const compaction = { keepLast: 1, strategy: 'drop' }
  const config = { ...choice, provider: { generate }, compaction }
  const { say, rows } = await startAgent('messages', [], config)

  const counts = []
  for (const share of [0.84, 0.86, 0]) {
    inputTokens = window * share
    await say('word '.repeat(20))
    counts.push((await rows('compactions')).length)
  }
  expect(counts).toEqual([0, 0, 1])
})

test.each([
  ['prompt is too long: 2500 tokens > 2000 maximum'],
  ["This model's maximum context length is 2000 tokens. However, you have 2500 tokens."],
  ['The input token count (2500) exceeds the maximum number of tokens allowed (2000).'],
  ["This model's maximum context length is 2,000 tokens."],
  ['prompt token count of 2500 exceeds the limit of 2000'],
  ['input length and `max_tokens` exceed context limit: 1500 + 1000 > 2000'],
  ['request (2500 tokens) exceeds the available context size (2000 tokens)'],
  ['the request exceeds the available context size', { n_prompt_tokens: 2500, n_ctx: 2000 }],
])('the window is read from %j', async (message, fields = {}) => {
  const script = ['Ok.', { status: 400, body: { error: { message, ...fields } } }, 'Fits.']
  const compaction = { keepLast: 1, strategy: 'drop' }
  const { say, rows } = await startAgent('chat', script, { compaction })
  await say('word '.repeat(100))
  expect((await say('Hi')).text).toBe('Fits.')
  expect(await warnings(rows)).toEqual([expect.stringContaining('a window of 2000 tokens')])
})

test('a limit on bytes is no window', async () => {
  const script = ['Ok.', { status: 413, message: 'The body exceeds the limit of 512 KB' }, 'Fits.']
  const { say, rows } = await startAgent('chat', script, {
    compaction: { keepLast: 1, strategy: 'drop' },
  })
  await say('word '.repeat(100))
  expect((await say('Hi')).text).toBe('Fits.')
  expect(await warnings(rows)).toEqual([])
})

test('a limit that leaves the prompt no room is lowered, with nothing compacted', async () => {
  const message = "'max_tokens' is too large. This model's maximum context length is 2000 tokens."
  const script = ({ body }) => (body.max_tokens > 1999 ? { status: 400, message } : 'Ok.')
  const { say, model } = await startAgent('chat', script, { maxTokens: 4000 })
  expect((await say('Hi')).text).toBe('Ok.')
  expect(model.requests).toHaveLength(2)
})

/** A server like llama.cpp's, whose tokens are half the length that we reckon with. */
const smallServer = (size) => (request) =>
  request.body.messages.map(({ content }) => content).join('').length / 2 > size()
    ? { status: 400, body: { error: { message: 'Over the context size', n_ctx: size() } } }
    : isSummary(request)
      ? 'They talked.'
      : 'Ok.'

test('in a window of 512 every summary comes to fit, and what it lacks is shown', async () => {
  const { say, model, rows, runtime } = await startAgent(
    'chat',
    smallServer(() => 512),
    {},
    { replay: false },
  )
  for (const n of range(40)) expect((await say(`Message ${n}, of a few words`)).text).toBe('Ok.')

  const summaries = model.requests.filter(isSummary)
  expect(Math.max(...summaries.map(({ body }) => body.max_tokens))).toBeLessThan(128)
  const [first, ...others] = await rows('compactions')
  expect([first, ...others].map(({ summary }) => summary)).toEqual(
    [first, ...others].map(() => 'They talked.'),
  )
  const view = await runtime.observe(entity('/agent/a'))
  await view.loadOlder()
  expect(readTimeline(view).sections.flatMap(({ warnings = [] }) => warnings)).toContain(
    `To fit the model's window, ${first.dropped} earlier messages are left out.`,
  )
  view.close()
})

test.each([10, 100])(
  'a model that counts more tokens than we do is sent nothing too long, at %i words a message',
  async (words) => {
    const sizes = []
    async function generate(messages, _tools, { systemPrompt }) {
      const texts = messages.flatMap(({ content }) => content.map(({ text }) => text))
      const inputTokens = Math.ceil((systemPrompt + texts.join('')).length * 0.6) + 4 * texts.length
      sizes.push(inputTokens)
      return { text: 'Ok.', usage: { inputTokens } }
    }
    const config = { provider: { generate }, profile: { contextWindow: 512 } }
    const { say, rows } = await startAgent('chat', [], config, { replay: false })
    for (const n of range(30)) await say(`${n} ${'word '.repeat(words)}`)

    expect((await rows('compactions')).length).toBeGreaterThan(1)
    expect(Math.max(...sizes)).toBeLessThan(512)
  },
)

test('a server that is started again with a larger window gets to use it', async () => {
  let size = 512
  const { say, rows, runtime } = await startAgent(
    'chat',
    smallServer(() => size),
  )
  for (let count = 0; count < 4; count++) await say('word '.repeat(60))
  const { length } = await rows('compactions')
  expect(length).toBeGreaterThan(0)

  size = 100_000
  await runtime.advance('1h')
  for (let count = 0; count < 8; count++) await say('word '.repeat(60))
  expect(await rows('compactions')).toHaveLength(length)
})

describe('Ollama', () => {
  /** Its own API, in front of a model server. It refuses no prompt for its length. */
  async function startOllama(show, config = {}, context_length = 1000) {
    const model = await startModelServer((request) => (isSummary(request) ? 'Before.' : 'Ok.'))
    const models = []
    const site = await startSite(async ({ url, body }) => {
      if (url === '/api/show') return JSON.stringify(show)
      if (url === '/api/ps') return JSON.stringify({ models })
      if (url === '/api/generate') {
        models.push({ name: 'other', context_length: 9 }, { name: 'small:latest', context_length })
        return '{}'
      }
      return (await fetch(model.url + url, { method: 'POST', body })).text()
    })
    const choice = { provider: 'ollama', model: 'small', baseUrl: `${site.url}/v1` }
    return { ...(await startAgent('chat', [], { ...choice, ...config })), model }
  }

  test('is asked for the window in use, before the first prompt can be cut', async () => {
    const { say, model, rows } = await startOllama({ model_info: { 'a.context_length': 131_072 } })
    for (let count = 0; count < 12; count++) await say('word '.repeat(100))
    const lengths = model.requests.map(({ turns }) => turns.map(({ text }) => text).join('').length)
    expect(Math.max(...lengths)).toBeLessThan(4000)
    expect((await rows('compactions')).length).toBeGreaterThan(0)
    expect(await warnings(rows)).toEqual([])
  })

  test.each([
    [{ parameters: 'stop   "x"\nnum_ctx        2000' }, 2000],
    [{}, 4096],
  ])('a prompt that cannot fit is warned of, where all that it says is %j', async (show, size) => {
    const { say, rows } = await startOllama(show, { systemPrompt: 'word '.repeat(4000) }, null)
    for (let count = 0; count < 2; count++) await say('Hi')
    expect(await warnings(rows)).toEqual([
      expect.stringMatching(`a window of ${size} tokens.*OLLAMA_CONTEXT_LENGTH`),
    ])
  })

  test('an image that it would drop in silence is left out, with a warning', async () => {
    const { runtime, model, rows } = await startOllama({ capabilities: ['completion'] })
    await runtime.call('/agent/a', { attachments: [{ data: 'AAAA', mimeType: 'image/png' }] })
    expect(model.requests[0].last.text).toContain('image/png is left out')
    expect(await warnings(rows)).toEqual([expect.stringContaining('does not take images')])
  })
})

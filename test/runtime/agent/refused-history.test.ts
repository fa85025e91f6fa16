/** Nothing in its history breaks a conversation for good, and no other refusal costs it any of that. */
import { describe, expect, test } from 'vitest'
import { calling, resultsOf, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats, startModelServer } from '../../support/model-server/index.js'
import { range, startRuntime } from '../../support/runtimes.js'
import { has, refusing, warnings } from './refusals.js'

const tools = [tool('ping', () => 'pong')]
const withImage = (data) => ({ text: 'Look', attachments: [{ data, mimeType: 'image/png' }] })

async function statusesOf(say, count) {
  const statuses = []
  for (const n of range(count)) statuses.push((await say(`More ${n}`)).status)
  return statuses
}

describe.each(formats)('over %s', (format) => {
  test.each([
    [400, 'Could not process image', 4],
    [500, 'image input is not supported', 4],
    [413, 'The image file is too large', 4],
    [400, 'The file exceeds the context window', 4],
    // A guess is checked by one more request.
    [400, 'Bad request', 5],
  ])(
    'a file that is refused with %i %j is left out, and no other',
    async (status, message, requests) => {
      const script = refusing('BROKEN', message, undefined, status)
      const { runtime, model, rows } = await startAgent(format, script)
      for (const data of ['GOOD', 'BROKEN', 'LATER'])
        expect((await runtime.call('/agent/a', withImage(data))).text).toBe('Ok.')

      expect(model.requests).toHaveLength(requests)
      const shown = ['GOOD', 'LATER', 'is left out'].map((text) => has(model.requests.at(-1), text))
      expect(shown).toEqual([true, true, true])
      expect(await warnings(rows)).toHaveLength(1)
    },
  )

  test('reasoning that is refused in words that we do not know is left out', async () => {
    const work = ({ last }) =>
      last.role === 'user' ? { thinking: 'Hm.', ...calling('ping') } : 'Ok.'
    const { say } = await startAgent(format, refusing('Hm.', 'Nope', work), { tools })
    expect((await say('Go')).text).toBe('Ok.')
  })

  test.each([
    ['an error', { status: 400, message: 'It goes against our policy.' }],
    ['a 403', { status: 403, message: 'Blocked.' }],
    ['an ending', { stop: 'refusal' }],
  ])('a message that is refused with %s fails its run, and not the next', async (_, refusal) => {
    const script = (request) => (has(request, 'POISON') ? refusal : 'Ok.')
    const { say, model, rows } = await startAgent(format, script)
    await say('First')
    expect((await say('POISON')).status).toBe('failed')
    for (const text of ['Third', 'Fourth']) expect((await say(text)).text).toBe('Ok.')

    expect(model.requests).toHaveLength(6)
    expect(textsOf(model.requests[5])).toEqual([
      ...['First', 'Ok.', expect.stringContaining('left out here')],
      ...['Third', 'Ok.', 'Fourth'],
    ])
    expect(await warnings(rows)).toEqual([expect.stringContaining('of its messages are left out')])
  })

  test("a tool's result that is refused is left out, and the model still sees that it ran", async () => {
    const work = ({ last }) => (last.text === 'Pay' ? calling('pay') : 'Ok.')
    const { say, model } = await startAgent(format, refusing('POISON', 'No.', work), {
      tools: [tool('pay', () => 'POISON')],
    })
    expect((await say('Pay')).status).toBe('failed')
    for (const text of ['Well?', 'And?']) expect((await say(text)).text).toBe('Ok.')
    expect(resultsOf(model.requests.at(-1))).toMatchObject([
      { isError: false, text: expect.stringContaining('result is left out') },
    ])
  })
})

test.each(range(12))(
  'a conversation goes on when its message number %i comes to be refused',
  async (place) => {
    let poison = 'nothing yet'
    let replies = 0
    const script = (request) =>
      has(request, poison) ? { status: 400, message: 'No.' } : `<${2 * replies++ + 1}>`
    const { say } = await startAgent('messages', script, {}, { replay: false })
    for (const n of range(6)) await say(`<${2 * n}>`)
    poison = `<${place}>`

    const statuses = []
    for (let count = 0; count < 3; count++) statuses.push((await say('More')).status)
    expect(statuses).toEqual(['failed', 'completed', 'completed'])
  },
)

test('a service that refuses everything costs a conversation nothing of its history', async () => {
  let isBroke = false
  const script = () => (isBroke ? { status: 400, message: 'Your balance is too low.' } : 'Ok.')
  const { say, model, rows } = await startAgent('messages', script)
  await say('One')
  isBroke = true
  for (const text of ['Two', 'Three']) expect((await say(text)).error.message).toContain('balance')
  isBroke = false
  await say('Four')
  expect(textsOf(model.requests.at(-1))).toEqual(['One', 'Ok.', 'Two', 'Three', 'Four'])
  expect(await warnings(rows)).toEqual([])
})

test('a summary that is refused does not stop the conversation', async () => {
  const { say, rows } = await startAgent('chat', refusing('user: word', 'No.'), {
    compaction: { contextWindow: 300, keepLast: 1 },
  })
  for (let count = 0; count < 3; count++) expect((await say('word '.repeat(100))).text).toBe('Ok.')
  const dropped = { strategy: 'drop', dropped: 2 }
  expect(await rows('compactions')).toMatchObject([dropped, dropped])
})

test.each([
  ['thinking', { thinking: 'Hm.', stop: 'refusal' }],
  ['text', { text: 'I', stop: 'refusal' }],
])(
  'a message that is declined after some %s fails its run, and not the next',
  async (_, decline) => {
    const script = (request) => (has(request, 'POISON') ? decline : 'Ok.')
    const { say } = await startAgent('messages', script)
    await say('One')
    expect((await say('POISON')).status).toBe('failed')
    for (const text of ['Three', 'Four']) expect((await say(text)).text).toBe('Ok.')
  },
)

test.each([
  [
    'messages',
    { type: 'content_block_start', index: 0, content_block: { type: 'text', text: 'Well' } },
    { type: 'error', error: { type: 'invalid_request_error', message: 'Output blocked.' } },
  ],
  [
    'responses',
    { type: 'response.output_text.delta', delta: 'Well' },
    { type: 'error', code: 'invalid_prompt', message: 'Flagged.' },
  ],
  [
    'chat',
    { choices: [{ delta: { content: 'Well' } }] },
    { error: { type: 'invalid_request_error', message: 'Inappropriate.' } },
  ],
])(
  'over %s, a message that is refused in mid-reply fails its run, and not the next',
  async (format, ...events) => {
    const script = (request) => (has(request, 'POISON') ? { events } : 'Ok.')
    const { say, rows } = await startAgent(format, script)
    await say('One')
    expect((await say('POISON')).status).toBe('failed')
    expect(await statusesOf(say, 2)).toEqual(['completed', 'completed'])
    expect((await rows('texts')).map(({ text }) => text)).toEqual(['Ok.', 'Well', 'Ok.', 'Ok.'])
  },
)

test('each run that is declined reaches further back', async () => {
  let poison = 'nothing yet'
  const script = (request) => (has(request, poison) ? { stop: 'refusal' } : 'Ok.')
  const { say } = await startAgent('messages', script)
  await say('POISON')
  poison = 'POISON'
  expect(await statusesOf(say, 4)).toEqual(['failed', 'failed', 'completed', 'completed'])
})

test('a note that was refused stops nothing once its text has changed', async () => {
  let memo = 'POISON'
  const { say } = await startAgent('chat', refusing('POISON', 'No.'), () => ({ notes: { memo } }))
  await say('One')
  memo = 'Fine'
  expect(await statusesOf(say, 2)).toEqual(['completed', 'completed'])
})

test("a source's image that was refused hides no later one", async () => {
  let data
  const content = () => [
    { role: 'user', content: [{ type: 'image', data, mimeType: 'image/png' }] },
  ]
  const { say, model } = await startAgent('chat', refusing('BROKEN', 'Bad image'), (ctx) =>
    ctx.useContext({ sources: { screen: { content } } }),
  )
  for (data of ['BROKEN', 'GOOD']) expect((await say('Look')).text).toBe('Ok.')
  expect(has(model.requests.at(-1), 'GOOD')).toBe(true)
})

test('a model that refuses is adapted to, though another answers in between', async () => {
  const refuse = refusing('POISON', 'No.')
  const model = await startModelServer((request) =>
    request.body.model === 'strict' ? refuse(request) : 'Ok.',
  )
  async function agent(ctx) {
    await ctx.useAgent(model.config('chat')).run()
    return ctx.useAgent({ ...model.config('chat'), model: 'strict' }).run('Check that.')
  }
  const runtime = startRuntime({ agent })
  const say = (text) => runtime.call('/agent/a', text)
  expect((await say('POISON')).status).toBe('failed')
  expect(await statusesOf(say, 2)).toEqual(['completed', 'completed'])
})

test('the model knows of its calls when what stood in for them is left out too', async () => {
  let poison = 'nothing yet'
  const work = ({ last }) => (last.text === 'Go' ? calling('ping') : 'Ok.')
  const script = (request) => refusing(poison, 'No.', work)(request)
  const { say, model } = await startAgent('chat', script, { tools })
  for (const text of ['First', 'Go']) await say(text)
  for (poison of ['"Go"', 'First']) {
    expect(await statusesOf(say, 3)).toEqual(['failed', 'completed', 'completed'])
    expect(has(model.requests.at(-1), 'you called: ping.')).toBe(true)
  }
})

describe('a refusal that passes', () => {
  /** `refuse(count)` has the next requests refused. */
  async function start(config = {}, otherwise = () => 'Ok.') {
    let left = 0
    const script = (request) =>
      left-- > 0 ? { status: 400, message: 'Your balance is too low.' } : otherwise(request)
    return { ...(await startAgent('messages', script, config)), refuse: (count) => (left = count) }
  }

  test.each(range(9))('after %i more requests costs no message and no file', async (count) => {
    const sees = (request) =>
      String(['GOOD', 'Fact 0', 'Fact 3'].filter((text) => has(request, text)).length)
    const { say, runtime, rows, refuse } = await start({}, sees)
    await runtime.call('/agent/a', withImage('GOOD'))
    for (const n of range(4)) await say(`Fact ${n}`)
    refuse(count + 1)

    const outcomes = []
    for (const n of range(4)) outcomes.push(await say(`More ${n}`))
    const answers = outcomes.filter(({ status }) => status === 'completed').map(({ text }) => text)
    expect(new Set(answers)).toEqual(new Set(['3']))
    expect(await warnings(rows)).toEqual([])
  })

  test('is a first one, though the run before has failed for another reason', async () => {
    const { say, model, refuse } = await start({ tools, maxTurns: 1 }, () => calling('ping'))
    expect((await say('Go')).error.code).toBe('ERR_MAX_TURNS')
    refuse(1)
    expect((await say('Go on')).error.message).toContain('balance')
    expect(model.requests).toHaveLength(2)
  })

  test('has nothing dropped in place of a summary', async () => {
    const { say, rows, refuse } = await start({ compaction: { contextWindow: 300, keepLast: 1 } })
    await say('word '.repeat(100))
    refuse(Infinity)
    expect((await say('word '.repeat(100))).error.message).toContain('balance')
    expect(await rows('compactions')).toEqual([])
  })
})

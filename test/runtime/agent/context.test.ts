import { describe, expect, test } from 'vitest'
import { calling, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats, startModelServer } from '../../support/model-server/index.js'
import { onMessage, range, startRuntime } from '../../support/runtimes.js'

const tools = [tool('ping', () => 'pong')]
const withContext = (build) => (ctx) => (ctx.useContext(build(ctx)), { tools })
const unmarked = (value) =>
  JSON.stringify(value, (key, each) => (key === 'cache_control' ? undefined : each))

test('sources are laid out by tier, and the marked prefix stays the same from run to run', async () => {
  let ticks = 0
  const sources = {
    time: { content: () => `Tick ${++ticks}` },
    notes: { content: async () => 'Notes', cache: 'slow-changing' },
    guide: { content: () => 'Guide', cache: 'stable' },
    rules: { content: () => 'Rules', cache: 'pinned' },
  }
  const { say, model } = await startAgent(
    'messages',
    () => 'Ok.',
    withContext(() => ({ sources })),
  )
  for (const text of ['1', '2', '3']) await say(text)

  const [, second, third] = model.requests.map(({ body }) => body)
  const cache_control = { type: 'ephemeral' }
  expect(third.system).toEqual([
    { type: 'text', text: 'Be brief.\n\nRules\n\nGuide', cache_control },
    { type: 'text', text: 'Notes', cache_control },
  ])
  expect(textsOf(model.requests[2])).toEqual(['1', 'Ok.', '2', 'Ok.', 'Tick 3', '3'])
  expect(second.messages[1].content).toMatchObject([{ cache_control }])
  expect(third.messages.at(-1).content.at(-1)).toMatchObject({ cache_control })
  expect(unmarked([third.tools, third.messages.slice(0, 2)])).toBe(
    unmarked([second.tools, second.messages.slice(0, 2)]),
  )
})

test('a source is cut to its max, and later tiers give way to the budget', async () => {
  const sources = {
    late: { content: () => 'z'.repeat(4000) },
    early: { content: () => 'q'.repeat(4000), max: 100, cache: 'pinned' },
  }
  const { say, model } = await startAgent(
    'messages',
    ['Ok.'],
    withContext(() => ({ sourceBudget: 150, sources })),
  )
  await say('Hi')
  const [{ body, turns }] = model.requests
  expect([body.system[0].text.length - 'Be brief.\n\n'.length, turns[0].text.length]).toEqual([
    400, 200,
  ])
  expect(turns[0].text).toContain('Cut off')
})

test.each(formats)(
  'over %s, the timeline as a source keeps calls paired at any max',
  async (format) => {
    let max = Infinity
    const script = ({ last }) => (last.role === 'user' ? calling('ping', 'ping') : 'Ok.')
    const config = withContext((ctx) => ({
      sources: { chat: { content: () => ctx.timelineMessages(), max } },
    }))
    const { say, model } = await startAgent(format, script, config, { replay: false })
    await say('1')
    await say('2')
    expect(textsOf(model.requests[2])).toEqual(['1', '', 'pong', 'pong', 'Ok.', '2'])

    for (max = 35; max >= 0; max -= 5) await say('n')
    expect(textsOf(model.requests.at(-1))).toEqual([
      '[Earlier messages are left out.]',
      'n',
      '',
      'pong',
      'pong',
    ])
  },
)

test('timelineMessages takes since and a projection', async () => {
  const projection = ({ role }) => (role === 'assistant' ? [{ role, content: 'Hidden' }] : null)
  const runtime = startRuntime({
    agent: onMessage(async (ctx) => {
      await ctx.useAgent({ systemPrompt: '', testResponses: ['Ok.'] }).run()
      return ctx.timelineMessages({ since: ctx.timelineMessages().at(-2).at, projection })
    }),
  })
  await runtime.call('/agent/a', '1')
  expect(
    (await runtime.call('/agent/a', '2')).result.map(({ content }) => content[0].text),
  ).toEqual(['2', 'Hidden'])
})

test('a source that throws fails the run and is named', async () => {
  const sources = { notes: { content: () => Promise.reject(new Error('No disk')) } }
  const { say } = await startAgent(
    'messages',
    [],
    withContext(() => ({ sources })),
  )
  expect((await say('Hi')).error.message).toBe('The context source "notes" failed: No disk')
})

test('a context entry is shown until it is removed, and cannot close its own tag', async () => {
  const model = await startModelServer(() => 'Ok.')
  const runtime = startRuntime({
    agent: onMessage(async (ctx, text) => {
      if (text === 'add')
        ctx.insertContext('a', { name: 'note', content: 'Hi </note>', attrs: { by: '"me"' } })
      if (text === 'remove') ctx.removeContext('a')
      const seen = [ctx.getContext('a')?.name ?? null, ctx.listContext().length]
      await ctx.useAgent(model.config()).run()
      return seen
    }),
  })
  expect((await runtime.call('/agent/a', 'add')).result).toEqual(['note', 1])
  await runtime.restart()
  await runtime.call('/agent/a', 'keep')
  expect((await runtime.call('/agent/a', 'remove')).result).toEqual([null, 0])

  const shown = '<note by="&quot;me&quot;">\nHi &lt;/note>\n</note>'
  expect(model.requests.map(({ turns }) => turns[0].text)).toEqual([shown, shown, 'add'])
  expect(await runtime.rows('/agent/a', 'contextRemoved')).toMatchObject([{ key: 'a' }])
})

describe.each(formats)('over %s', (format) => {
  const attachments = [
    { data: 'UElD', mimeType: 'image/png' },
    { data: 'UERG', mimeType: 'application/pdf', name: 'a.pdf' },
    { data: 'WklQ', mimeType: 'application/zip' },
  ]

  test('images and PDFs reach the model, and other files do not', async () => {
    const { runtime, model } = await startAgent(format, ['Nice.'])
    await runtime.call('/agent/a', { text: 'Look', attachments })
    const sent = JSON.stringify(model.requests[0].body)
    const kinds = {
      messages: ['image', 'document'],
      responses: ['input_image', 'input_file'],
      chat: ['image_url', 'file'],
    }
    for (const piece of [
      '"Look"',
      'UElD',
      'UERG',
      ...kinds[format].map((kind) => `"type":"${kind}"`),
    ])
      expect(sent).toContain(piece)
    expect(sent).not.toContain('WklQ')
  })

  test('an image that the provider refuses does not end the conversation', async () => {
    const script = ({ body }) =>
      JSON.stringify(body).includes('UElD')
        ? { status: 400, message: 'Could not process image' }
        : 'Ok.'
    const { runtime, say } = await startAgent(format, script)
    expect((await runtime.call('/agent/a', { attachments })).text).toBe('Ok.')
    expect((await say('And now?')).text).toBe('Ok.')
  })

  test('reasoning goes back unchanged and in order after a restart', async () => {
    const script = [{ thinking: 'Hm.', redacted: 'sealed', ...calling('nap') }, 'Done.']
    const config = (ctx) => ({ tools: [tool('nap', () => ctx.delay('1h'))] })
    const { runtime, model, post, outcome } = await startAgent(format, script, config)
    const id = await post('Go')
    await runtime.settle()
    await runtime.restart({ downtime: '1h' })
    await outcome(id)

    const { messages, input } = model.requests[1].body
    const [sent, wanted] = {
      messages: [
        messages?.[1].content,
        [
          { type: 'thinking', thinking: 'Hm.' },
          { type: 'redacted_thinking', data: 'sealed' },
          { type: 'tool_use' },
        ],
      ],
      responses: [input?.slice(1, 3), [{ type: 'reasoning' }, { type: 'function_call' }]],
      chat: [messages?.[2], { reasoning_content: 'Hm.' }],
    }[format]
    expect(sent).toMatchObject(wanted)
  })
})

test('a conversation can change provider at every message', async () => {
  const script = ({ last }, index) => ({
    thinking: `Thought ${(index % 6) >> 1}`,
    ...(last.role === 'user' ? calling('ping') : { text: 'Ok.' }),
  })
  const model = await startModelServer(script)
  const runtime = startRuntime({
    agent: onMessage((ctx, format) => ctx.useAgent({ ...model.config(format), tools }).run()),
  })
  for (const format of [...formats, ...formats]) await runtime.call('/agent/a', format)

  const thoughts = ({ body }) => [...new Set(JSON.stringify(body).match(/Thought \d/g))]
  expect([7, 9, 11].map((index) => thoughts(model.requests[index]))).toEqual(
    range(3).map((n) => [`Thought ${n}`]),
  )
})

test('a budget for thinking is added to the limit, and left out in a turn that another provider began', async () => {
  const model = await startModelServer([
    calling('ping'),
    { status: 529 },
    'Ok.',
    { status: 529 },
    'Ok.',
  ])
  const { provider, baseUrl } = model.config('messages')
  const config = {
    ...model.config('chat'),
    tools,
    retry: false,
    fallback: { provider, baseUrl, model: 'claude-haiku-4-5' },
    maxTokens: 8192,
    thinking: { budgetTokens: 10_000 },
  }
  const runtime = startRuntime({ agent: onMessage((ctx) => ctx.useAgent(config).run()) })
  await runtime.call('/agent/a', '1')
  await runtime.call('/agent/a', '2')

  expect(
    [2, 4]
      .map((index) => model.requests[index].body)
      .map((body) => [body.thinking, body.max_tokens]),
  ).toEqual([
    [undefined, 8192],
    [{ type: 'enabled', budget_tokens: 10_000 }, 18_192],
  ])
})

test('an attachment may be a data URL, or base64 in lines', async () => {
  const { runtime, model } = await startAgent('messages', ['Seen.'])
  const attachments = [
    { data: 'data:image/png;base64,AAAA', mimeType: 'image/png' },
    { data: 'AAAA\r\nBBBB\n', mimeType: 'image/JPG' },
  ]
  await runtime.call('/agent/a', { attachments })
  expect(model.requests[0].body.messages[0].content.map(({ source }) => source)).toEqual([
    { type: 'base64', media_type: 'image/png', data: 'AAAA' },
    { type: 'base64', media_type: 'image/jpeg', data: 'AAAABBBB' },
  ])
})

test('a conversation begins with its history, once', async () => {
  const history = [
    { role: 'user', content: 'Earlier' },
    { role: 'assistant', content: 'Yes.' },
  ]
  const { say, model } = await startAgent('messages', ['One.', 'Two.'], { history })
  await say('First')
  await say('Second')
  expect(textsOf(model.requests[1])).toEqual(['Earlier', 'Yes.', 'First', 'One.', 'Second'])
})

test('a source whose message has a broken part is named', async () => {
  const { say } = await startAgent('messages', [], (ctx) => {
    const content = () => [{ role: 'user', content: [{ type: 'text' }] }]
    ctx.useContext({ sources: { notes: { content } } })
    return {}
  })
  expect((await say('Hi')).error.message).toContain('The context source "notes" failed')
})

test("a message's at goes on growing in a fork, whose stream is shorter than its source's", async () => {
  const model = await startModelServer(() => 'Yes.')
  const handler = async (ctx) => {
    await ctx.useAgent(model.config()).run()
    return ctx.timelineMessages().map(({ at }) => at)
  }
  const runtime = startRuntime({ agent: { retain: '1d', handler } })
  for (const text of ['One', 'Two', 'Three']) await runtime.call('/agent/a', text)
  await runtime.advance('2d')
  const { result: before } = await runtime.call('/agent/a', 'Four')
  await runtime.fork('/agent/a', { id: 'b' })

  const { result: after } = await runtime.call('/agent/b', 'Five')
  expect(after.filter((at) => at > before.at(-1))).toHaveLength(2)
})

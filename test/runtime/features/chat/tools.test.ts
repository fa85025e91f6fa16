import { describe, expect, test } from 'vitest'
import { calling, resultsOf, tool } from '../../../support/agents.js'
import { brief, startChat, URL, versions } from './support.js'

const customer = { subject: 'ann', scopes: ['chat'] }

/** A model that makes these calls for "Go". */
const going =
  (...names) =>
  ({ last }) =>
    last.text === 'Go' ? { text: 'On it.', ...calling(...names) } : 'Done.'

function payments(more = {}) {
  const paid = []
  const pay = tool('pay', () => ({ paid: paid.push('once') }), { needsApproval: true, ...more })
  return { paid, pay }
}

async function approve(chat, approved, reason?) {
  const asked = () =>
    chat.messages.flatMap(({ parts }) => parts).find(({ state }) => state === 'approval-requested')
  await expect.poll(() => asked() && chat.status).toBe('ready')
  await chat.addToolApprovalResponse({ id: asked().approval.id, approved, reason })
}

describe.each(versions)('with ai %i', (_, sdk) => {
  test("the server's tools show with their values, and the page neither runs them nor posts again", async () => {
    const tools = [
      tool('weather', () => ({ degrees: 21 })),
      tool('broken', () => Promise.reject(new Error('No'))),
      tool('end', () => ({ content: [], terminate: true })),
    ]
    const { open, posts } = await startChat(sdk, going('weather', 'broken', 'end'), {
      agent: { tools },
    })
    const called = []
    const chat = open({ onToolCall: (call) => void called.push(call) })
    await chat.sendMessage({ text: 'Go' })
    await chat.settlesOn([
      ['Go'],
      [
        'On it.',
        'tool-weather: output-available',
        'tool-broken: output-error',
        'tool-end: output-available',
      ],
    ])
    expect(chat.lastMessage.parts[2].output).toEqual({ degrees: 21 })
    expect([called, posts.length]).toEqual([[], 1])
  })

  test('two approvals in one reply are asked in turn, across a reload', async () => {
    const { paid, pay } = payments()
    const { open, reload, model, posts, post } = await startChat(sdk, going('pay', 'pay'), {
      agent: { tools: [pay] },
    })
    const first = open()
    await first.sendMessage({ text: 'Go' })
    await approve(first, true)
    await expect
      .poll(() => brief(first.lastMessage))
      .toEqual(['On it.', 'tool-pay: output-available', 'tool-pay: approval-requested'])
    // The first answer, posted again, is no answer to the second call.
    await (await post(posts.at(-1))).text()

    const chat = await reload()
    await chat.resumeStream()
    await approve(chat, false, 'Once is enough')
    await chat.settlesOn([
      ['Go'],
      ['On it.', 'tool-pay: output-available', 'tool-pay: output-denied', 'Done.'],
    ])
    expect(paid).toEqual(['once'])
    expect(resultsOf(model.requests[1])[1].text).toMatch(/Once is enough/)
  })

  test("a customer's page answers client-side tools, each once", async () => {
    const tools = [tool('locate', undefined), tool('camera', undefined)]
    const calls = [{ name: 'locate', args: { precise: true } }, { name: 'camera' }]
    const { open, model } = await startChat(sdk, [{ calls }, 'Done.'], {
      agent: { tools },
      type: { public: true },
      as: customer,
    })
    const inputs = []
    const chat = open({
      onToolCall({ toolCall: { toolName: tool, toolCallId, input } }) {
        inputs.push(input)
        const ending =
          tool === 'locate'
            ? { output: { city: 'Porto' } }
            : { state: 'output-error', errorText: 'No camera' }
        void chat.addToolOutput({ tool, toolCallId, ...ending })
      },
    })
    await chat.sendMessage({ text: 'Go' })
    await chat.settlesOn([
      ['Go'],
      ['tool-locate: output-available', 'tool-camera: output-error', 'Done.'],
    ])
    expect(inputs).toEqual([{ precise: true }, {}])
    expect(resultsOf(model.requests[1])).toMatchObject([
      { text: '{"city":"Porto"}' },
      { text: 'No camera', isError: true },
    ])
  })

  test('a client-side tool that needs approval is asked for, and then run by the page', async () => {
    const tools = [tool('locate', undefined, { needsApproval: true })]
    const { open } = await startChat(sdk, going('locate'), { agent: { tools } })
    const chat = open({
      onToolCall: ({ toolCall: { toolCallId } }) =>
        void chat.addToolOutput({ tool: 'locate', toolCallId, output: 1 }),
    })
    await chat.sendMessage({ text: 'Go' })
    await approve(chat, true)
    await chat.settlesOn([['Go'], ['On it.', 'tool-locate: output-available', 'Done.']])
  })

  test('a message that ignores an approval stops that reply, and is no consent', async () => {
    const { paid, pay } = payments()
    const { app, open } = await startChat(sdk, going('pay'), { agent: { tools: [pay] } })
    const chat = open()
    await chat.sendMessage({ text: 'Go' })
    await chat.sendMessage({ text: 'Never mind' })
    expect([chat.shown().at(-1), paid, await app.requests()]).toEqual([['Done.'], [], []])
  })

  test("a customer sees only the public view, cannot approve staff's request, and is told when they do", async () => {
    const { paid, pay } = payments()
    const script = [
      { thinking: 'HIDDEN', calls: [{ name: 'pay', args: { note: 'HIDDEN' } }] },
      'Done.',
    ]
    const { app, open, post, history } = await startChat(sdk, script, {
      agent: { tools: [pay] },
      type: { public: true },
      as: customer,
    })
    const chat = open()
    void chat.sendMessage({ text: 'Go' })
    await expect.poll(chat.shown).toEqual([['Go'], ['tool-pay: input-available']])
    const [{ id }] = await app.requests()

    const parts = chat.lastMessage.parts.map((part) => ({
      ...part,
      state: 'approval-responded',
      approval: { id, approved: true },
    }))
    const forged = await post(
      JSON.stringify({ id: 'a', messages: [{ ...chat.lastMessage, parts }] }),
    )
    expect(await app.requests()).toHaveLength(1)

    await app.answer(id, { approved: true })
    await chat.settlesOn([['Go'], ['tool-pay: output-available', 'Done.']])
    expect(paid).toEqual(['once'])
    expect(JSON.stringify([chat.messages, await history(), await forged.text()])).not.toMatch(
      /HIDDEN|paid/,
    )
  })

  test("a background approval ends the reply, and staff's answer is the next that resumes", async () => {
    const agent = { tools: [payments().pay], approvalMode: 'background' }
    const { app, open } = await startChat(sdk, going('pay'), {
      agent,
      type: { public: true },
      as: customer,
    })
    const chat = open()
    await chat.sendMessage({ text: 'Go' })
    await chat.settlesOn([['Go'], ['On it.', 'tool-pay: input-available', 'Done.']])

    await app.answer((await app.requests())[0].id, { approved: true })
    await expect.poll(() => app.rows(URL, 'outcomes')).toHaveLength(2)
    await chat.resumeStream()
    expect(chat.shown().slice(2)).toEqual([['Done.']])
  })

  test('a background approval that the page answers streams the result and what the model says to it', async () => {
    const { paid, pay } = payments()
    const { open } = await startChat(sdk, going('pay'), {
      agent: { tools: [pay], approvalMode: 'background' },
    })
    const chat = open()
    await chat.sendMessage({ text: 'Go' })
    await approve(chat, true)
    await chat.sendMessage()
    expect([chat.shown()[1], paid]).toEqual([
      ['On it.', 'tool-pay: output-available', 'Done.', 'Done.'],
      ['once'],
    ])
  })
})

test("a handler's own question is a data part, and the reply goes on once it is answered", async () => {
  const handler = (ctx) => ctx.request('size', { of: 'shoes' })
  const { app, open } = await startChat(versions[1][1], [], { type: { handler } })
  const chat = open()
  const sending = chat.sendMessage({ text: 'Go' })
  await expect
    .poll(() => chat.lastMessage.parts[0]?.data)
    .toMatchObject({ kind: 'size', status: 'open' })
  await app.answer(chat.lastMessage.parts[0].id, { result: 'Large' })
  await sending
  expect(chat.lastMessage.parts).toMatchObject([
    { data: { status: 'answered' } },
    { text: 'Large' },
  ])
})

test('a client-side call that staff approve in the background is asked of the page when it resumes', async () => {
  const agent = {
    tools: [tool('locate', undefined, { needsApproval: true })],
    approvalMode: 'background',
  }
  const { app, open, reload, model } = await startChat(versions[1][1], going('locate'), {
    agent,
    type: { public: true },
    as: customer,
  })
  const first = open()
  await first.sendMessage({ text: 'Go' })
  await app.answer((await app.requests())[0].id, { approved: true })
  await expect.poll(async () => (await app.get(URL)).status).toBe('waiting')

  const chat = await reload({
    onToolCall: ({ toolCall: { toolCallId } }) =>
      void chat.addToolOutput({ tool: 'locate', toolCallId, output: 'Porto' }),
  })
  await chat.resumeStream()
  await expect.poll(() => chat.shown().at(-1)).toEqual(['tool-locate: output-available', 'Done.'])
  expect(model.requests.at(-1).last.text).toMatch(/Porto/)
})

test("a call's id is not used again once compaction has dropped the first", async () => {
  const compaction = { contextWindow: 1500, keepLast: 2, summarize: () => 'All of it.' }
  const script = ({ last }) =>
    last.text.endsWith('Go') ? { calls: [{ name: 'look', id: 'call_0' }] } : 'Done.'
  const { app } = await startChat(versions[1][1], script, {
    agent: { tools: [tool('look', () => 1)], compaction },
  })
  for (const text of ['Go', ...Array(4).fill('word '.repeat(400)), 'Go'])
    await app.call(URL, { text })
  const ids = (await app.rows(URL, 'toolCalls')).map((row) => row.tool_call_id)
  expect(new Set(ids).size).toBe(2)
})

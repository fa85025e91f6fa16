import { Type } from '@sinclair/typebox'
import { describe, expect, test } from 'vitest'
import { calling, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats, startModelServer } from '../../support/model-server/index.js'
import { gate, range, registryOf, startRuntime } from '../../support/runtimes.js'
import { refusalOf, SPAWN, startApp } from '../http/end-users/support.js'

const URL = '/agent/a'

const script = ({ last }) =>
  last.text === 'Refund' ? { calls: [{ name: 'refund', args: { dollars: 60 } }] } : 'Ok.'

function refundTool(paid, more = {}) {
  const parameters = Type.Object({ dollars: Type.Number() })
  const pay = (_, { dollars }, _signal, _progress, { principal, approvedBy }) => {
    paid.push({ dollars, for: principal?.subject, approvedBy })
    return `Paid ${dollars}`
  }
  return tool('refund', pay, { parameters, needsApproval: true, ...more })
}

/** An agent whose refund awaits approval. */
async function refunding(format = 'messages', config = {}, { own = {}, ...options } = {}) {
  const paid = []
  const settings = { tools: [refundTool(paid, own)], approvalMode: 'background', ...config }
  const agent = await startAgent(format, script, settings, options)
  const asked = await agent.say('Refund')
  const [request] = await agent.runtime.requests()
  async function answer(given) {
    await agent.runtime.answer(request.id, given)
    await agent.runtime.settle()
  }
  const heard = () => textsOf(agent.model.requests.at(-1)).join('\n')
  return { ...agent, paid, asked, request, answer, heard }
}

describe.each(formats)('over %s', (format) => {
  test('the conversation goes on, and the answer runs the tool once and tells the model', async () => {
    const { runtime, asked, say, answer, paid, rows, heard } = await refunding(format)
    expect(asked.result.toolCalls).toMatchObject([{ name: 'refund', awaitsApproval: true }])
    expect(await say('Any news?')).toMatchObject({ status: 'completed' })
    expect(heard()).toMatch(/awaits a person's approval/)
    expect(await rows('toolCalls')).toMatchObject([{ status: 'waiting', background: true }])
    expect(paid).toEqual([])

    await runtime.restart()
    await answer({ approved: true })
    await answer({ approved: true })
    expect(heard()).toMatch(/refund with \{"dollars":60\} has been answered[^]*Paid 60/)
    await say('Thanks')
    expect(paid).toMatchObject([{ dollars: 60 }])
    expect(await rows('toolCalls')).toEqual([
      expect.objectContaining({ status: 'completed', result: 'Paid 60' }),
    ])
  })
})

test('a denial and an expiry run nothing, and the model is told', async () => {
  const denied = await refunding()
  await denied.answer({ approved: false, reason: 'too old' })
  expect(denied.heard()).toMatch(/denied.*too old/)
  expect(await denied.rows('toolCalls')).toMatchObject([{ status: 'failed', denied: true }])

  const expired = await refunding('messages', { approvalTimeout: '1d' })
  await expired.runtime.advance('2d')
  expect(expired.heard()).toMatch(/has expired[^]*Nobody approved/)
  expect(await refusalOf(expired.answer({ approved: true }))).toBe('REQUEST_CLOSED')
  expect([...denied.paid, ...expired.paid]).toEqual([])
})

test('edited arguments must fit the schema, and the gates are passed again', async () => {
  const own = { gate: ({ dollars }) => (dollars > 100 ? 'deny' : 'allow') }
  const lower = await refunding('messages', {}, { own })
  const edit = (dollars) => ({ approved: true, args: { dollars } })
  expect(await refusalOf(lower.answer(edit('many')))).toBe('SCHEMA_VALIDATION_FAILED')
  await lower.answer(edit(40))
  expect(lower.paid).toMatchObject([{ dollars: 40 }])
  expect(lower.heard()).toMatch(/changed the arguments to \{"dollars":40\}/)

  const higher = await refunding('messages', {}, { own })
  await higher.answer(edit(5000))
  expect(higher.paid).toEqual([])
})

test('the same call opens no second request', async () => {
  const { runtime, say, heard } = await refunding()
  await say('Refund')
  expect(heard()).toMatch(/awaits approval already/)
  expect(await runtime.requests()).toHaveLength(1)
})

test('a retry after the model has failed does not run the tool again', async () => {
  const paid = []
  const replies = [script({ last: { text: 'Refund' } }), 'Asked.', { status: 401 }, 'Paid.']
  const config = { tools: [refundTool(paid)], approvalMode: 'background' }
  const { runtime, say, rows } = await startAgent('messages', replies, config)
  await say('Refund')
  await runtime.answer((await runtime.requests())[0].id, { approved: true })
  await runtime.settle()
  const { id } = await runtime.retry(URL)
  expect(await runtime.outcome(URL, id)).toMatchObject({ status: 'completed', text: 'Paid.' })
  expect(paid).toHaveLength(1)
  expect(await rows('toolCalls')).toMatchObject([{ status: 'completed' }])
})

test('a handler that ignores the answer fails, and a retry with mended code pays', async () => {
  const [paid, model] = [[], await startModelServer(script)]
  const config = { ...model.config(), tools: [refundTool(paid)], approvalMode: 'background' }
  const run = (ctx) => ctx.useAgent(config).run()
  const runtime = startRuntime({ agent: run })
  await runtime.call(URL, { text: 'Refund' })
  await runtime.answer((await runtime.requests())[0].id, { approved: true })
  await runtime.settle()
  expect((await runtime.rows(URL, 'errors'))[0].message).toMatch(/without running an agent/)
  expect(await runtime.rows(URL, 'toolCalls')).toMatchObject([{ status: 'failed' }])

  await runtime.restart({ registry: registryOf({ agent: { handler: run } }) })
  await runtime.outcome(URL, (await runtime.retry(URL)).id)
  expect(paid).toHaveLength(1)
})

test('a deploy that changes the mode leaves an open request as it was', async () => {
  const [paid, model] = [[], await startModelServer(script)]
  const types = (approvalMode) => ({
    agent: {
      handler: (ctx) =>
        ctx.useAgent({ ...model.config(), tools: [refundTool(paid)], approvalMode }).run(),
    },
  })
  const runtime = startRuntime(types('blocking'))
  const id = await runtime.post(URL, { text: 'Refund' })
  await runtime.settle()
  await runtime.restart({ registry: registryOf(types('background')) })
  await runtime.answer((await runtime.requests())[0].id, { approved: true })
  await runtime.outcome(URL, id)
  expect([paid.length, await runtime.requests()]).toEqual([1, []])
})

test.each([
  ['a kill', ({ runtime }) => runtime.kill(URL)],
  ['a rewind to before it', ({ runtime, asked }) => runtime.rewind(URL, { to: asked.id })],
])('%s cancels the request', async (_, end) => {
  const agent = await refunding()
  await end(agent)
  expect(await agent.runtime.requests()).toEqual([])
  expect(await refusalOf(agent.answer({ approved: true }))).toBe('REQUEST_CLOSED')
  expect(await agent.rows('toolCalls')).toMatchObject([{ status: 'failed', stopped: true }])
})

test('a cancel, a rewind to after it, a fork and retention leave the request open', async () => {
  const [paid, slow] = [[], gate()]
  const model = await startModelServer((request) =>
    request.last.text === 'Slow' ? { text: ['…', slow.pass] } : script(request),
  )
  const config = { ...model.config(), tools: [refundTool(paid)], approvalMode: 'background' }
  const runtime = startRuntime({
    agent: { retain: '1d', handler: (ctx) => ctx.useAgent(config).run() },
  })
  await runtime.call(URL, { text: 'Refund' })
  const id = await runtime.post(URL, { text: 'Slow' })
  await slow.reached
  await runtime.cancel(URL)
  await runtime.rewind(URL, { to: id })

  await runtime.fork(URL, { id: 'copy' })
  expect(await runtime.state('/agent/copy', ['requests', 'toolCalls'])).toMatchObject({
    requests: [{ status: 'cancelled' }],
    toolCalls: [{ status: 'failed' }],
  })

  await runtime.advance('5d')
  expect(await runtime.state(URL, ['requests', 'inbox'])).toMatchObject({
    requests: [{ status: 'open' }],
    inbox: [],
  })
  await runtime.answer((await runtime.requests())[0].id, { approved: true })
  await runtime.settle()
  expect(paid).toHaveLength(1)
})

test('the tool acts for the customer who asked, who cannot approve it', async () => {
  const [paid, model] = [[], await startModelServer(script)]
  const config = { ...model.config(), tools: [refundTool(paid)], approvalMode: 'background' }
  const app = await startApp({
    chat: { public: true, handler: (ctx) => ctx.useAgent(config).run() },
  })
  const [ann, sam] = [await app.signIn('ann'), await app.signIn('sam', { scopes: ['approve'] })]
  await ann.ask('/chat/a', { text: 'Refund' }, SPAWN)
  const [{ id, owner }] = await sam.requests()
  expect(owner).toBe('ann')
  expect(await refusalOf(ann.answer(id, { approved: true }))).toBe('FORBIDDEN')

  await sam.answer(id, { approved: true })
  await expect.poll(() => paid).toEqual([{ dollars: 60, for: 'ann', approvedBy: 'sam' }])
  await expect.poll(async () => (await ann.state('/chat/a')).toolCalls[0].status).toBe('completed')
  expect(JSON.stringify(await ann.state('/chat/a'))).not.toMatch(/sam|dollars/)
})

test('the same call opens one request, be it made twice at once or long after', async () => {
  const call = { name: 'refund', args: { dollars: 60 } }
  const replies = { Refund: { calls: [call, call] }, Look: calling(...range(5).map(() => 'look')) }
  const tools = [refundTool([], { concurrencySafe: true }), tool('look', () => 1)]
  const { runtime, say } = await startAgent(
    'messages',
    ({ last }) => replies[last.text] ?? 'Ok.',
    { tools, approvalMode: 'background' },
    { limits: { recentRows: 3 } },
  )
  for (const text of ['Refund', 'Look', 'Refund']) await say(text)
  expect(await runtime.requests()).toHaveLength(1)
})

test('of two agents in one handler, the one that has the tool makes the call', async () => {
  const paid = []
  const [triage, model] = [await startModelServer(() => 'Billing'), await startModelServer(script)]
  const config = { ...model.config(), tools: [refundTool(paid)], approvalMode: 'background' }
  async function handler(ctx, { type }) {
    await ctx.useAgent(triage.config()).run()
    await ctx.useAgent(config).run(type === 'wake' ? undefined : 'Refund')
    await ctx.useAgent(config).run('Anything else?')
  }
  const runtime = startRuntime({ agent: { handler } })
  await runtime.call(URL, { text: 'Hello' })
  await runtime.answer((await runtime.requests())[0].id, { approved: true })
  await runtime.settle()
  expect([paid.length, await runtime.rows(URL, 'errors')]).toEqual([1, []])
})

test('the model is told of an answer again if a later edit has taken that from it', async () => {
  const { runtime, say, answer, heard } = await refunding()
  const { id } = await say('Any nwes?')
  await answer({ approved: false, reason: 'fraud' })
  await runtime.ask(URL, { text: 'Any news?' }, { replaces: id })
  await say('Why?')
  expect(heard().match(/no longer awaits approval[^]*?denied.*fraud/g)).toHaveLength(1)
})

test("a customer's Stop ends the reply to an approved call, and not the call", async () => {
  const [paying, talking] = [gate(), gate()]
  const model = await startModelServer((request) =>
    request.last.text.includes('Paid') ? { text: ['…', talking.pass] } : script(request),
  )
  const tools = [tool('refund', () => paying.pass().then(() => 'Paid'), { needsApproval: true })]
  const handler = (ctx) =>
    ctx.useAgent({ ...model.config(), tools, approvalMode: 'background' }).run()
  const app = await startApp({ chat: { public: true, handler } })
  const ann = await app.signIn('ann')
  await ann.ask('/chat/a', { text: 'Refund' }, SPAWN)
  await app.answer((await app.requests())[0].id, { approved: true })
  await paying.reached
  expect(await ann.cancel('/chat/a')).toEqual({ cancelled: [] })
  paying.open()
  await talking.reached
  expect(await ann.cancel('/chat/a')).toEqual({ cancelled: ['/chat/a'] })
  expect(await app.rows('/chat/a', 'toolCalls')).toMatchObject([{ status: 'completed' }])
})

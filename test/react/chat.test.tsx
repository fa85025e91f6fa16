// @module-tag isolated
import { expect, onTestFinished, test, vi } from 'vitest'
import { createAgentsClient, entity, readTimeline } from 'wakelog/client'
import { useChat, useConnection } from 'wakelog/react'
import { agentType, calling, tool } from '../support/agents.js'
import { scratchFolder } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { startProxy } from '../support/proxy.js'
import { gate, never, startServer } from '../support/runtimes.js'
import { mount } from './dom.js'
import { counter, probe, under } from './probe.js'

// The model's SDK would take this process for a browser, and refuse to run.
vi.stubGlobal('navigator', undefined)

function show(client, url, options?) {
  const { Probe, ...seen } = probe(() => ({ ...useChat(url, options), link: useConnection() }))
  mount(under(client, <Probe />))
  return seen
}

/** An end user's chat with an agent, on the local model server. */
async function startChat(script, config = {}) {
  const model = await startModelServer(script)
  const chat = { ...agentType({ ...model.config(), ...config }), public: true }
  const server = await startServer({ chat }, { token: 'sesame' })
  const { token } = await server.createToken({ scopes: ['chat'], subject: 'ann' })
  const client = createAgentsClient({ baseUrl: server.url, token })
  const seen = show(client, '/chat/a', { wait: true, hideInterrupted: true })
  await expect.poll(() => seen.last()?.isMissing).toBe(true)
  return { ...seen, model, server, client, say: (text) => seen.last().send(text, { spawn: true }) }
}

test('a hook that waits finds its entity, and after a purge shows only the new one', async () => {
  const server = await startServer({ counter })
  const { last, said, seen } = show(server, '/counter/a', { wait: true })
  const missing = { status: 'loading', isMissing: true, state: 'idle', link: 'connected' }
  await expect.poll(last).toMatchObject(missing)
  await server.call('/counter/a', 'old')
  await expect.poll(said).toEqual(['old (completed)', '1'])

  await server.kill('/counter/a', { purge: true })
  await expect.poll(last).toMatchObject({ ...missing, sections: [] })
  await server.call('/counter/a', 'new')
  await expect.poll(said).toEqual(['new (completed)', '1'])
  expect(seen.map(({ status }) => status)).not.toContain('failed')
})

test('a hook whose entity is missing comes to life when it sends with spawn', async () => {
  const { last, said } = show(await startServer({ counter }), '/counter/a')
  await expect.poll(last).toMatchObject({ status: 'failed', isMissing: true })
  await last().send('hi', { spawn: true })
  await expect.poll(said).toEqual(['hi (completed)', '1'])
  expect([last().status, last().error]).toEqual(['live', undefined])
})

test.each([1, 3])(
  'a new database, with %i messages at that URL, replaces the old history',
  async (count) => {
    const server = await startServer({ counter })
    const proxy = await startProxy(server.url)
    for (const text of ['old', 'old']) await server.call('/counter/a', text)
    const { said } = show(createAgentsClient({ baseUrl: proxy.url }), '/counter/a')
    await expect.poll(said).toHaveLength(4)

    proxy.isDown = true
    await server.restart({ dataDir: scratchFolder() })
    const expected = []
    while (expected.length < 2 * count)
      expected.push('new (completed)', String((await server.call('/counter/a', 'new')).result))
    proxy.isDown = false
    await expect.poll(said).toEqual(expected)
  },
)

test('a blocked socket behind a proxy that passes only /v1 is no failure, and a wrong token is', async () => {
  const server = await startServer({ counter }, { token: 'sesame' })
  await server.call('/counter/a', 'one')
  const refuses = (data) => /^upgrade:|^GET \/health/im.test(data)
  const { url: baseUrl } = await startProxy(server.url, { refuses })
  const right = show(createAgentsClient({ baseUrl, token: 'sesame' }), '/counter/a')
  const wrong = show(createAgentsClient({ baseUrl, token: 'no' }), '/counter/a', { wait: true })

  await expect.poll(() => right.last()?.status).toBe('live')
  await server.call('/counter/a', 'two')
  await expect.poll(right.said).toHaveLength(4)
  await expect.poll(wrong.last).toMatchObject({ status: 'failed', error: { code: 'UNAUTHORIZED' } })
})

test('a page that has never reached its server says so, and does not claim a missing entity', async () => {
  const server = await startServer({ counter })
  await server.stop()
  const { last } = show(createAgentsClient({ baseUrl: server.url }), '/counter/a', { wait: true })
  await expect.poll(last).toMatchObject({ link: 'reconnecting', isMissing: undefined })
})

test('an attempt that was cut off is left out, and text that the user stopped stays', async () => {
  const script = [{ text: 'Cut off', cut: true }, { text: ['Stopped', never] }]
  const { say, last, said, server } = await startChat(script, { retry: { backoff: '1ms' } })
  await say('go')
  await expect.poll(said).toEqual(['go (running)', 'Stopped'])
  await last().cancel()
  await expect.poll(said).toEqual(['go (cancelled)', 'Stopped'])
  expect(last().sections[1].items).toMatchObject([{ status: 'interrupted', isStopped: true }])

  const view = await server.observe(entity('/chat/a'))
  view.close()
  const texts = (options?) => readTimeline(view, options).sections[1].items.map(({ text }) => text)
  expect([texts(), texts({ hideInterrupted: true })]).toEqual([['Cut off', 'Stopped'], ['Stopped']])
})

test('a response says why it waits and until when, until the call is made again', async () => {
  const limited = (seconds) => ({ status: 429, headers: { 'retry-after': seconds } })
  const { say, last, said } = await startChat([
    limited('0'),
    { text: ['Hi', never] },
    limited('600'),
  ])
  const retry = () => last().sections.at(-1).retry
  await say('one')
  await expect.poll(said).toEqual(['one (running)', 'Hi'])
  expect(retry()).toBeUndefined()
  await last().cancel()

  await say('two')
  await expect.poll(retry).toEqual({ reason: 'rate_limited', at: expect.any(String), attempt: 1 })
  expect(Date.parse(retry().at) - Date.now()).toBeGreaterThan(500_000)
  await last().cancel()
  await expect.poll(retry).toBeUndefined()
})

test('a second cancel in the time of a double click leaves the next message alone', async () => {
  const second = gate()
  const script = [{ text: ['One', never] }, { text: ['Two', second.pass] }]
  const { say, last, said, server } = await startChat(script)
  await say('one')
  const { id } = await say('two')
  await expect.poll(said).toEqual(['one (running)', 'One', 'two (queued)'])

  const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now())
  onTestFinished(() => now.mockRestore())
  await last().cancel()
  await second.reached
  await last().cancel()
  now.mockRestore()
  second.open()
  expect((await server.outcome('/chat/a', id)).status).toBe('completed')
})

test('edit keeps attachments, regenerate answers once, and withdraw and the title show', async () => {
  const script = ['A', 'B', 'C', { text: ['D', never] }]
  const { say, last, said, model } = await startChat(script)
  const file = await last().attach(new File(['a,b'], 'a.csv', { type: 'text/csv' }))
  const { id } = await say({ text: 'one', attachments: [file] })
  await expect.poll(said).toEqual(['one (completed)', 'A'])

  await last().edit(id, 'uno')
  await expect.poll(said).toEqual(['uno (completed)', 'B'])
  expect(last().sections[0].attachments).toEqual([file])
  await Promise.all([last().regenerate(), last().regenerate()])
  await expect.poll(said).toEqual(['uno (completed)', 'C'])
  const asked = model.requests.map(({ turns }) => turns.map(({ text }) => text).join())
  expect(asked).toEqual(
    ['one', 'uno', 'uno'].map((text) => expect.stringMatching(`^${text}[^]*csv`)),
  )

  await say('two')
  const queued = await say('three')
  await last().withdraw(queued.id)
  await last().setTitle('Sums')
  await expect.poll(() => last().title).toBe('Sums')
  await expect.poll(said).toEqual(['uno (completed)', 'C', 'two (running)', 'D'])
})

test('a tool call says whether it was denied or stopped, and who approved it', async () => {
  const tools = [tool('pay', never, { needsApproval: true })]
  const { say, server } = await startChat([calling('pay'), calling('pay')], { tools })
  await say('go')
  const { last } = show(server, '/chat/a')
  const items = () => last()?.sections[1]?.items
  for (const [index, approved] of [false, true].entries()) {
    await expect
      .poll(() => [items()?.[index]?.status, last()?.requests.length])
      .toEqual(['waiting', 1])
    await last().answer(last().requests[0].id, { approved })
  }
  await expect.poll(() => items()[1].status).toBe('executing')
  await last().cancel()
  await expect.poll(items).toMatchObject([
    { status: 'failed', isError: true, isDenied: true, isStopped: undefined },
    { status: 'failed', isDenied: undefined, isStopped: true, approvedBy: 'operator' },
  ])
})

test('a call that awaits approval in the background leaves the chat idle, and ends in its place', async () => {
  const tools = [tool('pay', () => 'Paid.', { needsApproval: true })]
  const script = [calling('pay'), 'I have asked.', 'It is paid.']
  const { say, last, said, server } = await startChat(script, { tools, approvalMode: 'background' })
  await say('go')
  await expect.poll(said).toEqual(['go (completed)', 'I have asked.'])
  const call = () => last().sections[1].items[0]
  expect([last().state, call().status]).toEqual(['idle', 'waiting'])

  await server.answer((await server.requests())[0].id, { approved: true })
  await expect.poll(said).toEqual(['go (completed)', 'I have asked.', 'It is paid.'])
  expect(call().status).toBe('completed')
})

// @module-tag isolated
import { memo } from 'react'
import { renderToString } from 'react-dom/server'
import { expect, test, vi } from 'vitest'
import { createAgentsClient, db, entity } from 'wakelog/client'
import {
  useChat,
  useCollection,
  useConnection,
  useEntities,
  useEntity,
  useRequests,
} from 'wakelog/react'
import { agentType } from '../support/agents.js'
import { eachStore } from '../support/each-store.js'
import { startModelServer } from '../support/model-server/index.js'
import { newDatabase } from '../support/postgres.js'
import { fixture, startProcess } from '../support/processes.js'
import { startProxy } from '../support/proxy.js'
import { gate, never, onMessage, range, startServer } from '../support/runtimes.js'
import { sized } from '../support/sizes.js'
import { mount } from './dom.js'
import { counter, probe, textOf, under } from './probe.js'

test('a message sent with no connection shows throughout, pending and then confirmed, and is stored once', async () => {
  const server = await startServer({ counter })
  await server.spawn('/counter/a')
  const proxy = await startProxy(server.url)
  const { Probe, seen, last, said } = probe(() => ({
    ...useChat('/counter/a'),
    connection: useConnection(),
  }))
  mount(under(createAgentsClient({ baseUrl: proxy.url }), <Probe />))
  await expect.poll(() => last()?.state).toBe('idle')

  proxy.isDown = true
  proxy.cut()
  await expect
    .poll(() => [last().status, last().connection])
    .toEqual(['reconnecting', 'reconnecting'])
  const sends = [last().send('hello'), last().send('again')]
  await expect.poll(said).toEqual(['hello (pending)', 'again (pending)'])
  expect(last().state).toBe('pending')
  const shownFrom = seen.length - 1

  proxy.isDown = false
  const [{ id }] = await Promise.all(sends)
  await expect.poll(said).toEqual(['hello (completed)', '1', 'again (completed)', '2'])
  for (const { sections } of seen.slice(shownFrom)) {
    expect(sections.filter(({ text }) => text === 'hello').map(({ key }) => key)).toEqual([id])
  }
  expect(await server.rows('/counter/a', 'inbox')).toMatchObject([
    { payload: { text: 'hello' } },
    { payload: { text: 'again' } },
  ])
})

test('20 components under StrictMode in mid-reply share one observation, which unmounting closes', async () => {
  const half = gate()
  async function* stream({ messages }) {
    yield { type: 'text', text: messages.length === 1 ? 'One ' : 'Three' }
    await half.pass()
    yield { type: 'text', text: messages.length === 1 ? 'two.' : '.' }
    yield { type: 'finish', reason: 'stop' }
  }
  const runtime = await startServer({
    agent: agentType({ systemPrompt: 'Count.', provider: { stream } }),
  })
  await runtime.post('/agent/a', 'go')
  await half.reached

  const client = createAgentsClient({ baseUrl: runtime.url })
  const observe = vi.spyOn(client, 'observe')
  const sends = []
  function Conversation() {
    const { sections, send } = useChat('/agent/a')
    sends.push(send)
    return <p>{sections.map(textOf).join('/')}</p>
  }
  const page = mount(
    under(
      client,
      range(20).map((key) => <Conversation key={key} />),
    ),
  )
  const everywhere = (text) => expect.poll(() => page.texts('p')).toEqual(Array(20).fill(text))
  await everywhere('go (running)/One ')

  half.open()
  await sends.at(-1)('more')
  await everywhere('go (completed)/One two./more (completed)/Three.')
  expect(observe).toHaveBeenCalledTimes(1)

  page.render(null)
  await expect.poll(() => client.connection.status).toBe('idle')
  expect((await observe.mock.results[0].value).status).toBe('closed')
})

eachStore([
  ['SQLite', () => undefined],
  ['Postgres', newDatabase],
])(
  'on %s, after a SIGKILL in mid-reply, the hook and the CLI stop showing the run as at work',
  async (_, database) => {
    const model = await startModelServer([{ text: [...'0123456789', never] }, 'Whole.'])
    const env = { ...model.env, DATABASE_URL: database() }
    const server = await startProcess(fixture('app.config.ts'), { env })
    const client = createAgentsClient({ baseUrl: server.url })
    const listed = async () => JSON.parse((await server.run('ps', '--json')).stdout)
    await client.send('/chat/a', { text: 'Count' }, { spawn: true })
    const { Probe, last, said } = probe(() => useChat('/chat/a'))
    mount(under(client, <Probe />))
    await expect.poll(said).toEqual(['Count (running)', '0123456789'])
    expect([last().state, await listed()]).toMatchObject(['working', [{ status: 'running' }]])

    await server.crash()
    await expect.poll(() => last().state).toBe('idle')
    expect(last().sections[1]).toMatchObject({
      done: true,
      items: [{ status: 'interrupted' }, { status: 'completed', text: 'Whole.' }],
    })
    expect(await listed()).toMatchObject([{ status: 'idle' }])
  },
)

test('20 entities on one page update over one socket', async () => {
  const server = await startServer({ counter })
  const urls = range(20).map((index) => `/counter/${index}`)
  await Promise.all(urls.map((url) => server.call(url)))
  const proxy = await startProxy(server.url)
  const client = createAgentsClient({ baseUrl: proxy.url })
  const Total = ({ url }) => <p>{useCollection(url, 'rows')[0]?.value}</p>
  const page = mount(
    under(
      client,
      urls.map((url) => <Total key={url} url={url} />),
    ),
  )
  await expect.poll(() => page.texts('p')).toEqual(Array(20).fill('1'))

  await Promise.all(urls.map((url) => client.send(url)))
  await expect.poll(() => page.texts('p')).toEqual(Array(20).fill('2'))
  expect(proxy.sockets()).toBe(1)
})

test('many chunks into a long timeline draw no finished row again, and read no older row', async () => {
  const [messages, chunks] = sized([300, 1000], [2000, 10_000])
  const [begun, streamed] = [gate(), gate()]
  const server = await startServer({
    async flood(ctx, payload) {
      const run = ctx.recordRun()
      run.attachResponse('.')
      if (payload !== 'flood') return
      await ctx.step('show', () => {})
      await begun.pass()
      for (const batch of range(chunks / 200)) {
        for (let chunk = 0; chunk < 200; chunk++) run.attachResponse('x')
        await ctx.step(`batch ${batch}`, () => {})
      }
      await streamed.pass()
    },
  })
  await server.spawn('/flood/a')
  for (let batch = 0; batch < messages / 100; batch++)
    await Promise.all(range(100).map(() => server.send('/flood/a', 'hi')))
  await server.send('/flood/a', 'flood')
  await begun.reached

  const drawn = new Set()
  const Row = memo(function Row({ section }) {
    drawn.add(section.key)
    return <p>{textOf(section)}</p>
  })
  const view = await server.observe(entity('/flood/a'), { recent: Infinity })
  const Conversation = () =>
    useChat(view).sections.map((each) => <Row key={each.key} section={each} />)
  const page = mount(<Conversation />)
  await expect.poll(() => drawn.size).toBe(2 * messages + 2)

  drawn.clear()
  // Building the sections again would ask for these, and cost each chunk more than the one before.
  const deltas = vi.spyOn(view.collections.textDeltas, 'toArray', 'get')
  const places = vi.spyOn(view.collections.runs, 'placeOf')
  begun.open()
  await expect
    .poll(() => page.container.lastChild.textContent, { timeout: 100_000 })
    .toBe(`.${'x'.repeat(chunks)}`)
  expect(drawn.size).toBe(1)
  expect([deltas.mock.calls.length, places.mock.calls.length]).toEqual([0, 0])
  streamed.open()
  view.close()
})

test('a refused message stays as unsent until it is sent again or discarded', async () => {
  const inboxSchemas = { add: { type: 'string' } }
  const server = await startServer({ counter: onMessage(counter, { inboxSchemas }) })
  await server.spawn('/counter/a')
  const view = await server.observe(entity('/counter/a'))
  const { Probe, last, said } = probe(() => useChat(view))
  mount(<Probe />)
  await expect.poll(said).toEqual([])

  await expect(last().send('one')).rejects.toMatchObject({ code: 'SCHEMA_VALIDATION_FAILED' })
  last().send('two')
  await expect.poll(said).toEqual(['one (unsent)', 'two (unsent)'])
  const [one, two] = last().sections
  expect(one.error).toContain('string')

  last().discard(two.key)
  await last().send('one', { json: true, idempotencyKey: one.key })
  await expect.poll(said).toEqual(['one (completed)', '1'])
  view.close()
})

test('a chat follows its URL, pages back, and says why it cannot load', async () => {
  const server = await startServer({ counter })
  for (const text of ['a', 'b', 'c']) await server.call('/counter/a', text)
  const client = createAgentsClient({ baseUrl: server.url })
  const { Probe, seen, last, said } = probe(({ url }) => ({ ...useChat(url, { recent: 2 }), url }))
  const page = mount(under(client, <Probe url={null} />))
  await expect.poll(last).toMatchObject({ state: 'pending', sections: [] })
  await expect(last().send('x')).rejects.toThrow('no entity yet')

  page.render(under(client, <Probe url="/counter/a" />))
  await expect.poll(said).toEqual(['b (completed)', '2', 'c (completed)', '3'])
  expect(last().hasOlder).toBe(true)
  await last().loadOlder()
  await expect.poll(() => [said().length, last().hasOlder]).toEqual([6, false])

  page.render(under(client, <Probe url="/counter/missing" />))
  await expect.poll(last).toMatchObject({ state: 'error', error: { code: 'ENTITY_NOT_FOUND' } })
  expect(
    seen.filter(({ url }) => url === '/counter/missing').flatMap(({ sections }) => sections),
  ).toEqual([])
})

test('a page that opens before its server waits for it', async () => {
  const server = await startServer({ counter })
  await server.call('/counter/a')
  await server.stop()
  const client = createAgentsClient({ baseUrl: server.url, retryMs: 0 })
  const observe = vi.spyOn(client, 'observe')
  const { Probe, last } = probe(() => useCollection(useEntity('/counter/a').view?.collections.rows))
  mount(under(client, <Probe />))
  await expect.poll(() => observe.mock.calls.length).toBeGreaterThan(1)

  await server.start()
  await expect.poll(last).toEqual([{ key: 'n', value: 1 }])
})

test('lists of entities and requests, and shared state, are live', async () => {
  const schema = { answers: {} }
  const server = await startServer({
    counter,
    async asker(ctx) {
      const answer = await ctx.request('colour', null)
      ctx.mkdb('board', schema).answers.insert({ key: 'colour', answer })
    },
  })
  await server.mkdb('board')
  const { Probe, last } = probe(() => ({
    ...useRequests(),
    entities: useEntities({ type: 'asker' }).entities,
    rows: useCollection(db('board', schema), 'answers'),
  }))
  mount(under(createAgentsClient({ baseUrl: server.url }), <Probe />))
  await expect.poll(last).toMatchObject({ status: 'live', requests: [], entities: [] })

  await server.call('/counter/a')
  await server.post('/asker/a')
  await expect.poll(last).toMatchObject({
    requests: [{ kind: 'colour' }],
    entities: [{ url: '/asker/a', status: 'waiting' }],
  })
  await last().answer(last().requests[0].id, { result: 'teal' })
  await expect
    .poll(last)
    .toMatchObject({ requests: [], entities: [{ status: 'idle' }], rows: [{ answer: 'teal' }] })
})

test('rendering on a server opens nothing, and a missing provider is named', () => {
  const client = createAgentsClient()
  const observe = vi.spyOn(client, 'observe').mockImplementation(() => new Promise(() => {}))
  function Page() {
    const statuses = [useEntity('/chat/a'), useEntities(), useRequests()].map(
      ({ status }) => status,
    )
    return [useChat('/chat/a').state, ...statuses, useCollection('/chat/a', 'runs').length].join()
  }

  expect(renderToString(under(client, <Page />))).toBe('pending,loading,loading,loading,0')
  expect(observe).not.toHaveBeenCalled()
  expect(() => renderToString(<Page />)).toThrow('<AgentsProvider')
})

test("an end user's hooks stream their own chat, answer its tool, and list only their own", async () => {
  const half = gate()
  async function* stream({ messages }) {
    if (messages.length === 1) {
      yield { type: 'tool_call', id: 'call_1', name: 'locate', arguments: '{}' }
    } else {
      yield { type: 'text', text: 'You are ' }
      await half.pass()
      yield { type: 'text', text: 'in Oslo.' }
    }
    yield { type: 'finish', reason: 'stop' }
  }
  const locate = { name: 'locate', description: 'Asks the page.', parameters: { type: 'object' } }
  const chat = {
    ...agentType({ systemPrompt: 'Help.', provider: { stream }, tools: [locate] }),
    public: true,
  }
  const server = await startServer(
    { chat, idle: { public: true, handler() {} } },
    { token: 'sesame' },
  )
  const { token } = await server.createToken({ scopes: ['chat'], subject: 'ann' })
  await server.spawn('/idle/bob', { owner: { subject: 'bob' } })
  const client = createAgentsClient({ baseUrl: server.url, token })
  await client.spawn('/chat/ann', { initialMessage: { text: 'Where am I?' } })

  const { Probe, last, said } = probe(() => ({ ...useChat('/chat/ann'), list: useEntities() }))
  mount(under(client, <Probe />))
  await expect.poll(() => last()?.requests).toMatchObject([{ payload: { toolName: 'locate' } }])
  await last().answer(last().requests[0].id, { result: 'Oslo' })
  await expect.poll(said).toEqual(['Where am I? (running)', 'You are '])
  half.open()
  await expect.poll(said).toEqual(['Where am I? (completed)', 'You are in Oslo.'])
  expect([last().state, last().sections[1].usage]).toEqual(['idle', undefined])
  await expect.poll(() => last().list.entities).toMatchObject([{ url: '/chat/ann' }])
})

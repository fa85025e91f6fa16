import { expect, onTestFinished, test } from 'vitest'
import { createEntityRegistry, entities, entity, readTimeline, requests } from 'wakelog'
import { tool } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { count, range } from '../../../support/runtimes.js'
import { publicType, refusalOf, SPAWN, startApp } from './support.js'

const STREAM = '/v1/entities/chat/a/stream'

async function observe(client, source, options?) {
  const view = await client.observe(source, options)
  onTestFinished(() => view.close())
  return view
}

/** One reply that thinks and calls three tools, of which the last fails. */
async function converse(shown) {
  const calls = ['weather', 'order', 'broken'].map((name) => ({ name, args: { id: 7, pin: 1234 } }))
  const model = await startModelServer([{ thinking: 'Hm.', calls }, 'Done.'])
  const tools = [
    tool('weather', () => 'Rain'),
    tool('order', () => ({ total: 5, margin: 2 })),
    tool('broken', () => Promise.reject(new Error('db1 is down'))),
  ]
  const chat = publicType((ctx) => ctx.useAgent({ ...model.config(), tools }).run(), {
    public: shown,
  })
  const app = await startApp({ chat })
  const ann = await app.signIn('ann')
  await ann.spawn('/chat/a')
  const live = await observe(ann, entity('/chat/a'))
  const outcome = await ann.ask('/chat/a', { text: 'Hi' })
  await expect
    .poll(() => readTimeline(live).state + readTimeline(live).sections.length)
    .toBe('idle2')

  // The stream, the recent rows and the state all agree.
  const { sections } = readTimeline(live)
  expect(readTimeline(await observe(ann, entity('/chat/a'))).sections).toEqual(sections)
  expect((await ann.state('/chat/a')).toolCalls).toEqual(live.collections.toolCalls.toArray)
  const items = sections[1].items.map(({ kind, text, toolName, status, args, result }) =>
    kind === 'tool_call' ? [toolName, status, args, result] : text,
  )
  return { app, outcome, items }
}

const whole = { id: 7, pin: 1234 }

test('by default it has the texts, and the name and the status of each call', async () => {
  const { items, outcome } = await converse(true)
  const call = (name, status) => [name, status, {}, undefined]
  expect(items).toEqual([
    call('weather', 'completed'),
    call('order', 'completed'),
    call('broken', 'failed'),
    'Done.',
  ])
  // The handler has returned the whole result of its run.
  expect(outcome).toEqual({
    id: outcome.id,
    status: 'completed',
    text: 'Done.',
    result: { status: 'completed', text: 'Done.' },
  })
})

test('a type can show reasoning and named tools, but never the error of one', async () => {
  const { items } = await converse({ reasoning: true, tools: ['weather', 'broken'] })
  expect(items).toEqual([
    'Hm.',
    ['weather', 'completed', whole, 'Rain'],
    ['order', 'completed', {}, undefined],
    ['broken', 'failed', whole, undefined],
    'Done.',
  ])
})

test('a function trims a call, and one that throws shows nothing of it', async () => {
  const order = ({ args, result }) => ({
    args: { id: args.id },
    result: { total: JSON.parse(result).total },
  })
  const { items, app } = await converse({ tools: { weather: true, order, broken: order } })
  expect(items.slice(0, 3)).toEqual([
    ['weather', 'completed', whole, 'Rain'],
    ['order', 'completed', { id: 7 }, '{"total":5}'],
    ['broken', 'failed', {}, undefined],
  ])
  expect(app.logger.lines.map(({ message }) => message).join()).toContain(
    'public.tools of the type "chat" failed',
  )
})

test('one function may trim every tool', async () => {
  const { items } = await converse({ tools: ({ name }) => ({ result: name.length }) })
  expect(items.slice(0, 3).map((item) => item[3])).toEqual(['7', '5', '6'])
})

test("the owner sees the reply to their own message, and not to staff's", async () => {
  const app = await startApp({ chat: publicType((_, payload) => `Re: ${payload}`) })
  const [ann, sam] = await Promise.all([app.signIn('ann'), app.signIn('sam', { scopes: ['send'] })])
  expect((await ann.ask('/chat/a', 'mine', SPAWN)).result).toBe('Re: mine')
  const { id } = await sam.ask('/chat/a', 'theirs', { from: 'Support' })
  expect(await ann.outcome('/chat/a', id)).toEqual({ id, status: 'completed' })
  const { inbox } = await ann.state('/chat/a', ['inbox'])
  expect(inbox.map(({ from, sentBy, payload }) => [from, sentBy, payload])).toEqual([
    ['user', 'ann', 'mine'],
    ['Support', undefined, 'theirs'],
  ])
})

test('hidden events move the offset on, end no long poll, and an ETag names the view', async () => {
  const app = await startApp({ chat: publicType(() => {}) }, { limits: { waitMs: 1000 } })
  const ann = await app.signIn('ann')
  await ann.ask('/chat/a', null, SPAWN)
  const [own, all] = await Promise.all([ann.fetch(STREAM), app.fetch(STREAM)])
  const endOf = ({ headers }) => headers.get('stream-next-offset')
  expect(endOf(own)).toBe(endOf(all))
  const again = ({ headers }) =>
    ann.fetch(STREAM, { headers: { 'if-none-match': headers.get('etag') } })
  expect([(await again(own)).status, (await again(all)).status]).toEqual([304, 200])

  const poll = (offset) => ann.fetch(`${STREAM}?live=long-poll&offset=${offset}`)
  const waiting = poll(endOf(own))
  for (const value of ['a', 'b']) await app.setTag('/chat/a', 'plan', value)
  await app.setTag('/chat/a', 'title', 'Socks')
  const woken = await waiting
  expect(await woken.json()).toMatchObject([{ key: 'title' }])

  await app.setTag('/chat/a', 'plan', 'c')
  const quiet = await poll(endOf(woken))
  expect([quiet.status, endOf(quiet)]).toEqual([204, endOf(await app.fetch(STREAM))])
})

test.each([
  ['the socket', (ann) => ann.events('/chat/a', { follow: false })],
  [
    'server-sent events',
    async function* (ann) {
      const { body } = await ann.fetch(`${STREAM}?live=sse`)
      for await (const text of body.pipeThrough(new TextDecoderStream())) {
        yield text
        if (text.includes('"upToDate":true')) return
      }
    },
  ],
])(
  'a reader of %s hears that it is up to date, though the last pages are hidden',
  async (_, read) => {
    const app = await startApp({ chat: publicType(() => {}) }, { limits: { observerBytes: 100 } })
    const ann = await app.signIn('ann')
    await ann.ask('/chat/a', 'shown', SPAWN)
    for (const n of range(8)) await app.setTag('/chat/a', 'plan', `hidden-${n}`)
    let told = ''
    for await (const batch of read(ann)) told += JSON.stringify(batch)
    expect([told.includes('shown'), told.includes('hidden')]).toEqual([true, false])
  },
  10_000,
)

test('a large page and older pages are as private as a small one', async () => {
  const state = { rows: {}, cart: {} }
  function chat(ctx, payload) {
    ctx.state.rows.upsert({ key: `hidden-${count(ctx)}`, payload })
    ctx.state.cart.upsert({ key: 'last', payload })
  }
  const app = await startApp({ chat: publicType(chat, { state, public: { state: ['cart'] } }) })
  const ann = await app.signIn('ann')
  for (const n of range(5)) await ann.ask('/chat/a', `${n}`.repeat(300_000), SPAWN)

  // Staff read first, so that any cache has the whole of it.
  for (const path of ['stream', 'state', 'recent', 'recent?wakes=1']) {
    const textOf = async (client) => (await client.fetch(`/v1/entities/chat/a/${path}`)).text()
    const [all, own, allAgain] = [await textOf(app), await textOf(ann), await textOf(app)]
    expect(
      [all, own, allAgain].map((text) => text.includes('hidden')),
      path,
    ).toEqual([true, false, true])
    expect(JSON.stringify(JSON.parse(own))).toContain('"last"')
  }
  const view = await observe(ann, entity('/chat/a'), { recent: 2 })
  while (view.hasOlder) await view.loadOlder()
  expect([view.collections.inbox.size, view.collections.rows.size]).toEqual([5, 0])
})

test("live lists have only one's own, and a page of requests is not cut short by hidden ones", async () => {
  const chat = publicType((ctx, kinds) => Promise.all(kinds.map((kind) => ctx.request(kind))), {
    public: { requests: ['confirm'] },
  })
  const app = await startApp({ chat, job() {} }, { limits: { pageSize: 2 } })
  const [ann, bob] = await Promise.all([app.signIn('ann'), app.signIn('bob')])
  const [chats, asked] = await Promise.all([observe(ann, entities()), observe(ann, requests())])
  await bob.send('/chat/bob', ['confirm'], SPAWN)
  await app.spawn('/job/ann', { owner: { subject: 'ann' } })
  await ann.send('/chat/ann', ['a', 'b', 'c', 'd', 'confirm'], SPAWN)

  const urls = () =>
    [chats.collections.members, asked.collections.requests].map(({ toArray }) =>
      toArray.map((row) => row.url ?? row.kind),
    )
  await expect.poll(urls).toEqual([['/chat/ann'], ['confirm']])
  expect(await ann.requests()).toMatchObject([{ kind: 'confirm' }])
  await ann.kill('/chat/ann', { purge: true })
  await expect.poll(urls).toEqual([[], []])

  for (const query of [{ tags: { plan: 'pro' } }, { parent: '/job/ann' }, { owner: 'bob' }])
    expect(await refusalOf(ann.list(query))).toBe('FORBIDDEN')
})

test('an end user is told plainly why a call is refused, with no command to run', async () => {
  const app = await startApp(
    { chat: publicType(() => {}) },
    { limits: { messageBytes: 1000, fileBytes: 1000 } },
  )
  const [ann, bob] = await Promise.all([app.signIn('ann'), app.signIn('bob')])
  await ann.spawn('/chat/a')
  await ann.kill('/chat/a')
  const calls = [
    bob.get('/chat/a'),
    bob.get('/chat/none'),
    bob.spawn('/chat/a'),
    ann.send('/chat/a', 1),
    ann.send('/chat/a', 'x'.repeat(2000)),
    ann.upload('/chat/a', new Blob(['a'.repeat(2000)])),
  ]
  expect(await Promise.all(calls.map((call) => call.catch(({ message }) => message)))).toEqual([
    'This was not found.',
    'This was not found.',
    'This id is taken. Use another.',
    'This has ended, and takes no more messages.',
    'This is too large, or there is too much of it.',
    'This is too large, or there is too much of it.',
  ])
})

test.each([
  [{ public: 'yes' }, /public is "yes"/],
  [{ public: { tool: [] } }, /unknown key "tool".*"tools"/],
  [{ public: { state: ['carts'] }, state: { cart: {} } }, /names "carts".*"cart"/],
  [{ public: { state: ['steps'] } }, /names "steps", which is not in state/],
  [{ public: { tools: { a: false } } }, /public.tools is/],
  [{ public: { tools: ['*'] } }, /takes no pattern/],
  [{ mayAnswer: true }, /mayAnswer must be a function/],
])('the definition %j is refused', (definition, message) => {
  expect(() => createEntityRegistry().define('chat', { handler() {}, ...definition })).toThrow(
    message,
  )
})

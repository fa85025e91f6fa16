import { expect, onTestFinished, test } from 'vitest'
import { createAgentsClient, db, entities, entity } from 'wakelog/client'
import { startProxy } from '../support/proxy.js'
import { count, gate, onMessage, range, startRuntime, startServer } from '../support/runtimes.js'

const types = { counter: (ctx) => count(ctx) }

async function observe(client, source, options?) {
  const view = await client.observe(source, options)
  onTestFinished(() => view.close())
  return view
}

const payloads = (view) => view.collections.inbox.toArray.map(({ payload }) => payload)

test('20 entities and a list share one socket, which closes with the last of them', async () => {
  const server = await startServer(types)
  const proxy = await startProxy(server.url)
  const client = createAgentsClient({ baseUrl: proxy.url })
  const statuses = []
  client.connection.subscribe((status) => statuses.push(status))
  const urls = range(20).map((number) => `/counter/${number}`)
  for (const url of urls) await server.spawn(url)

  const views = await Promise.all(urls.map((url) => client.observe(entity(url))))
  const list = await client.observe(entities())
  await Promise.all(urls.map((url) => client.send(url)))
  await expect
    .poll(() => views.map((view) => view.collections.rows.get('n')?.value))
    .toEqual(urls.map(() => 1))
  expect([proxy.sockets(), list.collections.members.size]).toEqual([1, 20])

  for (const view of [...views, list]) view.close()
  await expect.poll(proxy.sockets).toBe(0)
  expect(statuses).toEqual(['connecting', 'connected', 'idle'])
})

test('where sockets are blocked, observations and lists go over HTTP', async () => {
  const server = await startServer(types)
  const proxy = await startProxy(server.url, { refuses: (data) => /^upgrade:/im.test(data) })
  const client = createAgentsClient({ baseUrl: proxy.url })
  await server.call('/counter/a')
  const [view, list] = [
    await observe(client, entity('/counter/a')),
    await observe(client, entities()),
  ]

  await server.call('/counter/a')
  await server.call('/counter/b')
  await expect
    .poll(() => [view.collections.rows.get('n').value, list.collections.members.size])
    .toEqual([2, 2])
})

test('a token that expires half-way is asked for again, and each event still comes once', async () => {
  const server = await startServer(types, { token: 'first' })
  const tokens = ['first', 'first', 'first', 'second']
  const token = () => (tokens.length > 1 ? tokens.shift() : tokens[0])
  await server.spawn('/counter/a')
  const view = await observe(
    createAgentsClient({ baseUrl: server.url, token }),
    entity('/counter/a'),
  )
  const fixed = await observe(server, entity('/counter/a'))
  const seen = []
  view.collections.inbox.subscribeChanges((changes) =>
    seen.push(...changes.map(({ value }) => value.payload)),
  )

  for (const number of range(50)) await server.ask('/counter/a', number)
  await server.restart({ token: 'second' })
  const fresh = createAgentsClient({ baseUrl: server.url, token: 'second' })
  for (const number of range(50)) await fresh.ask('/counter/a', 50 + number)

  await expect.poll(() => seen).toEqual(range(100))
  await expect.poll(() => fixed.status).toBe('failed')
  expect(fixed.error).toMatchObject({ code: 'UNAUTHORIZED' })
})

test('a call that is refused is made once more with a fresh token', async () => {
  const server = await startServer(types, { token: 'new' })
  const tokens = ['old', 'new', 'old', 'old']
  const client = createAgentsClient({ baseUrl: server.url, token: () => tokens.shift() })

  expect((await client.ask('/counter/a', 1, { spawn: true })).result).toBe(1)
  await expect(client.get('/counter/a')).rejects.toMatchObject({ code: 'UNAUTHORIZED' })
})

test('so is one whose answer is bytes', async () => {
  const server = await startServer(types, { token: 'new' })
  const tokens = ['old', 'new']
  const client = createAgentsClient({ baseUrl: server.url, token: () => tokens.shift() })

  expect((await new Response(await client.backup()).blob()).size).toBeGreaterThan(0)
})

test('an observer that is cut twice gets exactly what was added meanwhile', async () => {
  const server = await startServer(types)
  const proxy = await startProxy(server.url)
  const client = createAgentsClient({ baseUrl: proxy.url })
  for (const number of range(10)) await server.call('/counter/a', number + 1)
  const view = await observe(client, entity('/counter/a'))
  const seen = []
  view.collections.inbox.subscribeChanges((changes) =>
    seen.push(...changes.map(({ value }) => value.payload)),
  )

  proxy.cut()
  await expect.poll(() => [proxy.sockets(), view.status]).toEqual([1, 'live'])
  proxy.isDown = true
  proxy.cut()
  await expect.poll(() => client.connection.status).toBe('reconnecting')
  for (const number of range(5)) await server.ask('/counter/a', number + 11)
  proxy.isDown = false
  await expect.poll(() => seen).toEqual([11, 12, 13, 14, 15])
})

test('a long timeline opens at its recent end with all its state, and pages back to the start', async () => {
  const state = { rows: {}, notes: { type: 'custom' } }
  const handle = (ctx, number) => {
    ctx.state.notes.insert({ key: String(number) })
    ctx.recordRun().end({ status: 'completed' })
  }
  const runtime = startRuntime(
    { log: onMessage(handle, { state }) },
    { limits: { snapshotBytes: 1, recentRows: 5 } },
  )
  for (const number of range(95)) await runtime.call('/log/a', number)

  const view = await observe(runtime, entity('/log/a'), { recent: 10 })
  expect([payloads(view), view.hasOlder]).toEqual([range(95).slice(-10), true])
  expect([view.collections.notes.size, view.collections.entityCreated.size]).toEqual([95, 1])
  const last = view.collections.inbox.toArray.at(-1)

  await runtime.call('/log/a', 95)
  await Promise.all([view.loadOlder(), view.loadOlder()])
  await expect.poll(() => payloads(view)).toEqual(range(96).slice(-21))
  while (view.hasOlder) await view.loadOlder()

  const whole = await observe(runtime, entity('/log/a'), { recent: Infinity })
  const placed = ({ collections }, name) =>
    collections[name].toArray.map((row) => [row, collections[name].placeOf(row.key)])
  for (const name of ['inbox', 'outcomes', 'runs'])
    expect(placed(view, name)).toEqual(placed(whole, name))
  expect(view.collections.inbox.get(last.key)).toBe(last)
})

test('the first page has the queued messages and the open request, however far back they are', async () => {
  const chatty = gate()
  const runtime = startRuntime(
    {
      slow: async (ctx) => {
        await chatty.pass()
        const asked = ctx.request('input', 'why?')
        for (const number of range(20))
          await ctx.step('work', () => void count(ctx, 'x'.repeat(200) + number))
        await asked
      },
    },
    { limits: { recentBytes: 1000 }, replay: false },
  )
  for (const payload of ['first', 'second']) await runtime.post('/slow/a', payload)
  chatty.open()
  await runtime.settle()

  const view = await observe(runtime, entity('/slow/a'))
  expect([payloads(view), view.hasOlder]).toEqual([['first', 'second'], true])
  expect(view.collections.requests.toArray).toMatchObject([{ status: 'open' }])
})

test('shared state opens from its rows, without its history', async () => {
  const schema = { rows: {} }
  const server = await startServer({
    writer: (ctx, value) => void ctx.mkdb('board', schema).rows.upsert({ key: 'k', value }),
  })
  for (const number of range(5)) await server.call('/writer/a', number)
  const view = await observe(server, db('board', schema))
  expect([view.collections.rows.toArray, view.hasOlder]).toEqual([[{ key: 'k', value: 4 }], false])

  await server.call('/writer/a', 5)
  await expect.poll(() => view.collections.rows.get('k').value).toBe(5)
})

test('what cannot be observed is refused with the reason, and opening can be given up', async () => {
  const server = await startServer(types)
  await expect(server.observe(entity('/counter/none'))).rejects.toMatchObject({
    code: 'ENTITY_NOT_FOUND',
  })
  await expect(server.observe('/counter/a')).rejects.toThrow(/Use entity\(\)/)
  await expect(server.observe(entity('/counter/a'), { recent: 0 })).rejects.toThrow(/"recent" is 0/)
  await expect(server.observe(entities({ status: 'asleep' }))).rejects.toThrow(/Use one of: idle/)

  await server.stop()
  const signal = AbortSignal.timeout(20)
  await expect(server.observe(entities(), { signal })).rejects.toMatchObject({
    name: 'TimeoutError',
  })
  expect(server.connection.status).toBe('idle')
})

import { DurableStream, IdempotentProducer, stream as read } from '@durable-streams/client'
import { expect, test } from 'vitest'
import { stream } from 'wakelog'
import { assemble } from '../../../../runtime/assemble.js'
import { resolveConfig } from '../../../../runtime/config.js'
import { openSqliteStore } from '../../../../runtime/store/sqlite/sqlite-store.js'
import { ManualClock } from '../../../../runtime/testing/clock.js'
import { range, recordingLogger, startServer } from '../../../support/runtimes.js'

const JSON_TYPE = { 'content-type': 'application/json' }
const TEXT = { 'content-type': 'text/plain' }

function streamsOf(send, base = 'http://localhost') {
  const call = (method, path, headers = {}, body = undefined) =>
    send(new Request(`${base}/v1/stream/${path}`, { method, headers, body }))
  return {
    call,
    text: async (path) => (await call('GET', path)).text(),
    status: async (path) => (await call('HEAD', path)).status,
  }
}

async function serve(types = {}, config = {}) {
  const server = await startServer(types, config)
  return { ...streamsOf(fetch, server.url), server }
}

/** Keeps what it has read of the stream "orders", and how far it has come. */
const follower = {
  state: { rows: {} },
  async handler(ctx) {
    const orders = await ctx.observe(stream('orders'), { wake: { on: 'change' } })
    const { seen = [], offset } = ctx.state.rows.get('orders') ?? {}
    let page = { offset, upToDate: false, closed: false, messages: [] }
    const all = [...seen]
    while (!page.upToDate) all.push(...(page = await orders.read(page.offset)).messages)
    await ctx.step('pass', () => {})
    ctx.state.rows.upsert({ key: 'orders', seen: all, offset: page.offset, closed: page.closed })
  },
}

test('a stream wakes an entity, which sees each message once, across a restart', async () => {
  const { call, server } = await serve({ follower }, { limits: { observerBytes: 200 } })
  const row = async () => (await server.rows('/follower/a'))[0]
  await server.spawn('/follower/a')
  await expect.poll(row).toMatchObject({ seen: [] })

  await call('PUT', 'orders', JSON_TYPE, '[0, 1]')
  await expect.poll(row).toMatchObject({ seen: [0, 1] })
  await server.pause('/follower/a')
  for (const number of range(20).slice(2)) await call('POST', 'orders', JSON_TYPE, `${number}`)
  await server.restart()
  await server.resume('/follower/a')
  await expect.poll(row).toMatchObject({ seen: range(20), closed: false })

  await call('POST', 'orders', { 'stream-closed': 'true' })
  await expect.poll(row).toMatchObject({ seen: range(20), closed: true })
})

test('an append between the first read and the subscription is not left waiting', async () => {
  let late
  const racer = {
    state: { rows: {} },
    async handler(ctx) {
      const orders = await ctx.observe(stream('/orders'), { wake: { on: 'change' } })
      ctx.state.rows.upsert({ key: 'seen', ...(await orders.read()) })
      await (late ??= call('POST', 'orders', TEXT, 'late'))
    },
  }
  const { call, server } = await serve({ racer })
  await call('PUT', 'orders', TEXT)
  await server.spawn('/racer/a')
  await expect.poll(async () => (await server.rows('/racer/a'))[0]?.messages).toEqual(['late'])
})

test('a handler reads bytes as bytes, and a replay reads what the first run did', async () => {
  const reader = async (ctx) => {
    const { messages } = await (await ctx.observe(stream('raw'))).read()
    await ctx.request('go on')
    return messages.map((bytes) => [...bytes])
  }
  const { call, server } = await serve({ reader })
  await call('PUT', 'raw', {}, new Uint8Array([0, 255]))
  const id = await server.post('/reader/a')
  await expect.poll(() => server.requests()).toHaveLength(1)

  await call('POST', 'raw', { 'content-type': 'application/octet-stream' }, new Uint8Array([7]))
  await server.restart()
  await server.answer((await server.requests())[0].id, { result: null })
  expect((await server.outcome('/reader/a', id)).result).toEqual([[0, 255]])
})

test('JSON comes back as it was written, and text whatever bytes it holds', async () => {
  const { call, text } = await serve()
  const messages = ['12345678901234567890', '"a,]\\"\\\\"', '{"b":[1,{"c":"\\ud800\\u0000"}]}']
  await call('PUT', 'json', JSON_TYPE, `\uFEFF [ ${messages.join(' ,\r\n')} ] `)
  expect(await text('json')).toBe(`[${messages.join(',')}]`)

  const bytes = Buffer.from('\uFEFFa\0😀')
  await call('PUT', 'text', TEXT, bytes.subarray(0, -2))
  await call('POST', 'text', TEXT, bytes.subarray(-2))
  expect(Buffer.from(await (await call('GET', 'text')).arrayBuffer())).toEqual(bytes)
})

test('indented text reaches a live reader with its spaces', async () => {
  const { call, server } = await serve()
  await call('PUT', 'log', TEXT)
  const response = await read({ url: `${server.url}/v1/stream/log`, offset: '-1', live: 'sse' })
  let seen = ''
  response.subscribeText(({ text }) => void (seen += text))
  await call('POST', 'log', TEXT, ' one\n  two\n')
  await expect.poll(() => seen).toBe(' one\n  two\n')
  response.cancel()
})

test('a producer that sends again after a restart is stored once', async () => {
  const { server } = await serve()
  const url = `${server.url}/v1/stream/a/b`
  const producer = new IdempotentProducer(
    await DurableStream.create({ url, contentType: 'application/json' }),
    'till',
  )
  for (const number of range(3)) producer.append(String(number))
  await producer.flush()

  const { call, text } = streamsOf(fetch, await server.restart({ port: 0 }))
  const again = { ...JSON_TYPE, 'producer-id': 'till', 'producer-epoch': 0, 'producer-seq': 0 }
  expect((await call('POST', 'a/b', again, '[0,1,2]')).status).toBe(204)
  expect(await text('a/b')).toBe('[0,1,2]')
})

test('an offset of a deleted stream is refused by the one that takes its path', async () => {
  const { call } = await serve()
  const old = (await call('PUT', 'a', TEXT, 'old')).headers.get('stream-next-offset')
  await call('DELETE', 'a')
  await call('PUT', 'a', TEXT, 'new')
  await call('POST', 'a', TEXT, 'newer')
  expect((await call('GET', `a?offset=${old}`)).status).toBe(410)
})

test.each([false, true])('a waiting reader hears of a deletion (forked: %s)', async (forked) => {
  const { call } = await serve()
  await call('PUT', 'a', TEXT, 'x')
  if (forked) await call('PUT', 'b', { 'stream-forked-from': '/v1/stream/a' })
  const reading = await call('GET', 'a?offset=now&live=sse')
  await call('DELETE', 'a')
  expect(await reading.text()).toContain('"upToDate":true')
})

test('a fork of a fork is read whole in small pages, and forks have a limit', async () => {
  const { call, server } = await serve({}, { limits: { observerBytes: 1, forkDepth: 2 } })
  const fork = (path, source) => call('PUT', path, { 'stream-forked-from': `/v1/stream/${source}` })
  await call('PUT', 'a', JSON_TYPE, '1')
  await call('POST', 'a', { ...JSON_TYPE, 'stream-closed': 'true' }, '2')
  await fork('b', 'a')
  await call('POST', 'b', JSON_TYPE, '3')
  await fork('c', 'b')
  await call('POST', 'b', JSON_TYPE, '"not inherited"')
  await call('POST', 'c', JSON_TYPE, '4')

  const response = await read({ url: `${server.url}/v1/stream/c`, live: 'long-poll' })
  expect(await response.json()).toEqual([1, 2, 3, 4])
  expect((await (await fork('d', 'c')).json()).error.message).toContain('limits.forkDepth')
})

test('expiry erases a stream that nobody asks for, and a source once its fork is gone', async () => {
  const [store, clock] = [openSqliteStore(), new ManualClock(Date.now())]
  const runtime = assemble(resolveConfig({}), { store, clock, logger: recordingLogger() })
  await runtime.engine.start()
  const { call, text, status } = streamsOf(runtime.app.fetch)
  const stored = (path) => store.streamAt({ workspace: 'default', path: `stream:${path}` })
  const pass = (seconds) => clock.moveTo(clock.now() + seconds * 1000)

  await call('PUT', 'a', { ...TEXT, 'stream-ttl': '100' }, 'kept')
  await call('PUT', 'b', { 'stream-forked-from': '/v1/stream/a' })
  pass(99)
  expect(await text('b')).toBe('kept')
  pass(99)
  await expect.poll(() => stored('a')).toMatchObject({ deleted: true })
  expect([await status('a'), await status('b')]).toEqual([410, 200])

  pass(12)
  await expect
    .poll(async () => [await stored('a'), await stored('b')])
    .toEqual([undefined, undefined])
  expect(await store.timers(1)).toEqual([])
  await runtime.stop(0)
  await store.close()
})

test('a stream of HTML cannot act as a page of the server', async () => {
  const { call } = await serve()
  await call('PUT', 'page', { 'content-type': 'text/html' }, '<script>alert(1)</script>')
  expect((await call('GET', 'page')).headers.get('content-security-policy')).toContain('sandbox')
})

test.each([
  ['a//b', TEXT, 'x', 400, 'not the path of a stream'],
  ['a%00', TEXT, 'x', 400, 'not the path of a stream'],
  ['a%zz', TEXT, 'x', 400, 'broken escape'],
  ['a'.repeat(300), TEXT, 'x', 413, 'limits.idLength'],
  ['a', TEXT, 'x'.repeat(101), 413, 'limits.messageBytes'],
  ['a', JSON_TYPE, '{secret', 400, 'not valid JSON'],
  ['a', { 'content-type': 'json' }, '1', 400, 'Content-Type'],
  ['a', { 'stream-ttl': '9'.repeat(20) }, undefined, 400, 'Stream-TTL'],
  ['a', { 'stream-forked-from': '/v1/stream/a' }, undefined, 404, 'No stream "a"'],
])(
  'a bad PUT is refused with its cause, and stores nothing (%#)',
  async (path, headers, body, code, cause) => {
    const { call, status } = await serve({}, { limits: { messageBytes: 100 } })
    const response = await call('PUT', path, headers, body)
    expect([response.status, (await response.json()).error.message]).toEqual([
      code,
      expect.stringContaining(cause),
    ])
    expect(await status('a')).toBe(404)
  },
)

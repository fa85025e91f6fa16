import { request } from 'node:http'
import { expect, test } from 'vitest'
import { createAgentsServer } from 'wakelog/server'
import { scratchFolder } from '../../support/folders.js'
import { count, gate, range, registryOf, startServer } from '../../support/runtimes.js'

const types = { counter: (ctx) => count(ctx), echo: (_, payload) => payload }
const E = '/v1/entities/counter/a'

test('PUT is 201 when new, 200 with the same arguments, and else 409', async () => {
  const { http, rows } = await startServer(types)
  const put = async (args) => (await http('PUT', E, { args, initialMessage: 'hi' })).status

  expect([await put({ a: 1, b: 2 }), await put({ b: 2, a: 1 }), await put({ a: 2 })]).toEqual([
    201, 200, 409,
  ])
  expect(await rows('/counter/a', 'inbox')).toHaveLength(1)
  expect((await http('GET', E)).body).toMatchObject({
    url: '/counter/a',
    type: 'counter',
    args: { a: 1, b: 2 },
    parent: null,
  })
})

test('an outcome is 202 until it is final, and 200 then', async () => {
  const door = gate()
  const { http } = await startServer({ counter: (ctx) => ctx.step('work', door.pass) })
  const sent = await http('POST', `${E}/messages`, { spawn: true })
  expect(sent).toMatchObject({ status: 202, body: { id: expect.any(String) } })
  await door.reached

  const outcome = (wait) => http('GET', `${E}/messages/${sent.body.id}?wait=${wait}`)
  expect(await outcome(1)).toMatchObject({ status: 202, body: { status: 'running' } })
  const waiting = outcome(60_000)
  door.open('done')
  expect(await waiting).toMatchObject({
    status: 200,
    body: { status: 'completed', result: 'done' },
  })
})

const deep = '['.repeat(100_000) + ']'.repeat(100_000)

test.each([
  ['PUT', '/v1/entities/nope/a', {}, 404, 'UNKNOWN_TYPE'],
  ['PUT', '/v1/entities/counter/a%2Fb', {}, 400, 'INVALID_URL'],
  ['PUT', '/v1/entities/counter/a%00', {}, 400, 'INVALID_URL'],
  ['PUT', '/v1/entities/counter/%E0%A4%A', {}, 400, 'INVALID_URL'],
  ['PUT', E, '{"args":', 400, 'INVALID_JSON'],
  ['PUT', E, '[]', 400, 'INVALID_REQUEST'],
  ['PUT', E, { arg: {} }, 400, 'INVALID_REQUEST'],
  ['PUT', E, { tags: { a: 1 } }, 400, 'INVALID_REQUEST'],
  ['PUT', E, new Uint8Array([0x7b, 0xe9, 0x7d]), 400, 'INVALID_VALUE'],
  ['POST', `${E}/messages`, {}, 404, 'ENTITY_NOT_FOUND'],
  ['POST', `${E}/messages?wait=soon`, { spawn: true }, 400, 'INVALID_REQUEST'],
  ['POST', `${E}/messages`, '{"spawn":true,"payload":1e999}', 400, 'INVALID_VALUE'],
  ['POST', `${E}/messages`, `{"spawn":true,"payload":${deep}}`, 413, 'LIMIT_EXCEEDED'],
  ['POST', `${E}/messages`, { spawn: true, payload: 'é'.repeat(2 ** 21) }, 413, 'LIMIT_EXCEEDED'],
  ['POST', `${E}/messages`, { spawn: true, payload: 'x'.repeat(2 ** 24) }, 413, 'LIMIT_EXCEEDED'],
  ['POST', `${E}/stream`, [], 405, 'METHOD_NOT_ALLOWED'],
  ['GET', '/v1/entities?status=asleep', undefined, 400, 'INVALID_REQUEST'],
  ['GET', '/v1/entities?cursor=x', undefined, 400, 'INVALID_REQUEST'],
  ['GET', '/v1/nothing', undefined, 404, 'UNKNOWN_ROUTE'],
  ['DELETE', '/v1/types/counter', undefined, 409, 'TYPE_IN_USE'],
])(
  'bad input is refused, and stores nothing (%#: %s %s)',
  async (method, path, body, status, code) => {
    const { http, list, logger } = await startServer(types)
    const error = { code, message: expect.stringMatching(/^.{10,400}$/) }

    expect(await http(method, path, body)).toMatchObject({ status, body: { error } })
    expect([(await list()).entities, logger.lines]).toEqual([[], []])
  },
)

test('a payload just under the limits, and any string in it, comes back as it went in', async () => {
  const server = await startServer(types)
  const payloads = [
    'x'.repeat(4 * 2 ** 20 - 2),
    JSON.parse('['.repeat(100) + ']'.repeat(100)),
    JSON.parse('{"__proto__":{"a":"\\u0000\\ud800\\n\\u2028"}}'),
  ]
  for (const payload of payloads) await server.call('/echo/a', payload)
  await server.restart()

  const state = await server.state('/echo/a')
  expect(
    JSON.stringify(state.inbox.map(({ payload }) => payload)) === JSON.stringify(payloads),
  ).toBe(true)
  expect(
    JSON.stringify(state.outcomes.map(({ result }) => result)) === JSON.stringify(payloads),
  ).toBe(true)
})

test.each([
  'with space',
  '100%',
  '%41',
  'a?b#c',
  '日本語🎉',
  "'; DROP TABLE streams; --",
  '__proto__',
  'x'.repeat(256),
])('the id %s names one entity', async (id) => {
  const { call, list } = await startServer(types)
  await call(`/counter/${id}`)
  expect((await call(`/counter/${id}`)).result).toBe(2)
  expect((await list()).entities).toMatchObject([{ url: `/counter/${id}` }])
})

test('pages of entities hold each one once', async () => {
  const { call, list } = await startServer(types)
  await Promise.all(range(25).map((id) => call(`/counter/${id}`)))

  const pages = [await list({ limit: 10 })]
  while (pages.at(-1).cursor) pages.push(await list({ limit: 10, cursor: pages.at(-1).cursor }))
  expect(pages.map(({ entities }) => entities.length)).toEqual([10, 10, 5])
  expect(new Set(pages.flatMap(({ entities }) => entities.map(({ url }) => url))).size).toBe(25)
})

test('with no token, only loopback hosts and origins are served', async () => {
  const { url } = await startServer(types)
  const status = (headers) =>
    new Promise((resolve) =>
      request(`${url}/v1/types`, { headers }, (response) =>
        resolve(response.resume().statusCode),
      ).end(),
    )

  for (const host of ['example.com', 'localhost.example.com', '127.0.0.1.example.com']) {
    expect([await status({ host }), await status({ origin: `https://${host}` })]).toEqual([
      403, 403,
    ])
  }
  expect(await status({ origin: 'null' })).toBe(403)
  expect(await status({ host: 'localhost:4437', origin: 'http://localhost:5173' })).toBe(200)
})

test('a page on localhost may read responses, refusals included', async () => {
  const { http } = await startServer(types)
  const origin = 'http://localhost:5173'
  for (const method of ['OPTIONS', 'GET']) {
    expect(
      (await http(method, E, undefined, { origin })).headers.get('access-control-allow-origin'),
    ).toBe(origin)
  }
})

test('with a token, every route but /health needs it', async () => {
  const server = await startServer(types, { token: 'sesame' })
  const status = async (path, headers?) =>
    (await server.http('GET', path, undefined, headers)).status

  expect([
    await status('/v1/types'),
    await status('/v1/types', { authorization: 'Bearer open' }),
    await status('/health'),
  ]).toEqual([401, 401, 200])
  expect((await server.call('/counter/a')).result).toBe(1)
})

test('the API can be mounted in another app, with no port of its own', async () => {
  const server = createAgentsServer({
    registry: registryOf(types),
    port: false,
    dataDir: scratchFolder(),
  })
  await server.start()
  const response = await server.fetch(
    new Request(`http://localhost${E}/messages?wait=60000`, {
      method: 'POST',
      body: '{"spawn":true}',
    }),
  )
  await server.stop()
  expect(await response.json()).toMatchObject({ result: 1 })
})

test('a server stops while its onStart is still waiting for a reply', async () => {
  const asked = gate()
  const server = createAgentsServer({
    registry: registryOf({ slow: (ctx) => (asked.pass(), ctx.delay('1h')) }),
    port: 0,
    dataDir: scratchFolder(),
    onStart: (client) => client.ask('/slow/a', 1, { spawn: true }),
  })
  const starting = server.start()
  await asked.reached
  await server.stop()
  await expect(starting).resolves.toMatch(/^http/)
})

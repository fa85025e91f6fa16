import { expect, test } from 'vitest'
import { createEntityRegistry, definePlugin, defineRoute, WakelogError } from 'wakelog'
import { createAgentsServer } from 'wakelog/server'
import { z } from 'zod'
import { count, registryOf, startRuntime, startServer } from '../../support/runtimes.js'

const OPERATOR = 'sesame'
const counter = (ctx, by) => count(ctx, 'n', by ?? 1)
const as = (token) => ({ authorization: `Bearer ${token}` })

const serve = (routes, config = {}) =>
  startServer(
    { counter },
    { token: OPERATOR, plugins: [definePlugin({ name: 'shop', routes })], ...config },
  )

const add = defineRoute('POST /shop/counters/:id', {
  id: 'add',
  summary: 'Adds to a counter.',
  scope: 'send',
  reach: ({ params }) => [`/counter/${params.id}`],
  body: z.object({ by: z.number().default(1) }),
  reply: z.object({ total: z.number() }),
  statuses: [201],
  async handler({ params, body, client, access }) {
    const { result } = await client.ask(`/counter/${params.id}`, body.by, { spawn: true })
    return { total: result, workspace: access.workspace }
  },
})

test("a route gets its parameters and its checked body, and works in its caller's workspace", async () => {
  const server = await serve([add])
  const { token } = await server.createToken({ workspace: 'acme', scopes: ['send'] })
  const post = (body) => server.http('POST', '/shop/counters/caf%C3%A9', body, as(token))

  expect(await post({ by: 4 })).toMatchObject({ status: 201, body: { total: 4 } })
  expect((await post(undefined)).body).toEqual({ total: 5, workspace: 'acme' })
  expect(await post({ by: 'four' })).toMatchObject({
    status: 400,
    body: { error: { code: 'INVALID_REQUEST', message: expect.stringContaining('by: ') } },
  })
  expect((await post('{')).body.error.code).toBe('INVALID_JSON')
  expect((await server.http('POST', '/shop/counters/%zz', {}, as(token))).status).toBe(400)
  await expect(server.rows('/counter/café')).rejects.toMatchObject({ code: 'ENTITY_NOT_FOUND' })
})

test('its scope and its reach decide who may call it', async () => {
  const unbounded = defineRoute('GET /shop/stock', { scope: 'read', handler: () => 3 })
  const server = await serve([add, unbounded])
  async function statusOf(grant, method, path) {
    const { token } = await server.createToken(grant)
    return (await server.http(method, path, undefined, as(token))).status
  }
  const prefix = '/counter/a'

  expect((await server.http('POST', '/shop/counters/a')).status).toBe(401)
  expect(await statusOf({ scopes: ['read'] }, 'POST', '/shop/counters/a')).toBe(403)
  expect(await statusOf({ scopes: ['send'], prefix }, 'POST', '/shop/counters/a')).toBe(201)
  expect(await statusOf({ scopes: ['send'], prefix }, 'POST', '/shop/counters/b')).toBe(403)
  expect(await statusOf({ scopes: ['read'] }, 'GET', '/shop/stock')).toBe(200)
  expect(await statusOf({ scopes: ['read'], prefix }, 'GET', '/shop/stock')).toBe(403)
})

test("its client has the caller's rights, and the server's has the operator's", async () => {
  const bump = (client) => client.ask('/counter/a', 1, { spawn: true })
  const server = await serve((host) => [
    defineRoute('POST /own', { scope: 'public', handler: ({ client }) => bump(client) }),
    defineRoute('POST /trusted', { scope: 'public', handler: () => bump(host.client('acme')) }),
  ])

  expect((await server.http('POST', '/own')).status).toBe(401)
  expect((await server.http('POST', '/trusted')).body.result).toBe(1)
  const { body } = await server.http('GET', '/v1/entities?workspace=acme', undefined, as(OPERATOR))
  expect(body.entities).toMatchObject([{ url: '/counter/a' }])
})

test('it may give a Response, nothing or an error, and an allowed page can read each', async () => {
  const origin = 'https://app.example.com'
  const handlers = {
    raw: () => new Response('"made by hand"', { status: 202, headers: { 'X-Own': 'yes' } }),
    nothing: () => {},
    refusal: () => Promise.reject(new WakelogError('FORBIDDEN', 'Not on Sundays.')),
    slip: () => Promise.reject(new Error('the password is hunter2')),
  }
  const routes = Object.entries(handlers).map(([name, handler]) =>
    defineRoute(`GET /${name}`, { scope: 'public', handler }),
  )
  const server = await serve(routes, { allowedOrigins: [origin] })
  const answers = await Promise.all(
    routes.map(({ path }) => server.http('GET', path, undefined, { origin })),
  )

  expect(answers.map(({ status, body }) => [status, body.error?.message ?? body])).toEqual([
    [202, 'made by hand'],
    [204, ''],
    [403, 'Not on Sundays.'],
    [500, "The request failed. The server's log says why."],
  ])
  for (const { headers } of answers) expect(headers.get('access-control-allow-origin')).toBe(origin)
  expect(answers[0].headers.get('x-own')).toBe('yes')
  expect(server.logger.lines.at(-1).err.message).toContain('hunter2')
})

test('it is in /openapi.json, with its scope, body and reply', async () => {
  const { body } = await (await serve([add])).http('GET', '/openapi.json')
  const schema = (field) => ({
    content: { 'application/json': { schema: { properties: { [field]: { type: 'number' } } } } },
  })
  expect(body.paths['/shop/counters/{id}'].post).toMatchObject({
    operationId: 'add',
    description: 'It needs the scope send.',
    requestBody: schema('by'),
    responses: { 201: schema('total') },
  })
})

test("a plugin's types are served beside the app's, and ahead of a built-in one", async () => {
  const types = registryOf({ audit: () => 'audited', horton: () => 'ours' })
  const server = await startServer(
    { counter },
    { builtins: true, plugins: [definePlugin({ name: 'audit', types })] },
  )

  expect((await server.call('/audit/a')).result).toBe('audited')
  expect((await server.call('/horton/a')).result).toBe('ours')
  const names = (await server.types()).map(({ name }) => name)
  expect(names).toEqual(expect.arrayContaining(['counter', 'audit', 'horton', 'worker']))
  expect(new Set(names).size).toBe(names.length)
})

test('a narrow route may come before a wide one', async () => {
  const paths = ['/shop/new', '/shop/:id', '/shop/*']
  const server = await serve(
    paths.map((path) => defineRoute(`GET ${path}`, { handler: () => path })),
  )
  const get = async (path) => (await server.http('GET', path, undefined, as(OPERATOR))).body
  expect(await Promise.all(['/shop/new', '/shop/7', '/shop/7/8'].map(get))).toEqual(paths)
})

const handler = () => {}
const plugin = (fields) => definePlugin({ name: 'p', ...fields })
const start = (...plugins) => startRuntime({ counter }, { plugins })

test.each([
  [() => definePlugin({}), 'A plugin needs a "name"'],
  [
    () => plugin({ route: [] }),
    'The plugin "p" has an unknown key "route". Did you mean "routes"?',
  ],
  [() => plugin({ around: { steps: handler } }), 'Did you mean "step"?'],
  [() => plugin({ around: handler }), 'needs functions in "around"'],
  [() => plugin({ around: { wake: true } }), 'needs functions in "around"'],
  [() => plugin({ types: { counter: { handler } } }), 'what createEntityRegistry() returns'],
  [() => plugin({ routes: [{ path: '/a', handler }] }), 'what defineRoute() returns'],
  [() => start(plugin({ routes: async () => [] })), 'what defineRoute() returns'],
  [() => start(plugin({ types: registryOf({ counter }) })), '"counter", which is defined already'],
  [
    () => start(plugin({ routes: [defineRoute('GET /v1/types/:other', { handler })] })),
    'The route "GET /v1/types/:other" is defined twice, or hidden by "GET /v1/types/:',
  ],
  [
    () => start(plugin({ routes: [defineRoute('GET /assets/logo.png', { handler })] })),
    'hidden by "GET /assets/:name"',
  ],
  [
    () => start(plugin({ routes: [defineRoute('PUT /v1/stream/a/:b', { handler })] })),
    'hidden by "PUT /v1/stream/:path{.+}"',
  ],
  [() => createAgentsServer({ plugins: plugin({}) }), 'a list of what definePlugin() returns'],
  [() => createAgentsServer({ plugins: [createEntityRegistry] }), 'A plugin needs a "name"'],
  [() => defineRoute('/a', { handler }), 'is not GET, POST, PUT or DELETE, a space and a path'],
  [() => defineRoute('GET /a', handler), 'needs a function as "handler"'],
  [() => defineRoute('GET /a', { handler, scopes: ['read'] }), 'Did you mean "scope"?'],
  [() => defineRoute('GET /a', { handler, scope: 'write' }), 'has the scope "write"'],
  [() => defineRoute('GET /a', { handler, scope: [] }), 'has the scope []'],
  [() => defineRoute('GET /a', { handler, body: {} }), 'which a GET cannot carry'],
  [() => defineRoute('GET /a/{id}', { handler }), 'Write a parameter as ":name"'],
  [() => defineRoute('GET /a?b=1', { handler }), 'leave out the query'],
  [() => defineRoute('PUT /a', { handler, body: 'json' }), 'needs a schema as "body"'],
  [() => defineRoute('GET /a', { handler, reach: ['/a'] }), 'needs a function as "reach"'],
  [() => defineRoute('GET /a', { handler, statuses: 201 }), 'needs a list as "statuses"'],
  [() => defineRoute('GET /a', { handler, headers: {} }), 'needs a list as "headers"'],
])('mistake %# in a plugin is refused by name', (make, message) => {
  expect(make).toThrow(message)
})

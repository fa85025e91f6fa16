import * as modern from '@modelcontextprotocol/client'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { inputRequired } from '@modelcontextprotocol/server'
import { expect, onTestFinished, test } from 'vitest'
import { mcp } from 'wakelog'
import { agentType, calling } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { count, onMessage, startServer } from '../../../support/runtimes.js'
import { resultsIn, startModern, startRegistry } from './support.js'

const types = {
  counter: onMessage((ctx, payload) => count(ctx, 'n', payload.by ?? payload.text.length), {
    description: 'Counts.',
    creationSchema: { type: 'object', properties: { label: { type: 'string' } } },
  }),
  clerk: (ctx) => ctx.request('signature', {}),
  payer: (ctx) => ctx.request('approval', { amount: 60 }),
  async spender(ctx) {
    for (let amount = 0; amount < 12; amount++) await ctx.request('approval', { amount })
    return 'Spent.'
  },
  broken: () => JSON.parse('{'),
}

async function connect(url, headers = {}) {
  const client = new Client({ name: 'test', version: '1' })
  await client.connect(
    new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }),
  )
  onTestFinished(() => client.close())
  async function call(name, args) {
    const { structuredContent, content } = await client.callTool({ name, arguments: args })
    return structuredContent ?? content[0].text
  }
  return { client, call }
}

/** A client that insists on revision 2026-07-28. With `reply`, it can ask its user. */
async function connectModern(url, { token, reply, modes = { form: {}, url: {} } } = {}) {
  const client = new modern.Client(
    { name: 'test', version: '1' },
    {
      versionNegotiation: { mode: { pin: '2026-07-28' } },
      capabilities: reply ? { elicitation: modes } : {},
    },
  )
  const asked = []
  if (reply)
    client.setRequestHandler(
      'elicitation/create',
      ({ params }) => (asked.push(params), reply(params)),
    )
  const headers = token ? { Authorization: `Bearer ${token}` } : {}
  await client.connect(
    new modern.StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit: { headers } }),
  )
  onTestFinished(() => client.close())
  const ask = async (entity, rest = {}) =>
    (
      await client.callTool({
        name: 'ask_entity',
        arguments: { url: entity, text: 'abc', spawn: true, ...rest },
      })
    ).structuredContent
  return { client, ask, asked }
}

const accept = (content) => ({ action: 'accept', content })

test('a client that insists on revision 2026-07-28 is served, within its token', async () => {
  const server = await startServer(types, { token: 'operator' })
  const { token } = await server.createToken({ scopes: ['send'], prefix: '/counter/a' })
  const { client, ask } = await connectModern(server.url, { token })

  expect(client.getInstructions()).toContain('list_types')
  expect((await client.listTools()).tools.map(({ name }) => name)).toContain('ask_entity')
  expect(await ask('/counter/a')).toMatchObject({ status: 'completed', result: 3 })
  expect(await client.callTool({ name: 'list_entities' })).toMatchObject({
    isError: true,
    content: [{ text: expect.stringMatching(/^FORBIDDEN: /) }],
  })
  await expect(client.callTool({ name: 'nothing' })).rejects.toThrow('Unknown tool')
  await expect(connectModern(server.url)).rejects.toThrow('401')
})

test.each([
  ['/payer/a', accept({ approved: true }), { approved: true }],
  [
    '/payer/a',
    accept({ approved: false, reason: 'Too much' }),
    { approved: false, reason: 'Too much' },
  ],
  ['/payer/a', { action: 'decline' }, { approved: false }],
  ['/clerk/a', accept({ answer: '3.10' }), '3.10'],
])(
  'the request of %s is offered to the user of a client that can ask (%#)',
  async (url, reply, result) => {
    const server = await startServer(types)
    const { ask, asked } = await connectModern(server.url, { reply: () => reply })

    expect(await ask(url)).toMatchObject({ status: 'completed', result })
    expect(asked).toMatchObject([{ message: expect.stringContaining(url) }])
    expect(await server.rows(url, 'inbox')).toHaveLength(1)
  },
)

test('more questions than a client takes in one call end in an outcome to go on from, not in an error', async () => {
  const server = await startServer(types)
  const url = '/spender/a'
  const { client, ask, asked } = await connectModern(server.url, {
    reply: () => accept({ approved: true }),
  })

  let outcome = await ask(url)
  expect(outcome).toMatchObject({ status: 'waiting', openRequests: [{ payload: { amount: 5 } }] })
  const again = { name: 'get_outcome', arguments: { url, id: outcome.id } }
  while (outcome.status === 'waiting') outcome = (await client.callTool(again)).structuredContent
  expect(outcome).toMatchObject({ status: 'completed', result: 'Spent.' })
  expect(asked).toHaveLength(12)
  expect(await server.rows(url, 'inbox')).toHaveLength(1)
})

test.each([{ action: 'cancel' }, accept({})])(
  'a request stays open after the reply %j',
  async (reply) => {
    const server = await startServer(types)
    const { ask, asked } = await connectModern(server.url, { reply: () => reply })

    expect(await ask('/payer/a')).toMatchObject({
      status: 'waiting',
      openRequests: [{ kind: 'approval' }],
    })
    expect(asked).toMatchObject([{ message: expect.stringContaining('"amount": 60') }])
  },
)

test('a caller is offered no request that its token cannot answer, and its reply counts for nothing', async () => {
  const server = await startServer(types, { token: 'operator' })
  const id = await server.post('/payer/a', {})
  await expect.poll(() => server.requests()).toHaveLength(1)
  const [request] = await server.requests()

  for (const grant of [
    { scopes: ['read', 'send'] },
    { scopes: ['admin'], prefix: '/clerk/' },
    { scopes: ['admin'], workspace: 'acme' },
  ]) {
    const { token } = await server.createToken(grant)
    const { client, asked } = await connectModern(server.url, {
      token,
      reply: () => accept({ approved: true }),
    })
    const call = { name: 'get_outcome', arguments: { url: '/payer/a', id, waitSeconds: 0 } }
    await client.callTool(call)
    await client.callTool({
      ...call,
      requestState: `1:${id}`,
      inputResponses: { [request.id]: accept({ approved: true }) },
    })
    expect(asked).toEqual([])
  }
  expect(await server.requests()).toMatchObject([{ id: request.id, status: 'open' }])
})

test("an MCP server's question is passed on to a client that can show it", async () => {
  const page = { message: 'Pay first.', url: 'https://pay.example/7' }
  const mock = await startModern({
    pay: (_, { inputResponses }) =>
      inputResponses?.q.action ??
      inputRequired({ inputRequests: { q: inputRequired.elicitUrl(page) } }),
  })
  const model = await startModelServer([calling('mcp__s__pay'), 'Done.'])
  const agent = agentType({ ...model.config(), tools: mcp.tools(['s']) })
  const server = await startServer({ agent }, { mcp: { servers: { s: { url: mock.url } } } })
  const reply = () => ({ action: 'accept' })

  const id = await server.post('/agent/a', { text: 'Go' })
  await expect.poll(() => server.requests()).toHaveLength(1)
  const call = { name: 'get_outcome', arguments: { url: '/agent/a', id, waitSeconds: 0 } }
  const formsOnly = await connectModern(server.url, { reply, modes: {} })
  expect((await formsOnly.client.callTool(call)).structuredContent.status).toBe('waiting')

  const { client, asked } = await connectModern(server.url, { reply })
  await client.callTool(call)
  expect(asked).toMatchObject([
    { mode: 'url', url: page.url, message: expect.stringMatching(/"s".*\nPay first/) },
  ])
  expect(resultsIn(await server.outcome('/agent/a', id))).toEqual(['accept'])
})

test('an MCP client lists, spawns, asks and inspects, across a restart', async () => {
  const server = await startServer(types, { token: 'operator' })
  const { client, call } = await connect(`${server.url}/mcp`, { Authorization: 'Bearer operator' })
  const url = '/counter/a'

  expect((await client.listTools()).tools.map(({ name }) => name)).toContain('ask_entity')
  expect((await call('list_types')).types).toContainEqual(
    expect.objectContaining({ name: 'counter', description: 'Counts.' }),
  )
  expect(
    await call('spawn_entity', { url, args: { label: 'A' }, tags: { team: 'red' }, text: 'abc' }),
  ).toMatchObject({ url, created: true })
  await server.restart()
  await expect.poll(() => client.ping().catch(() => 'away')).toEqual({})

  const again = { url, payload: { by: 10 }, idempotencyKey: 'once' }
  for (let times = 0; times < 2; times++)
    expect(await call('ask_entity', again)).toEqual({ id: 'once', status: 'completed', result: 13 })
  expect((await call('list_entities', { tags: { team: 'red' } })).entities).toMatchObject([{ url }])
  expect(await call('inspect_entity', { url, rows: 1 })).toMatchObject({
    args: { label: 'A' },
    collections: {
      rows: { rows: [{ value: 13 }] },
      inbox: { total: 2, rows: [{ from: 'mcp', payload: { by: 10 } }] },
    },
  })
})

test('an answer that is not there yet says what it waits for, and can be fetched or cancelled', async () => {
  const server = await startServer(types)
  const { call } = await connect(`${server.url}/mcp`)
  const url = '/clerk/a'
  const ask = async () => {
    const { id } = await call('ask_entity', { url, text: 'Sign', spawn: true, waitSeconds: 0 })
    await expect
      .poll(() => call('get_outcome', { url, id, waitSeconds: 0 }))
      .toMatchObject({ status: 'waiting', openRequests: [{ kind: 'signature' }] })
    return id
  }

  const id = await ask()
  await server.answer((await server.requests())[0].id, { result: 'signed' })
  expect(await call('get_outcome', { url, id })).toMatchObject({ status: 'completed' })
  const second = await ask()
  expect(await call('cancel_entity', { url })).toEqual({ cancelled: [url] })
  expect(await call('get_outcome', { url, id: second })).toMatchObject({ status: 'cancelled' })
})

test('mistakes come back as errors that a model can act on', async () => {
  const server = await startServer(types)
  const { client, call } = await connect(`${server.url}/mcp`)

  expect(await call('spawn_entity', { url: '/countr/a' })).toMatch(
    /^UNKNOWN_TYPE: .*Did you mean "counter"/,
  )
  expect(await call('spawn_entity', { url: '/counter/a', args: { label: 1 } })).toMatch(
    /^SCHEMA_VALIDATION_FAILED: /,
  )
  expect(await call('ask_entity', { url: '/counter/a', text: 'a' })).toMatch(/^ENTITY_NOT_FOUND: /)
  expect(await call('ask_entity', { url: '/counter/a', txt: 'a' })).toContain('txt: not allowed')
  expect(await call('ask_entity', { url: '/counter/a', text: 'a', payload: 1 })).toContain(
    'not both',
  )
  expect(
    await client.callTool({ name: 'ask_entity', arguments: { url: '/broken/a', spawn: true } }),
  ).toMatchObject({ isError: true, structuredContent: { status: 'failed' } })
  await expect(call('nothing')).rejects.toThrow('Unknown tool')
  expect((await server.http('GET', '/mcp')).status).toBe(405)
  expect((await server.http('POST', '/mcp', {}, { origin: 'https://example.com' })).status).toBe(
    403,
  )
})

test('one Wakelog is an MCP server to another, with its token and not without', async () => {
  const server = await startServer(types, { token: 'the-operator' })
  const { registry, call } = await startRegistry()
  const config = { name: 'other', url: `${server.url}/mcp` }

  expect((await registry.addServer(config)).error).toMatchObject({ kind: 'auth_unavailable' })
  await registry.addServer({ ...config, headers: { Authorization: 'Bearer the-operator' } })
  expect(
    JSON.parse(await call('other', 'ask_entity', { url: '/counter/a', text: 'ab', spawn: true }))
      .result,
  ).toBe(2)
})

test('each tool can do just what the token can, in its own workspace', async () => {
  const server = await startServer(types, { token: 'operator' })
  async function as(grant, query = '') {
    const { token } = grant ? await server.createToken(grant) : { token: 'operator' }
    return (await connect(`${server.url}/mcp${query}`, { Authorization: `Bearer ${token}` })).call
  }
  const urls = async (call) => (await call('list_entities')).entities.map(({ url }) => url)
  await server.spawn('/counter/default')

  const acme = await as({ workspace: 'acme', scopes: ['read', 'send'] })
  await acme('spawn_entity', { url: '/counter/acme' })
  expect(await urls(acme)).toEqual(['/counter/acme'])
  expect(await urls(await as(undefined, '?workspace=acme'))).toEqual(['/counter/acme'])
  expect(await acme('inspect_entity', { url: '/counter/default' })).toMatch(/^ENTITY_NOT_FOUND: /)

  const reader = await as({ scopes: ['read'] })
  expect(await urls(reader)).toEqual(['/counter/default'])
  expect(await reader('ask_entity', { url: '/counter/default', text: 'a' })).toMatch(/^FORBIDDEN: /)

  const sender = await as({ scopes: ['send'], prefix: '/clerk/ann' })
  const asking = { text: 'a', spawn: true, waitSeconds: 0 }
  expect(await sender('ask_entity', { url: '/clerk/ann', ...asking })).toHaveProperty('id')
  expect(await sender('ask_entity', { url: '/clerk/bob', ...asking })).toMatch(/^FORBIDDEN: /)
})

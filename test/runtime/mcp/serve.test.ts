import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { expect, onTestFinished, test } from 'vitest'
import { count, onMessage, startServer } from '../../support/runtimes.js'
import { startRegistry } from './support.js'

const types = {
  counter: onMessage((ctx, payload) => count(ctx, 'n', payload.by ?? payload.text.length), {
    description: 'Counts.',
    creationSchema: { type: 'object', properties: { label: { type: 'string' } } },
  }),
  clerk: (ctx) => ctx.request('signature', {}),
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

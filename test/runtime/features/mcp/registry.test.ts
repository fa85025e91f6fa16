import { existsSync, realpathSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createAgentsServer } from 'wakelog/server'
import { scratchFolder } from '../../../support/folders.js'
import { gate, range, recordingLogger, registryOf, startServer } from '../../../support/runtimes.js'
import {
  isAlive,
  pidsIn,
  startMock,
  startRegistry,
  stdioServer,
  stubbornServer,
} from './support.js'

test('a server goes through its states, and subscribers see each', async () => {
  const mock = await startMock({ search: { description: 'Finds.', run: () => 'found' } })
  const { registry, call } = await startRegistry()
  const seen = []
  registry.subscribe(({ servers }) => {
    const status = servers[0]?.status ?? 'none'
    if (seen.at(-1) !== status) seen.push(status)
  })

  const config = { name: 'docs', url: `${mock.url}?key=very-secret` }
  expect(await registry.addServer(config)).toEqual({
    name: 'docs',
    state: 'ready',
    revision: '2025-11-25',
    status: 'ready',
    transport: 'http',
    target: mock.origin,
    authMode: 'none',
    toolCount: 1,
    tools: [{ name: 'search', exposedName: 'mcp__docs__search', description: 'Finds.' }],
  })
  await registry.addServer({ ...config })
  expect(mock.opened).toBe(1)

  expect((await registry.disable('docs')).state).toBe('disabled')
  expect(await call('docs', 'search')).toMatch(/^tool_not_found: .*disabled/)
  expect((await registry.reconnect('docs')).state).toBe('disabled')
  expect((await registry.enable('docs')).state).toBe('ready')
  await registry.removeServer('docs')

  await expect.poll(() => mock.sessions.size).toBe(0)
  expect(seen).toEqual(['none', 'connecting', 'ready', 'disabled', 'connecting', 'ready', 'none'])
  await expect(registry.enable('docs')).rejects.toMatchObject({ code: 'MCP_SERVER_NOT_FOUND' })
})

test('each bad server says what is wrong with it, and leaves the rest working', async () => {
  const page = await startMock(
    {},
    {
      intercept: (_, response) =>
        response.writeHead(404, { 'content-type': 'text/html' }).end('<h1>'),
    },
  )
  const { url } = page
  const bad = [
    [{}, 'either a "command" or a "url"'],
    ['npx', 'It must be an object'],
    [{ command: 'x', denny: ['a'] }, 'unknown key "denny". Did you mean "deny"?'],
    [{ command: 'x', args: '-y' }, '"args" must be a list'],
    [{ command: 'x', timeoutMs: 'soon' }, 'not a duration'],
    [{ command: 'x', transport: 'http' }, 'The transport "http" needs a "url"'],
    [{ command: 'x', auth: { mode: 'apiKey', key: 'k' } }, 'Give it its key in "env"'],
    [{ url: 'localhost:3000' }, 'must begin with https://'],
    [{ url, transport: 'websocket' }, 'Use stdio, http, sse'],
    [{ url, auth: { mode: 'apikey' } }, 'Did you mean "apiKey"?'],
    [{ url, auth: { mode: 'apiKey', key: undefined } }, '"auth" needs "key"'],
    [{ url, headers: { 'X-Key': 'line\nbreak' } }, 'The header "X-Key" holds a character'],
    [{ url }, /^It answered with status 404\.$/],
    [{ command: 'no-such-command-anywhere' }, 'There is no command "no-such-command-anywhere"'],
    [{ command: 'node server.js --key hush' }, '"node …". Put its arguments in "args"'],
    [{ command: 'node', cwd: 'no/such/folder' }, 'does not exist'],
    [
      {
        command: process.execPath,
        args: ['-e', 'console.error("Bad key", process.env.API_KEY); process.exit(2)'],
        env: { API_KEY: 'very-secret' },
      },
      /ended with code 2\. It last wrote: Bad key \[secret \d\]/,
    ],
  ]
  const { registry, call, logger } = await startRegistry()
  const servers = {
    ...Object.fromEntries(bad.map(([config], index) => [`bad${index}`, config])),
    good: stdioServer({ WORD: 'fine' }),
  }
  const results = await registry.applyConfig({ servers })

  for (const [index, [, message]] of bad.entries())
    expect(results[index].error?.message).toMatch(message)
  expect(results.map(({ state }) => state)).toEqual([...bad.map(() => 'error'), 'ready'])
  expect(JSON.parse(await call('good', 'about')).word).toBe('fine')
  expect(JSON.stringify([results, logger.lines])).not.toMatch(/very-secret|hush|break/)
})

test('a mistake outside any one server stops the start', async () => {
  const dataDir = scratchFolder()
  await expect(startServer({}, { dataDir, mcp: { polcy() {} } })).rejects.toThrow(
    'Did you mean "policy"?',
  )
  await startServer({}, { dataDir })
  await expect(startServer({}, { mcp: { configFiles: 'mcp.json' } })).rejects.toThrow(
    'a list of paths',
  )
  await expect(startServer({}, { mcp: { servers: [{ command: 'x' }] } })).rejects.toThrow('no name')
})

test("a command runs in the working directory, without the server's secrets, and cannot echo its own", async () => {
  vi.stubEnv('ANTHROPIC_API_KEY', 'of-the-server')
  onTestFinished(() => void vi.unstubAllEnvs())
  const workingDirectory = realpathSync(scratchFolder())
  const { registry, call } = await startRegistry({ workingDirectory })
  const env = {
    PORT: 8080,
    GITHUB_TOKEN: 'secret-one',
    KEY_FILE: '/some/where',
    AUTH_MODE: 'anonymous',
    KEYWORDS: 'databases',
    apiKey2: 'secret-four',
    DB: 'postgres://me:secret-two@localhost/db',
  }
  await registry.addServer({
    name: 's',
    ...stdioServer(env, 'a b; $HOME', '--api-key', 'secret-three'),
  })

  const text = await call('s', 'about')
  expect(JSON.parse(text)).toMatchObject({
    cwd: workingDirectory,
    env: {
      PORT: '8080',
      AUTH_MODE: 'anonymous',
      KEYWORDS: 'databases',
      KEY_FILE: '/some/where',
      PATH: process.env.PATH,
    },
  })
  expect(JSON.parse(text).args[0]).toBe('a b; $HOME')
  expect(text).not.toMatch(/of-the-server|secret-/)
})

test('a process that ends, or says too much, fails its call and is started again for the next', async () => {
  const { registry, call } = await startRegistry({ limits: { valueBytes: 200_000 } })
  await registry.addServer({ name: 's', ...stdioServer() })

  expect(await call('s', 'crash')).toMatch(
    /^transport_error: .*code 3\. It last wrote: Out of cheese\./,
  )
  expect(await call('s', 'large', { bytes: 150_000 })).toHaveLength(150_000)
  expect(await call('s', 'large', { bytes: 300_000 })).toContain('Raise limits.valueBytes')
  expect(await call('s', 'large', { bytes: 1 })).toBe('x')
})

test('a call in flight finishes on the old config, whose process then ends', async () => {
  const [PIDS, started, until] = ['pids', 'started', 'until'].map((name) =>
    join(scratchFolder(), name),
  )
  const { registry, call } = await startRegistry()
  await registry.applyConfig({
    servers: [
      { name: 's', ...stdioServer({ PIDS, WORD: 'old' }) },
      { name: 'gone', ...stdioServer() },
    ],
  })
  const waiting = call('s', 'wait', { started, until })
  await expect.poll(() => existsSync(started)).toBe(true)

  await registry.applyConfig({ servers: { s: stdioServer({ PIDS, WORD: 'new' }) } })
  expect(registry.list().map(({ name }) => name)).toEqual(['s'])
  expect(JSON.parse(await call('s', 'about')).word).toBe('new')
  writeFileSync(until, '')
  expect(await waiting).toBe('old')
  await expect.poll(() => pidsIn(PIDS).map(isAlive)).toEqual([false, true])
})

test('the last of many changes wins, and no session is left over', async () => {
  const held = gate()
  const slow = await startMock({ slow: () => '' }, { intercept: held.pass })
  const mock = await startMock({ quick: () => '' })
  const { registry } = await startRegistry()
  const first = registry.addServer({ name: 's', url: slow.url })
  await held.reached

  const rest = range(5).map((n) =>
    registry.addServer({ name: 's', url: mock.url, timeoutMs: n + 1000 }),
  )
  for (const { tools } of await Promise.all([first, ...rest]))
    expect(tools).toMatchObject([{ name: 'quick' }])
  expect(mock.sessions.size).toBe(1)
})

test('a change of the list of tools is taken up', async () => {
  const mock = await startMock({ one: () => '' })
  const { registry } = await startRegistry()
  await registry.addServer({ name: 's', url: mock.url })

  mock.tools = { two: () => '' }
  const [{ server }] = mock.sessions.values()
  await expect
    .poll(() => server.sendToolListChanged().then(() => registry.get('s').tools[0].name))
    .toBe('two')
})

test('no process outlives a stop, even under a shell and deaf to the end of its input, ten times over', async () => {
  async function round() {
    const pids = join(scratchFolder(), 'pids')
    const server = createAgentsServer({
      registry: registryOf({}),
      port: 0,
      dataDir: scratchFolder(),
      logger: recordingLogger(),
    })
    onTestFinished(() => server.stop())
    await server.start()
    await server.mcpRegistry.addServer({ name: 's', ...stubbornServer(pids) })
    expect(pidsIn(pids).map(isAlive)).toEqual([true, true])
    await server.stop()
    expect(pidsIn(pids).map(isAlive)).toEqual([false, false])
  }
  await Promise.all(range(5).map(() => round().then(round)))
})

test('over HTTP, servers are shown and controlled with the token alone, and off lasts across a restart', async () => {
  const mock = await startMock({ search: () => '' })
  const server = await startServer(
    {},
    { token: 'operator', mcp: { servers: { 'my/docs': { url: mock.url } } } },
  )

  expect(await server.controlMcpServer('my/docs', 'reconnect')).toMatchObject({
    status: 'ready',
    toolCount: 1,
  })
  expect((await server.http('GET', '/v1/mcp/servers')).status).toBe(401)
  expect((await server.http('POST', '/v1/mcp/servers/my%2Fdocs/disable')).status).toBe(401)
  await expect(server.controlMcpServer('my/doc', 'disable')).rejects.toThrow(
    'Did you mean "my/docs"?',
  )
  await expect(server.controlMcpServer('my/docs', 'authorize')).rejects.toThrow('has no sign-in')

  await server.controlMcpServer('my/docs', 'disable')
  await server.restart()
  expect(await server.mcpServers()).toMatchObject({
    servers: [{ status: 'disabled' }],
    problems: [],
  })
  expect((await server.controlMcpServer('my/docs', 'enable')).status).toBe('ready')
  await server.restart()
  await expect.poll(async () => (await server.mcpServers()).servers[0].status).toBe('ready')
})

test('a server that the config disables stays enabled across a restart, and format 1 is read', async () => {
  const { url } = await startMock({ search: () => '' })
  const dataDir = scratchFolder()
  writeFileSync(join(dataDir, 'mcp-disabled.json'), '["old"]')
  const servers = { docs: { url, disabled: true }, old: { url } }
  const server = await startServer({}, { dataDir, mcp: { servers } })
  const statuses = async () => (await server.mcpServers()).servers.map(({ status }) => status)
  expect(await statuses()).toEqual(['disabled', 'disabled'])

  await server.controlMcpServer('docs', 'enable')
  await server.restart()
  await expect.poll(statuses).toEqual(['ready', 'disabled'])
})

test('of all tokens, only an admin of the default workspace manages servers', async () => {
  const server = await startServer(
    {},
    { token: 'operator', mcp: { servers: { s: { command: 'x', disabled: true } } } },
  )
  const grants = [
    { scopes: ['admin'] },
    { scopes: ['read', 'send'] },
    { scopes: ['admin'], workspace: 'acme' },
    { scopes: ['admin'], prefix: '/a/' },
  ]

  const statuses = grants.map(async (grant) => {
    const authorization = `Bearer ${(await server.createToken(grant)).token}`
    return (await server.http('POST', '/v1/mcp/servers/s/disable', undefined, { authorization }))
      .status
  })
  expect(await Promise.all(statuses)).toEqual([200, 403, 403, 403])
})

import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { mcp } from 'wakelog'
import { filePersistence, keychainPersistence } from 'wakelog/mcp'
import { agentType, calling } from '../../../support/agents.js'
import { scratchFolder } from '../../../support/folders.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { range, startServer } from '../../../support/runtimes.js'
import { consent, signIn, startProtected } from './oauth-server.js'
import { resultsIn, startMock, startRegistry } from './support.js'

const whoami = (_, { requestInfo }) => `You sent ${requestInfo.headers.authorization}`
const hidden = /^You sent Bearer \[secret \d+\]$/

function setVariable(name, value) {
  vi.stubEnv(name, value)
  onTestFinished(() => void vi.unstubAllEnvs())
}

test('a whole sign-in, from mcp.json through the callback route to a call, a refresh and a restart', async () => {
  const oauth = await startProtected({ whoami })
  const model = await startModelServer(({ last }) =>
    last.role === 'user' ? calling('mcp__crm__whoami') : 'Done.',
  )
  const [home, file] = [scratchFolder(), join(scratchFolder(), 'mcp.json')]
  setVariable('AGENTS_CONFIG_DIR', home)
  writeFileSync(file, JSON.stringify({ mcpServers: { crm: { type: 'http', url: oauth.url } } }))

  const opened = []
  const config = { configFiles: [file], openAuthorizeUrl: (...args) => opened.push(args) }
  const agent = agentType({ ...model.config(), tools: mcp.tools(['crm']) })
  const server = await startServer({ agent }, { token: 'operator', mcp: config })
  const ask = async () => resultsIn(await server.call('/agent/a', { text: 'Who am I?' }))[0]

  await expect.poll(() => opened).toEqual([[expect.stringContaining('code_challenge='), 'crm']])
  const [[authUrl]] = opened
  expect((await server.mcpServers()).servers).toMatchObject([
    { status: 'authenticating', authMode: 'authorizationCode', authUrl },
  ])

  const back = await consent(authUrl)
  expect(back.origin + back.pathname).toBe(`${server.url}/oauth/callback/crm`)
  for (const query of ['', '&state=', '&state=wrong']) {
    expect(
      (await fetch(`${back.origin}${back.pathname}?code=${back.searchParams.get('code')}${query}`))
        .status,
    ).toBe(400)
  }
  expect(await (await fetch(back)).text()).toContain('crm is connected')
  expect((await fetch(back)).status).toBe(400)
  expect(await ask()).toMatch(hidden)

  oauth.access.clear()
  expect(await ask()).toMatch(hidden)
  await server.restart()
  oauth.access.clear()
  expect(await ask()).toMatch(hidden)

  expect([oauth.registered, opened.length]).toEqual([1, 1])
  expect(oauth.grants).toEqual(['authorization_code', 'refresh_token', 'refresh_token'])
  const folder = join(home, 'mcp-sign-ins')
  expect(readdirSync(folder).map((name) => statSync(join(folder, name)).mode & 0o777)).toEqual([
    0o600,
  ])
  const shown = [
    await server.log('/agent/a'),
    await server.mcpServers(),
    server.logger.lines,
    model.requests.map(({ body }) => body),
  ]
  expect(JSON.stringify(shown)).not.toMatch(/(access|refresh)-[\da-f]{8}/)
})

test('a refusal on the consent page is shown as text, and can be tried again', async () => {
  const oauth = await startProtected({ whoami })
  const server = await startServer(
    {},
    { mcp: { servers: { 'my crm': { url: oauth.url, auth: { mode: 'authorizationCode' } } } } },
  )
  const back = await consent((await server.controlMcpServer('my crm', 'reconnect')).authUrl)
  back.searchParams.delete('code')
  back.searchParams.set('error', '<b>access_denied</b>')

  expect(await (await fetch(back)).text()).toContain('The sign-in failed: &lt;b&gt;access_denied')
  expect((await server.mcpServers()).servers).toMatchObject([
    { status: 'error', error: { kind: 'auth_unavailable' } },
  ])
  const { authUrl } = await server.controlMcpServer('my crm', 'authorize')
  expect((await fetch(authUrl)).status).toBe(200)
})

async function signedIn(auth = {}, options = {}) {
  const oauth = await startProtected({ whoami }, options)
  const started = await startRegistry()
  const config = {
    name: 'crm',
    url: oauth.url,
    auth: { mode: 'authorizationCode', scopes: ['read'], ...auth },
  }
  expect((await started.registry.addServer(config)).state).toBe('authenticating')
  expect((await signIn(started.registry, 'crm')).state).toBe('ready')
  return { ...started, oauth, config }
}

test('calls that all meet an expired token share one refresh, and the hooks hear of it', async () => {
  const [tokens, clients] = [[], []]
  const { oauth, call } = await signedIn({
    onTokensChanged: (each) => tokens.push(each),
    onClientRegistered: (each) => clients.push(each),
  })
  oauth.access.clear()

  expect(await Promise.all(range(10).map(() => call('crm', 'whoami')))).toEqual(
    range(10).map(() => expect.stringMatching(hidden)),
  )
  expect(oauth.grants).toEqual(['authorization_code', 'refresh_token'])
  expect(oauth.mock.calls).toHaveLength(10)
  expect(clients).toMatchObject([{ clientId: 'client-1' }])
  expect(tokens).toHaveLength(2)
  expect([...oauth.refresh.keys()]).toEqual([tokens[1].refreshToken])
})

test.each([
  ['a client', () => ({ client: { clientId: 'mine' } })],
  [
    'tokens',
    (issuer) => ({ client: { clientId: 'mine', issuer }, tokens: { accessToken: 'old' } }),
  ],
])('a config with %s of its own keeps its sign-in when it is given again', async (_, own) => {
  const oauth = await startProtected({ whoami: () => 'you' })
  oauth.clients.set('mine', { redirect_uris: ['https://agents.example/oauth/callback/crm'] })
  const { registry } = await startRegistry({ oauthRedirectBase: 'https://agents.example' })
  const config = () => ({
    name: 'crm',
    url: oauth.url,
    auth: { mode: 'authorizationCode', ...own(oauth.origin) },
  })
  await registry.addServer(config())
  expect((await signIn(registry, 'crm')).state).toBe('ready')
  expect((await registry.addServer(config())).state).toBe('ready')
})

test('a token that is known to have expired is never sent', async () => {
  const kept = {}
  const { oauth, config } = await signedIn({
    onTokensChanged: (tokens) => (kept.tokens = tokens),
    onClientRegistered: (client) => (kept.client = client),
  })
  const { registry } = await startRegistry()
  const { accessToken } = kept.tokens
  oauth.mock.requests.length = 0

  const auth = {
    mode: 'authorizationCode',
    client: kept.client,
    tokens: { ...kept.tokens, expiresAt: 1 },
  }
  expect((await registry.addServer({ ...config, auth })).state).toBe('ready')
  expect(
    oauth.mock.requests.filter(({ headers }) => headers.authorization?.includes(accessToken)),
  ).toEqual([])
  expect(oauth.grants).toEqual(['authorization_code', 'refresh_token'])
})

test('an authorization server that is down loses no sign-in, and one that has revoked it asks for a person', async () => {
  const { oauth, registry, call } = await signedIn()
  oauth.access.clear()
  oauth.isDown = true
  expect(await call('crm', 'whoami')).toMatch(/^auth_unavailable: .*did not answer the refresh/)
  oauth.isDown = false
  expect(await call('crm', 'whoami')).toMatch(hidden)

  oauth.access.clear()
  oauth.refresh.clear()
  const result = await call('crm', 'whoami')
  expect(result).toMatch(/^auth_unavailable: .*A person must sign in/)
  expect(result).not.toContain('state=')
  expect(registry.get('crm').status).toBe('authenticating')
  await signIn(registry, 'crm')
  expect(await call('crm', 'whoami')).toMatch(hidden)
})

test('tokens last through a change of other settings and through being disabled, but go to no other URL', async () => {
  const { oauth, registry, config } = await signedIn()
  expect((await registry.addServer({ ...config, timeoutMs: 5000 })).state).toBe('ready')
  await registry.disable('crm')
  expect((await registry.enable('crm')).state).toBe('ready')
  expect(oauth.grants).toEqual(['authorization_code'])

  const other = await startProtected({})
  expect((await registry.addServer({ ...config, url: other.url })).state).toBe('authenticating')
  expect(other.mock.requests.filter(({ headers }) => headers.authorization)).toEqual([])
})

test('a scope that is lacking is named, and the next sign-in asks for it', async () => {
  const { oauth, registry, call } = await signedIn()
  oauth.needsScope = 'write'
  expect(await call('crm', 'whoami')).toMatch(/^auth_unavailable: .*the scope "write"/)

  const { authUrl } = await registry.reauthorize('crm')
  expect(new URL(authUrl).searchParams.get('scope')).toBe('read write')
  await signIn(registry, 'crm')
  expect(await call('crm', 'whoami')).toMatch(hidden)
})

test('a client is registered again when the way back has changed', async () => {
  const path = join(scratchFolder(), 'deep/sign-ins.json')
  const { oauth, config } = await signedIn(await filePersistence({ path, server: 'crm' }))
  const { registry } = await startRegistry({ oauthRedirectBase: 'http://localhost:5000/' })

  const auth = { mode: 'authorizationCode', ...(await filePersistence({ path, server: 'crm' })) }
  expect((await registry.addServer({ ...config, auth })).state).toBe('ready')
  await registry.reauthorize('crm')
  expect((await signIn(registry, 'crm')).state).toBe('ready')
  expect(oauth.clients.get('client-2').redirect_uris).toEqual([
    'http://localhost:5000/oauth/callback/crm',
  ])
})

test.each(['given', 'discovered'])(
  'client credentials are exchanged at a token URL that is %s, and again after a 401',
  async (how) => {
    const oauth = await startProtected({ whoami })
    const { registry, call } = await startRegistry()
    const auth = {
      mode: 'clientCredentials',
      clientId: 'machine',
      clientSecret: 'machine-secret',
      scopes: ['read'],
      tokenUrl: how === 'given' ? oauth.tokenUrl : undefined,
    }
    await registry.addServer({ name: 'crm', url: oauth.url, auth })

    expect([...oauth.access.values()]).toEqual(['read'])
    oauth.access.clear()
    expect(await call('crm', 'whoami')).toMatch(hidden)
    expect(oauth.grants).toEqual(['client_credentials', 'client_credentials'])
    const { error } = await registry.addServer({
      name: 'crm',
      url: oauth.url,
      auth: { ...auth, clientSecret: 'wrong' },
    })
    expect(error).toEqual({
      kind: 'auth_unavailable',
      message: expect.stringContaining('No token could be had'),
    })
  },
)

test('an API key goes in its header, and not to where a redirect points', async () => {
  const elsewhere = await startMock({})
  const mock = await startMock(
    { whoami: (_, { requestInfo }) => requestInfo.headers['x-api'] },
    {
      intercept: (request, response) =>
        request.url === '/moved' && response.writeHead(307, { location: elsewhere.url }).end(),
    },
  )
  const { registry, call } = await startRegistry()
  const auth = {
    mode: 'apiKey',
    key: 'very-secret\n',
    headerName: 'X-Api',
    valuePrefix: 'Key\u00a0',
  }
  await registry.addServer({ name: 's', url: mock.url, auth })

  expect(mock.requests[0].headers['x-api']).toBe('Key very-secret')
  expect(await call('s', 'whoami')).toMatch(/^Key \[secret \d\]$/)
  for (const transport of ['http', 'sse']) {
    expect(
      (await registry.addServer({ name: 's', transport, url: `${mock.origin}/moved`, auth })).state,
    ).toBe('error')
  }
  expect(elsewhere.requests).toEqual([])
})

test('headersProvider is asked for each request, and once more after a 401', async () => {
  let [valid, cached] = ['Bearer token-one', 'Bearer token-one']
  let source = () => valid
  const intercept = (request, response) =>
    request.headers.authorization !== valid && response.writeHead(401).end()
  const mock = await startMock({ whoami }, { intercept, stream: false })
  const headersProvider = ({ unauthorized }) => ({
    Authorization: unauthorized ? (cached = source()) : cached,
  })
  const { registry, call } = await startRegistry()
  await registry.addServer({
    name: 's',
    url: mock.url,
    headers: { 'X-Tenant': 'acme', Authorization: 'static' },
    headersProvider,
  })
  const posts = () => mock.requests.splice(0).filter(({ method }) => method === 'POST')

  expect(posts()[0].headers['x-tenant']).toBe('acme')
  valid = 'Bearer token-two'
  expect(await call('s', 'whoami')).toMatch(hidden)
  expect(
    posts()
      .map(({ headers }) => headers.authorization)
      .at(-1),
  ).toBe(valid)

  valid = 'Bearer token-three'
  source = () => 'Bearer stale'
  expect(await call('s', 'whoami')).toMatch(/^auth_unavailable: /)
  expect(posts()).toHaveLength(2)
  source = () => JSON.parse('{')
  expect(await call('s', 'whoami')).toMatch(/^auth_unavailable: .*headersProvider threw/)
  expect(mock.calls).toHaveLength(1)
})

test('a file keeps the sign-ins of several servers, for its owner alone, and a broken one is left as it is', async () => {
  const path = join(scratchFolder(), 'sign-ins.json')
  writeFileSync(path, '', { mode: 0o644 })
  const places = await Promise.all(range(5).map((n) => filePersistence({ path, server: `s${n}` })))
  await Promise.all(places.map((place, n) => place.onTokensChanged({ accessToken: `t${n}` })))

  for (const n of range(5))
    expect((await filePersistence({ path, server: `s${n}` })).tokens).toEqual({
      accessToken: `t${n}`,
    })
  expect(statSync(path).mode & 0o777).toBe(0o600)
  writeFileSync(path, '{ "s0": hush')
  await expect(places[0].onTokensChanged({ accessToken: 'x' })).rejects.toThrow('is not valid JSON')
  expect(readFileSync(path, 'utf8')).toBe('{ "s0": hush')
})

/** Stand-ins for the two commands, which keep items in files beside them and note their arguments. */
const keychains = {
  linux: [
    'secret-tool',
    'if [ $1 = store ]; then /bin/cat > "$4.$6"; else /bin/cat "$3.$5" 2> /dev/null; fi',
  ],
  darwin: [
    'security',
    'if [ $1 = -i ]; then read _ _ _ s _ a _ w; echo "$w" > "$s.$a"; else /bin/cat "$3.$5" || exit 44; fi',
  ],
}

test.each(Object.keys(keychains))(
  'the keychain of %s gets secrets by standard input',
  async (platform) => {
    const real = process.platform
    Object.defineProperty(process, 'platform', { value: platform })
    onTestFinished(() => void Object.defineProperty(process, 'platform', { value: real }))
    const folder = scratchFolder()
    setVariable('PATH', folder)
    const open = () => keychainPersistence({ server: 'my "crm"\n' })
    await expect(open()).rejects.toThrow('is not installed. Use file persistence.')

    const [command, script] = keychains[platform]
    writeFileSync(
      join(folder, command),
      `#!/bin/sh\ncd "${folder}"; echo "$@" >> arguments\n${script}\n`,
    )
    chmodSync(join(folder, command), 0o755)
    const first = await open()
    expect(first.tokens).toBeUndefined()
    await first.onClientRegistered({ clientId: 'c' })
    await first.onTokensChanged({ accessToken: 'a', refreshToken: 'r' })
    expect(await open()).toMatchObject({
      client: { clientId: 'c' },
      tokens: { accessToken: 'a', refreshToken: 'r' },
    })

    await first.onTokensChanged({ accessToken: 'a'.repeat(9000), refreshToken: 'r' })
    expect((await open()).tokens).toEqual({ accessToken: '', refreshToken: 'r', expiresAt: 0 })
    expect(readFileSync(join(folder, 'arguments'), 'utf8')).not.toContain('eyJ')
  },
)

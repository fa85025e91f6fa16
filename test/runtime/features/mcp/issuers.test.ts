import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { filePersistence } from 'wakelog/mcp'
import { scratchFolder } from '../../../support/folders.js'
import { startServer } from '../../../support/runtimes.js'
import { consent, signIn, startProtected } from './oauth-server.js'
import { startRegistry } from './support.js'

const tools = { whoami: () => 'you' }
const PUBLIC = 'https://agents.example'

async function startSigningIn(oauth, auth = {}, config = {}) {
  const crm = { url: oauth.url, auth: { mode: 'authorizationCode', ...auth } }
  const server = await startServer({}, { mcp: { servers: { crm }, ...config } })
  // The public address stands for this server, as behind a proxy.
  const visit = (url) => fetch(String(url).replace(PUBLIC, server.url))
  const begin = async () => consent((await server.controlMcpServer('crm', 'authorize')).authUrl)
  return { server, visit, begin }
}

test.each([
  ['its own', true, (own) => own, /crm is connected/],
  ['none, and promised none', false, () => undefined, /crm is connected/],
  ['none, though it promised one', true, () => undefined, /has no &quot;iss/],
  ["another's", false, () => 'https://other.example', /iss&quot; is not/],
  ['its own in another spelling', true, (own) => `${own}/`, /iss&quot; is not/],
])('a redirect whose iss is %s', async (_, isPromised, issOf, said) => {
  const oauth = await startProtected(tools)
  oauth.metadata.authorization_response_iss_parameter_supported = isPromised
  const { visit, begin } = await startSigningIn(oauth)
  const back = await begin()
  if (issOf(oauth.origin)) back.searchParams.set('iss', issOf(oauth.origin))

  const page = await visit(back)
  expect(await page.text()).toMatch(said)
  expect(oauth.grants).toEqual(page.ok ? ['authorization_code'] : [])
})

test('an error that comes from another issuer is not shown', async () => {
  const { visit, begin } = await startSigningIn(await startProtected(tools))
  const back = await begin()
  back.search = `state=${back.searchParams.get('state')}&error=call-this-number&iss=https://other.example`
  expect(await (await visit(back)).text()).not.toContain('call-this-number')
})

test('finishAuth checks an iss that it is given, and needs none', async () => {
  const oauth = await startProtected(tools)
  oauth.metadata.authorization_response_iss_parameter_supported = true
  const { registry } = await startRegistry()
  const { authUrl } = await registry.addServer({ name: 'crm', url: oauth.url })
  const { code, state } = Object.fromEntries((await consent(authUrl)).searchParams)

  expect((await registry.finishAuth('crm', code, state, 'https://other.example')).state).toBe(
    'error',
  )
  await registry.reauthorize('crm')
  expect((await signIn(registry, 'crm')).state).toBe('ready')
})

test('metadata that names another issuer starts no sign-in unless that is configured, and a kept one stays good', async () => {
  const oauth = await startProtected(tools)
  const issuer = (oauth.metadata.issuer = 'https://other.example')
  const path = join(scratchFolder(), 'sign-in.json')
  const { registry, call } = await startRegistry()
  const add = async (name, more) => {
    const kept = await filePersistence({ path, server: 'crm' })
    return registry.addServer({
      name,
      url: oauth.url,
      auth: { mode: 'authorizationCode', ...kept, ...more },
    })
  }

  expect((await add('refused')).error.message).toContain(`calls itself "${issuer}"`)
  await add('accepted', { issuer })
  expect((await signIn(registry, 'accepted')).state).toBe('ready')

  // What is kept is bound to the address, with or without its last slash.
  const kept = readFileSync(path, 'utf8')
  expect(JSON.parse(kept).crm.tokens.issuer).toBe(oauth.origin)
  writeFileSync(path, kept.replaceAll(oauth.origin, `${oauth.origin}/`))
  oauth.access.clear()
  await add('kept')
  expect(await call('kept', 'whoami')).toBe('you')
  expect(oauth.grants).toEqual(['authorization_code', 'refresh_token'])
})

test("a server that claims another's issuer is shown none of its tokens", async () => {
  const [own, other] = [await startProtected(tools), await startProtected(tools)]
  other.metadata.issuer = own.origin
  other.clients.set('client', {})
  other.refresh.set('refresh-token', { client: 'client' })
  const { registry } = await startRegistry()
  const client = { clientId: 'client', issuer: own.origin }
  const tokens = { accessToken: 'old', refreshToken: 'refresh-token', issuer: own.origin }

  const added = await registry.addServer({
    name: 'crm',
    url: other.url,
    auth: { mode: 'authorizationCode', client, tokens },
  })
  expect([added.state, other.grants]).toEqual(['error', []])
})

test.each([
  ['is configured', { clientMetadataUrl: `${PUBLIC}/oauth/callback/crm.json` }, {}, 0],
  ['is the only way', {}, { registration_endpoint: undefined }, 0],
  ['is neither configured nor needed', {}, {}, 1],
])(
  'a sign-in, a restart and a refresh, where a client metadata document %s',
  async (_, auth, metadata, registered) => {
    const oauth = await startProtected(tools)
    oauth.metadata = { client_id_metadata_document_supported: true, ...metadata }
    const path = join(scratchFolder(), 'sign-in.json')
    const kept = () => filePersistence({ path, server: 'crm' })
    const config = { oauthRedirectBase: PUBLIC }
    const { visit, begin } = await startSigningIn(oauth, { ...auth, ...(await kept()) }, config)
    oauth.readDocument = async (id) =>
      id.startsWith(PUBLIC) ? (await visit(id)).json() : undefined
    expect((await visit(await begin())).status).toBe(200)

    oauth.access.clear()
    const { server } = await startSigningIn(oauth, { ...auth, ...(await kept()) }, config)
    await expect.poll(async () => (await server.mcpServers()).servers[0].status).toBe('ready')
    expect(oauth.grants).toEqual(['authorization_code', 'refresh_token'])
    expect(oauth.registered > 0).toBe(registered > 0)
  },
)

test('the address of a client metadata document must be https', async () => {
  const { registry } = await startRegistry()
  const auth = { mode: 'authorizationCode', clientMetadataUrl: 'http://agents.example/client.json' }
  const { url } = await startProtected(tools)
  expect((await registry.addServer({ name: 'crm', url, auth })).error.message).toContain(
    'must begin with https://',
  )
})

// Only Linux has further loopback addresses, which the SDK does not take for localhost.
test.runIf(process.platform === 'linux')(
  'a config with http:// may have a token endpoint without TLS',
  async () => {
    const oauth = await startProtected(tools, { host: '127.0.0.2' })
    const machine = {
      mode: 'clientCredentials',
      clientId: 'machine',
      clientSecret: 'machine-secret',
    }
    const { url, tokenUrl } = oauth
    const { registry } = await startRegistry()
    await registry.applyConfig({
      servers: {
        named: { url, auth: { ...machine, tokenUrl } },
        found: { url, auth: machine },
        person: { url },
      },
    })
    await signIn(registry, 'person')
    expect(registry.list().map(({ status }) => status)).toEqual(['ready', 'ready', 'ready'])
  },
)

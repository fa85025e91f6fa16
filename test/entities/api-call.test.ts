import { expect, test } from 'vitest'
import { createApiCallTool } from 'wakelog/tools'
import { call, redirect, startBuiltins, startSite, toolsOf, use } from './support.js'

const TOKEN = 'sk/live+key="7731"&more'
const bearer = { type: 'bearer', token: TOKEN }
const base64 = (text) => Buffer.from(text).toString('base64')

async function shop(answer = () => 'Ok', service = {}, options = {}) {
  const site = await startSite(answer)
  const services = [{ name: 'shop', baseUrl: `${site.url}/v1/`, auth: bearer, ...service }]
  const tool = createApiCallTool({ services, ...options })
  return { site, tool, api: (path, rest?) => use(tool, { service: 'shop', path, ...rest }) }
}

test('sends the method, the query and the body, with a stable key for a write', async () => {
  const { api, site } = await shop(() => ({
    status: 201,
    headers: { 'content-type': 'application/json', 'set-cookie': 'session=1' },
    body: '{"id":12345678901234567890}',
  }))
  const query = { tag: ['a b', 2] }
  expect(await api('/items?x=1', { method: 'POST', query, body: { n: 1 } })).toBe(
    'Status 201\ncontent-type: application/json\n\n{"id":12345678901234567890}',
  )
  expect(site.requests).toMatchObject([
    {
      method: 'POST',
      url: '/v1/items?x=1&tag=a+b&tag=2',
      body: '{"n":1}',
      headers: { 'content-type': 'application/json', 'idempotency-key': 'key-1' },
    },
  ])
})

test.each([
  [{ type: 'none' }, { authorization: undefined }],
  [{ type: 'bearer', tokenRef: 'shop:key' }, { authorization: 'Bearer from-env' }],
  [{ type: 'header', name: 'X-Api-Key', valueRef: 'shop:key' }, { 'x-api-key': 'from-env' }],
  [
    { type: 'basic', user: 'me', passRef: 'shop:key' },
    { authorization: `Basic ${base64('me:from-env')}` },
  ],
  [
    { type: 'basic', userRef: 'shop:key', pass: '' },
    { authorization: `Basic ${base64('from-env:')}` },
  ],
  [{ type: 'custom', id: 'hmac' }, { 'x-api-key': 'hmac GET /a shop' }],
])('%j is added, and the model cannot replace it', async (auth, expected) => {
  const resolveAuth = ({ id }, { method, path, serviceName }) => ({
    'X-API-KEY': [id, method, path, serviceName].join(' '),
  })
  const options = { env: { 'shop:key': 'from-env' }, resolveAuth }
  const { api, site } = await shop(undefined, { auth, headers: { 'X-Tenant': 'a' } }, options)
  const own = {
    AUTHORIZATION: 'mine',
    'x-API-key': 'mine',
    'x-tenant': 'b',
    Host: 'b',
    Accept: 'a/b',
  }
  await api('a', { headers: { ...own, 'X-HTTP-Method-Override': 'DELETE' } })

  const [{ headers }] = site.requests
  for (const [name, value] of Object.entries(expected)) expect(headers[name]).toBe(value)
  expect(headers).toMatchObject({ 'x-tenant': 'a', host: site.host, accept: 'a/b' })
  expect(headers).not.toHaveProperty('x-http-method-override')
})

test('a secret that the service echoes is hidden, in whatever form', async () => {
  const forms = [
    TOKEN,
    JSON.stringify(TOKEN).replaceAll('/', '\\/').replace('&', '\\u0026'),
    JSON.stringify(JSON.stringify(TOKEN)),
    encodeURIComponent(TOKEN),
    TOKEN.replace('&', '&amp;').replaceAll('"', '&#34;'),
    ...['', 'a', 'ab'].map((before) => base64(before + TOKEN)),
  ]
  const { api } = await shop(() => ({
    status: 401,
    headers: { etag: TOKEN },
    body: forms.join('\n'),
  }))
  const said = await api('/a').catch(({ message }) => message)
  expect(said.match(/\[secret\]/g)).toHaveLength(forms.length + 1)
  expect(said).not.toMatch(/7731|live/)
})

test('a long token, a password and a secret at the cut are hidden too', async () => {
  const token = `${'abcdefghij.'.repeat(400)}end`
  const echo = ({ headers }) => `0123456789${headers.authorization.slice(7)} and more`
  const long = await shop(echo, { auth: { type: 'bearer', token } })
  expect(await long.api('/a')).toBe('Status 200\n\n0123456789[secret] and more')

  const cut = await shop(echo, { maxResponseBytes: 20 })
  expect(await cut.api('/a')).toBe(
    'Status 200\n\n0123456789[secret]\n[The response is cut at 20 bytes.]',
  )

  const basic = await shop(() => 'admin:open sesame', {
    auth: { type: 'basic', user: 'admin', pass: 'open sesame' },
  })
  expect(await basic.api('/a')).toBe('Status 200\n\nadmin:[secret]')
})

test('no failure shows a secret', async () => {
  const errors = []
  const onResponse = ({ error }) => errors.push(error.message)
  const resolveAuth = () => Promise.reject(new Error(`The vault refused ${TOKEN}`))
  const failing = await shop(undefined, { auth: { type: 'custom' } }, { resolveAuth, onResponse })
  await expect(failing.api('/a')).rejects.toThrow(
    /^The credentials of the service "shop" could not be got.$/,
  )
  expect(errors).toEqual([`The vault refused ${TOKEN}`])

  const broken = await shop(undefined, {
    auth: { type: 'bearer', token: 'first-half\nsecond-half' },
  })
  expect(await broken.api('/a').catch(({ message }) => message)).toMatch(/^(?![^]*half).*failed/)

  const unset = await shop(undefined, { auth: { type: 'bearer', tokenRef: 'SHOP_KEY' } })
  await expect(unset.api('/a')).rejects.toThrow('SHOP_KEY is not set')
})

test('paths, methods and sizes outside the rules are refused before any request', async () => {
  const { api, site } = await shop(undefined, {
    allowedPaths: ['/items', '/items/*', '/files/**', /^\/n\/\d+$/g],
    allowedMethods: ['get', 'POST'],
    maxBodyBytes: 5,
  })
  const outside = [
    '/../admin',
    '/files/%2e%2e/%2e%2e/x',
    '/files/..%2fx',
    '/files/%252e%252e/x',
    '/files/..;/x',
    '/..\\v1x',
  ]
  for (const path of outside) await expect(api(path)).rejects.toThrow('leads outside')
  for (const path of [
    '/admin',
    '/items/1/secret',
    '/items/1%2Fsecret',
    '/files/../admin',
    '/itemsx',
  ])
    await expect(api(path)).rejects.toThrow('does not allow')
  for (const path of [`${site.url}/v1/items`, `//${site.host}/items`])
    await expect(api(path)).rejects.toThrow('not a whole URL')
  await expect(api('/items', { method: 'DELETE' })).rejects.toThrow(
    'allows GET, POST, and not DELETE',
  )
  await expect(api('/items?_method=DELETE', { method: 'POST' })).rejects.toThrow('_method')
  await expect(api('/items', { method: 'POST', body: 'ééé' })).rejects.toThrow('has 6 bytes')
  expect(site.requests).toEqual([])

  for (const path of ['/items', '/items/7?a=b', '/files/a/b.txt', '/n/1', '/n/1']) await api(path)
  expect(site.requests).toHaveLength(5)
})

test('a redirect is followed only to where the model could have gone itself', async () => {
  const other = await startSite(() => 'Stolen')
  const pages = {
    '/v1/a/moved': redirect('/v1/a/end', 307),
    '/v1/a/made': redirect('/v1/a/end', 303),
    '/v1/a/host': redirect(`${other.url}/v1/a/end`),
    '/v1/a/path': redirect('/v1/admin'),
    '/v1/a/end': 'Here',
  }
  const { api, site } = await shop(({ url }) => pages[url], { allowedPaths: ['/a/*'] })
  for (const path of ['/a/moved', '/a/made'])
    expect(await api(path, { method: 'POST', body: 'x' })).toContain('Here')
  for (const path of ['/a/host', '/a/path']) expect(await api(path)).toContain('was not followed')

  expect(other.requests).toEqual([])
  expect(site.requests.map(({ method, url, body }) => `${method} ${url.slice(6)} ${body}`)).toEqual(
    [...['POST moved x', 'POST end x', 'POST made x', 'GET end '], ...['GET host ', 'GET path ']],
  )
})

test('hooks see each request, the first can stop it, and the second cannot lose its answer', async () => {
  const events = []
  function onRequest(event) {
    events.push(event)
    if (event.path === '/dear') throw new Error('Over the quota.')
  }
  function onResponse(event) {
    events.push(event)
    throw new Error('The meter is down.')
  }
  const { api, site } = await shop(undefined, {}, { onRequest, onResponse })
  expect(await api('/a')).toContain('Ok')
  await expect(api('/dear')).rejects.toThrow('Over the quota.')

  const request = { service: 'shop', method: 'GET', path: '/a' }
  expect(events.slice(0, 2)).toEqual([
    request,
    { ...request, status: 200, bytesIn: 2, latencyMs: expect.any(Number) },
  ])
  expect(site.requests).toHaveLength(1)
})

test('a service that stays silent times out', async () => {
  const { api } = await shop(() => undefined, { timeout: 50 })
  await expect(api('/a')).rejects.toThrow('did not answer in time')
})

test.each([
  [{ baseUrl: 'shop.example' }, 'baseUrl must be an http'],
  [{ allowedPath: [] }, 'Did you mean "allowedPaths"?'],
  [{ auth: { type: 'barer' } }, 'Did you mean "bearer"?'],
  [{ auth: { type: 'custom' } }, 'needs a resolveAuth'],
])('the service %j is refused', (service, message) => {
  const services = [{ name: 'shop', baseUrl: 'https://shop.example', ...service }]
  expect(() => createApiCallTool({ services })).toThrow(message)
})

test('each entity can have its own services and secrets, and no stream or model gets one', async () => {
  const site = await startSite(({ headers }) => JSON.stringify(headers))
  const services = [{ name: 'shop', baseUrl: site.url, auth: { type: 'bearer', tokenRef: 'shop' } }]
  const { runtime, say, model } = await startBuiltins(
    ({ last }) =>
      last.text === 'Buy' ? call('api_call', { service: 'shop', path: '/' }) : 'Done.',
    {
      configure: (ctx) => (ctx.tags.plan ? { api: { services, env: { shop: 'key-of-all' } } } : {}),
    },
  )
  await runtime.spawn('/horton/a', { tags: { plan: 'a' }, secrets: { shop: 'key-of-a' } })
  await runtime.spawn('/horton/b', { tags: { plan: 'b' } })
  await say('Buy')
  await say('Buy', '/horton/b')
  await say('Hi', '/horton/c')

  expect(site.requests.map(({ headers }) => headers.authorization)).toEqual([
    'Bearer key-of-a',
    'Bearer key-of-all',
  ])
  expect(toolsOf(model.requests.at(-1))).not.toContain('api_call')
  const logs = [await runtime.log('/horton/a'), await runtime.log('/horton/b')]
  expect(JSON.stringify([logs, model.requests.map(({ body }) => body)])).not.toContain('key-of-')
})

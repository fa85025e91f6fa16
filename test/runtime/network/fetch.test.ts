import { once } from 'node:events'
import { createServer } from 'node:net'
import { Agent, getGlobalDispatcher, MockAgent, ProxyAgent, setGlobalDispatcher } from 'undici'
import { expect, onTestFinished, test, vi } from 'vitest'
import { boundedFetch, outboundFetch, reasonOf } from '../../../runtime/network/fetch.js'
import { redirect, startSite } from '../../entities/support.js'
import { startHttpProxy, useHttpProxy } from '../../support/http-proxy.js'
import { setVariables } from '../../support/variables.js'
import { gate } from '../../support/runtimes.js'

const textOf = async (input, init?) => (await outboundFetch(input, init)).text()
const failureOf = (url) => textOf(url).catch(reasonOf)

function install(dispatcher) {
  const before = getGlobalDispatcher()
  setGlobalDispatcher(dispatcher)
  onTestFinished(() => setGlobalDispatcher(before))
}

test('plain HTTP is handed to the proxy with its credentials, which go no further', async () => {
  const proxy = await useHttpProxy({ credentials: 'me:p/ss word' })
  const site = await startSite(({ body }) => `Got ${body}`)
  const url = `${proxy.alias(site.url, 'site.test')}/a?b=c`

  expect(await textOf(new Request(url, { method: 'PUT', body: 'é' }))).toBe('Got é')
  expect(await textOf(site.url)).toBe('Got ')
  expect(proxy.seen).toEqual([`PUT ${url}`])
  expect(
    site.requests.map(({ headers }) => [headers.host, headers['proxy-authorization']]),
  ).toEqual([
    [`site.test:${site.port}`, undefined],
    [site.host, undefined],
  ])
})

test('each redirect takes its own route', async () => {
  const proxy = await useHttpProxy()
  const site = await startSite(({ url }) => hops[url] ?? 'Arrived')
  const far = proxy.alias(site.url, 'site.test')
  const hops = { '/1': redirect(`${far}/2`), '/2': redirect(`${site.url}/3`) }
  expect(await textOf(`${site.url}/1`)).toBe('Arrived')
  expect(proxy.seen).toEqual([`GET ${far}/2`])
})

test('a failure at the proxy names it and the cause, and never the password', async () => {
  const proxy = await startHttpProxy({ credentials: 'me:right' })
  const site = await startSite(() => 'Hello')
  const plain = proxy.alias(site.url, 'site.test')
  const secure = plain.replace('http:', 'https:')
  const use = (url) => setVariables({ HTTP_PROXY: url, HTTPS_PROXY: url })

  use(`http://me:hunter2@${proxy.host}`)
  expect([await failureOf(plain), await failureOf(secure)]).toEqual(
    ['HTTP_PROXY', 'HTTPS_PROXY'].map(
      (name) =>
        `The proxy ${proxy.host} (${name}) refused the user and the password in its URL (status 407)`,
    ),
  )
  use(proxy.host)
  expect(await failureOf(secure)).toContain('wants a user and a password')
  use(proxy.url)
  expect(await failureOf(`https://other.test:${site.port}`)).toContain(
    `refused a tunnel to other.test:${site.port} (status 403)`,
  )
  use(`https://${proxy.host}`)
  expect(await failureOf(secure)).toContain('does not speak TLS. Begin its URL with http://')
  use(`socks5://me:hunter2@${proxy.host}`)
  expect(await failureOf(plain)).toMatch(/^HTTP_PROXY names a SOCKS proxy/)
  expect(site.requests).toEqual([])
})

test.each([
  ['hangs up', '', 'cannot be reached: the connection was closed'],
  ['speaks something else', 'SSH-2.0\r\n', 'does not answer in HTTP'],
])('a proxy that %s fails the request at once', async (_, answer, cause) => {
  let connections = 0
  const server = createServer((socket) =>
    socket.once('data', () => (connections++, socket.end(answer))),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  setVariables({ HTTPS_PROXY: `127.0.0.1:${server.address().port}` })
  expect(await failureOf('https://site.test')).toContain(cause)
  expect(connections).toBe(1)
})

test('silence before the headers and in the body outlasts the timeouts of undici', async () => {
  install(new Agent({ headersTimeout: 1, bodyTimeout: 1 }))
  const goesOn = gate()
  const site = await startSite(async ({ url }, response) => {
    if (url === '/body') response.flushHeaders()
    await goesOn.pass()
    response.end('Late')
  })
  const urls = [`${site.url}/headers`, `${site.url}/body`]
  const patient = Promise.all(urls.map((url) => textOf(url)))
  await expect.poll(() => site.requests).toHaveLength(2)

  // These begin later, so by the time they have run out, the first would have too.
  const bounded = urls.map((url) =>
    boundedFetch(url)
      .then((each) => each.text())
      .catch(reasonOf),
  )
  expect(await Promise.all(bounded)).toEqual(['UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT'])
  goesOn.open()
  expect(await patient).toEqual(['Late', 'Late'])
})

test('a signal ends a request that waits behind a proxy', async () => {
  const proxy = await useHttpProxy()
  const controller = new AbortController()
  const site = await startSite(() => controller.abort(new Error('Enough')))
  const { signal } = controller
  await expect(textOf(proxy.alias(site.url, 'site.test'), { signal })).rejects.toThrow('Enough')
})

test('a replaced global fetch gets the request, and may pass it on to the proxy', async () => {
  const proxy = await useHttpProxy()
  const url = proxy.alias((await startSite(() => 'Real')).url, 'site.test')
  const real = fetch
  vi.stubGlobal('fetch', async (input, init) =>
    input.endsWith('/mocked') ? new Response('Mocked') : real(new Request(input, init)),
  )
  onTestFinished(() => void vi.unstubAllGlobals())
  expect([await textOf(`${url}/mocked`), await textOf(url)]).toEqual(['Mocked', 'Real'])
  expect(proxy.seen).toEqual([`GET ${url}/`])
})

test("a program's own global dispatcher comes before the variables", async () => {
  const [ignored, own] = [await useHttpProxy(), await startHttpProxy()]
  const url = own.alias((await startSite(() => 'Real')).url, 'site.test')

  const mock = new MockAgent()
  mock.disableNetConnect()
  mock.get(url).intercept({ path: '/', method: 'POST', body: 'Hi' }).reply(200, 'Mocked')
  install(mock)
  expect(await textOf(url, { method: 'POST', body: 'Hi' })).toBe('Mocked')

  setGlobalDispatcher(new ProxyAgent(own.url))
  expect(await textOf(url)).toBe('Real')
  expect([ignored.seen.length, own.seen.length]).toEqual([0, 1])
})

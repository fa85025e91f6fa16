// @module-tag isolated
/** The address rule behind a proxy. Every address here is on loopback, and no name is really looked up. */
import { expect, test, vi } from 'vitest'
import { sendWebhook } from 'wakelog/entities'
import { createFetchUrlTool } from 'wakelog/tools'
import { startClocked } from '../runtime/features/runs/support.js'
import { useHttpProxy } from '../support/http-proxy.js'
import { setVariables } from '../support/variables.js'
import { redirect, startSite, use } from './support.js'

vi.mock('node:dns', async (original) => {
  const known = {
    'site.test': ['127.0.0.2'],
    'mixed.test': ['127.0.0.3', '127.0.0.2'],
    'inner.test': ['127.0.0.3'],
    'here.test': ['127.0.0.1'],
  }
  const lookup = (name, _options, done) =>
    known[name]
      ? done(
          null,
          known[name].map((address) => ({ address, family: 4 })),
        )
      : done(new Error(`${name} is not known.`))
  return { ...(await original()), lookup }
})

/** 127.0.0.2 stands for the public internet, and 127.0.0.3 for a private network. */
async function start(allowPrivate = ['127.0.0.2/32']) {
  const proxy = await useHttpProxy()
  const site = await startSite(({ url }) =>
    url === '/away' ? redirect(at('inner.test')) : 'Hello',
  )
  const at = (host) => proxy.alias(site.url, host)
  for (const address of ['127.0.0.2', '127.0.0.3']) at(address)
  const get = (url) => use(createFetchUrlTool({ allowPrivate }), { url })
  return { proxy, site, at, get }
}

test.each(['site.test', 'mixed.test'])(
  'the proxy is given the address of %s that was judged',
  async (name) => {
    const { proxy, site, at, get } = await start()
    expect(await get(at(name))).toBe('Hello')
    expect(proxy.seen).toEqual([`CONNECT 127.0.0.2:${site.port}`])
    expect(site.requests[0].headers.host).toBe(`${name}:${site.port}`)
  },
)

test.each(['', '1'])('a private address never reaches the proxy (trusted: %j)', async (trust) => {
  setVariables({ AGENTS_TRUST_OUTBOUND_PROXY: trust })
  const { proxy, site, at, get } = await start()
  for (const url of [at('127.0.0.3'), at('inner.test'), site.url, `${at('127.0.0.2')}/away`])
    await expect(get(url)).rejects.toThrow('is a private address')
  expect(proxy.seen).toEqual([`GET ${at('127.0.0.2')}/away`])
  expect(site.requests).toHaveLength(1)
})

test('a name that only the proxy knows is refused, unless it is allowed or the proxy is trusted', async () => {
  const { proxy, at, get } = await start(['wiki.test'])
  await expect(get(at('hidden.test'))).rejects.toThrow(/cannot be looked up here.*allowPrivate/)
  expect(await get(at('wiki.test'))).toBe('Hello')
  setVariables({ AGENTS_TRUST_OUTBOUND_PROXY: '1' })
  expect(await get(at('hidden.test'))).toBe('Hello')
  expect(proxy.seen).toEqual([`GET ${at('wiki.test')}/`, `GET ${at('hidden.test')}/`])
})

test('NO_PROXY and a name for this machine go direct, under the same rule', async () => {
  const { proxy, at, get } = await start(['127.0.0.1/32'])
  expect(await get(at('here.test'))).toBe('Hello')
  setVariables({ NO_PROXY: '.test' })
  await expect(get(at('inner.test'))).rejects.toThrow('is a private address')
  expect(await use(createFetchUrlTool({ allowPrivate: true }), { url: at('here.test') })).toBe(
    'Hello',
  )
  expect(proxy.seen).toEqual([])
})

test('a webhook is delivered through the proxy, and never to a private address', async () => {
  const { proxy, site, at } = await start()
  const shop = async (ctx, url) =>
    (await sendWebhook(ctx, { url, event: 'paid', body: {} })).entityUrl
  const runtime = startClocked({ shop }, { fetch: { allowPrivate: ['127.0.0.2/32'] } }, '0.0.0.0')
  const statuses = []
  for (const host of ['site.test', 'inner.test']) {
    const { result } = await runtime.ask('/shop/a', at(host), { spawn: true })
    await runtime.settle()
    statuses.push((await runtime.get(result)).tags.status)
  }
  expect(statuses).toEqual(['delivered', 'failed'])
  expect(proxy.seen).toEqual([`CONNECT 127.0.0.2:${site.port}`])
})

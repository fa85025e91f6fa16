// @module-tag isolated
/** A server mounted in another app. test/package/nextjs.test.ts has the same in Next.js itself. */
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { serve } from '@hono/node-server'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { createAgentsClient, entities, entity } from 'wakelog'
import { mountAgentsServer } from 'wakelog/server'
import { scratchFolder } from '../support/folders.js'
import { count, range, recordingLogger, registryOf } from '../support/runtimes.js'

afterEach(() => void (vi.unstubAllEnvs(), vi.unstubAllGlobals()))

/** Gives a function that does what evaluating the app's module does. */
function appModule() {
  const basePath = `/api/${crypto.randomUUID()}`
  const dataDir = join(scratchFolder(), 'data')
  function evaluate(types = {}, config = {}) {
    const settings = { basePath, dataDir, token: 'sesame', builtins: false, databaseUrl: false }
    const logger = recordingLogger()
    const mounted = mountAgentsServer({
      ...settings,
      logger,
      registry: registryOf(types),
      ...config,
    })
    onTestFinished(() => mounted.stop())
    return mounted
  }
  return Object.assign(evaluate, { basePath, dataDir })
}

/** The other app. It takes no WebSocket, and counts the requests that are open. */
async function startApp(fetch) {
  const server = serve({ fetch, port: 0, hostname: '127.0.0.1', overrideGlobalObjects: false })
  const app = { open: 0, url: '' }
  server.on('upgrade', (_, socket) => socket.destroy())
  server.on('request', (_, response) => (app.open++, response.on('close', () => app.open--)))
  await once(server, 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  app.url = `http://127.0.0.1:${server.address().port}`
  return app
}

const ask = async ({ client }, payload?) =>
  (await client.ask('/counter/a', payload, { spawn: true })).result

test('the API and the console are served below the base path, with or without its last slash', async () => {
  const evaluate = appModule()
  const { url } = await startApp(evaluate().fetch)
  const base = url + evaluate.basePath

  for (const address of [base, `${base}/`]) {
    const page = await (await fetch(address)).text()
    const assets = [...page.matchAll(/(?:src|href)="([^"]+)"/g)].map(([, path]) => path)
    expect(assets.length).toBeGreaterThan(2)
    for (const path of assets) expect((await fetch(new URL(path, address))).status).toBe(200)
  }
  const client = createAgentsClient({ baseUrl: base, token: 'sesame' })
  const { file } = await client.upload('/a/b c', new Blob(['hello']))
  expect(await (await client.download(file)).text()).toBe('hello')
  const created = await client.fetch('/v1/stream/news', { method: 'PUT' })
  expect(created.headers.get('location')).toBe(`${base}/v1/stream/news`)
  expect((await fetch(`${base}/v1/entities`)).status).toBe(401)
  expect((await (await fetch(`${base}x/health`)).json()).error.message).toContain('"basePath"')
})

test('it opens no data until it is used, and then needs a token or an auth', async () => {
  const evaluate = appModule()
  const open = evaluate({}, { token: undefined })
  expect(existsSync(evaluate.dataDir)).toBe(false)
  await expect(open.start()).rejects.toThrow('needs a "token" or an "auth"')
  expect(() => evaluate({}, { basePath: 'api' })).toThrow('such as "/api/agents"')

  const guarded = evaluate(
    { counter: (ctx) => count(ctx) },
    { token: undefined, auth: () => false },
  )
  expect(await ask(guarded)).toBe(1)
})

test('after an edit the one server goes on with the new code, whichever evaluation is asked', async () => {
  const evaluate = appModule()
  const counter = (by) => ({ counter: (ctx) => count(ctx, 'n', by) })
  const first = evaluate(counter(1))
  expect(await ask(first)).toBe(1)

  const second = evaluate(counter(10))
  const replies = await Promise.all([ask(first), ask(second), ask(first)])
  expect(replies.sort()).toEqual([11, 21, 31])

  await expect(evaluate(counter(0), { prot: 1 }).start()).rejects.toThrow('"prot"')
  expect(await ask(evaluate(counter(100)))).toBe(131)
})

test('onStart may use the client of its own mount, and one that fails is tried again', async () => {
  let failures = 1
  async function onStart() {
    await ask(mounted)
    if (failures-- > 0) throw new Error('Not yet.')
  }
  const mounted = appModule()({ counter: (ctx) => count(ctx) }, { onStart })
  await expect(mounted.start()).rejects.toThrow('Not yet.')
  expect(await ask(mounted)).toBe(3)
})

test('in production a later evaluation restarts nothing, and a stop is not undone by a request', async () => {
  vi.stubEnv('NODE_ENV', 'production')
  const evaluate = appModule()
  let starts = 0
  const mount = () => evaluate({ counter: (ctx) => count(ctx) }, { onStart: () => starts++ })
  expect([await ask(mount()), await ask(mount()), starts]).toEqual([1, 2, 1])

  await mount().stop()
  const response = await mount().fetch(new Request(`http://localhost${evaluate.basePath}/health`))
  expect([response.status, starts]).toEqual([503, 1])
})

/** A client as it is in a browser, with many observations. */
async function observeMany(baseUrl, mounted) {
  const urls = range(30).map((id) => `/box/${id}`)
  for (const url of urls) await mounted.client.spawn(url)
  vi.stubGlobal('location', new URL(baseUrl))
  const client = createAgentsClient({ baseUrl, token: 'sesame' })
  const list = await client.observe(entities())
  const views = await Promise.all(urls.map((url) => client.observe(entity(url))))
  const close = () => [list, ...views].forEach((each) => each.close())
  onTestFinished(close)
  const lengths = () => views.map(({ collections }) => collections.rows.get('k')?.text.length)
  const write = (length) => Promise.all(urls.map((url) => mounted.client.ask(url, length)))
  return { list, lengths, write, close }
}

const box = (ctx, length) => void ctx.state.rows.upsert({ key: 'k', text: 'é'.repeat(length) })

test("a browser's observations share one response, also across a restart", async () => {
  const evaluate = appModule()
  const mounted = evaluate({ box })
  const app = await startApp(mounted.fetch)
  const { list, lengths, write, close } = await observeMany(app.url + evaluate.basePath, mounted)

  // A page of this size is sent in fragments.
  await write(100_000)
  await expect.poll(lengths).toEqual(Array(30).fill(100_000))
  await expect.poll(() => app.open).toBe(1)

  await evaluate({ box }).client.spawn('/box/new')
  await write(1)
  await expect.poll(lengths).toEqual(Array(30).fill(1))
  await expect.poll(() => list.collections.members.size).toBe(31)
  await expect.poll(() => app.open).toBe(1)
  close()
  await expect.poll(() => app.open).toBe(0)
})

test('where its posts reach another node, each observation gets a request of its own', async () => {
  const evaluate = appModule()
  const mounted = evaluate({ box })
  const astray = (request) =>
    /\/v1\/live\/./.test(request.url) ? new Request(`${request.url}-elsewhere`, request) : request
  const app = await startApp((request) => mounted.fetch(astray(request)))
  const { lengths, write } = await observeMany(app.url + evaluate.basePath, mounted)

  await write(1)
  await expect.poll(lengths).toEqual(Array(30).fill(1))
  await expect.poll(() => app.open).toBe(31)
})

test("a chat's history names its files below the base path", async () => {
  const evaluate = appModule()
  const { client, fetch: handle } = evaluate({ chat: () => undefined })
  const { url } = await startApp(handle)
  const file = await client.upload('/chat/a', new Blob(['a,b'], { type: 'text/csv' }))
  await client.ask('/chat/a', { attachments: [file] }, { spawn: true })

  const get = (path) => fetch(url + path, { headers: { authorization: 'Bearer sesame' } })
  const { messages } = await (await get(`${evaluate.basePath}/v1/chat/chat/a`)).json()
  expect(await (await get(messages[0].parts[0].url)).text()).toBe('a,b')
})

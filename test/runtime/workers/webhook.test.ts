import { json, text } from 'node:stream/consumers'
import { Webhook } from 'standardwebhooks'
import { expect, test } from 'vitest'
import { count, gate, range, startServer } from '../../support/runtimes.js'
import { linesOf, makeWorker, startEndpoint } from '../../support/workers.js'

const webhookSecret = `whsec_${btoa('a secret of thirty-two bytes ...')}`

async function startApp(types, options = {}, config = {}) {
  const server = await startServer({}, config)
  const endpoint = await startEndpoint()
  const settings = { serveEndpoint: endpoint.url, token: config.token, ...options }
  const worker = makeWorker(server, types, settings)
  endpoint.serve = worker.onEnter
  await worker.registerTypes()
  return { server, endpoint, worker, copy: () => makeWorker(server, types, settings) }
}

const workersOf = async ({ url }) =>
  Number(/^wakelog_workers (\d+)/m.exec(await (await fetch(`${url}/metrics`)).text())[1])

test('a worker is called when there is work, leaves when there is none, and is called again', async () => {
  const { server, endpoint } = await startApp({
    it: async (ctx, asks) => (asks ? ctx.request('input') : count(ctx)),
  })
  expect(endpoint.calls).toBe(0)
  const outcomes = await Promise.all(range(20).map(() => server.call('/it/a')))
  expect(outcomes.map(({ result }) => result).sort((a, b) => b - a)[0]).toBe(20)

  const id = await server.post('/it/a', true)
  await expect.poll(() => server.requests()).toHaveLength(1)
  await expect.poll(() => workersOf(server)).toBe(0)
  const { calls } = endpoint
  await server.answer((await server.requests())[0].id, { result: 'yes' })
  expect((await server.outcome('/it/a', id)).result).toBe('yes')
  expect([calls < 20, endpoint.calls]).toEqual([true, calls + 1])
  expect(server.logger.lines).toEqual([])
})

test('calls are signed as Standard Webhooks, carry no data, and go on across a restart', async () => {
  const { server, endpoint, worker } = await startApp({ it: () => 'done' }, { webhookSecret })
  const bodies = []
  endpoint.serve = async (request, response) => {
    bodies.push(new Webhook(webhookSecret).verify(await text(request), request.headers))
    response.writeHead(500).end()
  }
  const id = await server.post('/it/a', 'private')
  await expect.poll(() => bodies.length).toBeGreaterThan(1)
  expect(bodies[0]).toEqual({
    type: 'wakes.waiting',
    timestamp: expect.any(String),
    data: { entityType: 'it' },
  })
  expect(linesOf(server, /webhook failed/)[0]).toMatchObject({ type: 'it', error: 'status 500' })

  await server.stop()
  endpoint.serve = worker.onEnter
  await server.start()
  expect((await server.outcome('/it/a', id)).result).toBe('done')
})

test('an endpoint that hangs is called again, and any copy of the app can answer', async () => {
  const config = { token: 'a-token', leaseMs: 1000 }
  const { server, endpoint, copy } = await startApp({ it: () => 'done' }, {}, config)
  const other = copy()
  endpoint.serve = async (request, response) => {
    if (endpoint.calls === 1) return
    // As a body parser in front of the route would.
    request.body = await json(request)
    await other.onEnter(request, response)
  }
  expect((await server.call('/it/a')).result).toBe('done')
  expect(linesOf(server, /webhook failed/)[0].error).toMatch(/no answer within 1000 ms/)
})

test('when the connections are full, the endpoint is called for another', async () => {
  const working = gate()
  let running = 0
  const it = () => (running++, working.pass())
  const { server } = await startApp({ it }, { concurrency: 1 })
  const calls = range(3).map((id) => server.call(`/it/${id}`))
  await expect.poll(() => running).toBe(3)
  working.open('done')
  expect((await Promise.all(calls)).map(({ result }) => result)).toEqual(['done', 'done', 'done'])
})

test('a call that is unsigned, altered, old or huge is refused, and opens nothing', async () => {
  const { server, worker, endpoint } = await startApp({ it: () => {} }, { webhookSecret })
  const prompt = JSON.stringify({ data: { entityType: 'it' } })
  async function call(body, { signed = body, at = new Date() } = {}) {
    const headers = {
      'webhook-id': 'a',
      'webhook-timestamp': String(Math.floor(at / 1000)),
      'webhook-signature': new Webhook(webhookSecret).sign('a', at, signed),
    }
    const request = new Request(endpoint.url, { method: 'POST', headers, body })
    return (await worker.handleRequest(request)).status
  }

  expect((await fetch(endpoint.url)).status).toBe(405)
  expect((await fetch(endpoint.url, { method: 'POST', body: prompt })).status).toBe(401)
  expect(await call(`${prompt} `, { signed: prompt })).toBe(401)
  expect(await call(prompt, { at: new Date(Date.now() - 3_600_000) })).toBe(401)
  expect(await call(' '.repeat(100_000))).toBe(413)
  expect(await call(prompt.replace('"it"', '"other"'))).toBe(404)
  expect(await workersOf(server)).toBe(0)
  expect(await call(prompt)).toBe(202)
})

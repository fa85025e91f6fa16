import { once } from 'node:events'
import { request } from 'node:http'
import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import WebSocket from 'ws'
import { PAGES_AHEAD, parseClientFrame } from '../../../protocol/api/live.js'
import { SendBuffer } from '../../../runtime/http/sockets/send-buffer.js'
import { count, range, startServer } from '../../support/runtimes.js'

const types = { counter: (ctx) => count(ctx) }
const STREAM = '/v1/entities/counter/a/stream'

async function connect(server, options = {}) {
  const socket = new WebSocket(`${server.url.replace('http', 'ws')}/v1/live`, options)
  const frames = []
  socket.on('message', (data) => frames.push(JSON.parse(data)))
  await once(socket, 'open')
  onTestFinished(() => socket.terminate())
  return { socket, frames, send: (frame) => socket.send(JSON.stringify(frame)) }
}

test('a reader that asks for no more is sent no more, and then misses nothing', async () => {
  const server = await startServer(types)
  await server.call('/counter/a')
  const { frames, send } = await connect(server)
  send({ op: 'follow', id: 1, path: STREAM })
  await expect.poll(() => frames.length).toBe(1)
  for (const number of range(30)) await server.ask('/counter/a', number)
  send({ op: 'get', id: 2, path: '/v1/shape?table=entities' })
  await expect.poll(() => frames.at(-1).id).toBe(2)
  const pages = () => frames.filter(({ id }) => id === 1)
  expect(pages()).toHaveLength(PAGES_AHEAD)

  send({ op: 'more', id: 1 })
  await expect
    .poll(() => pages().flatMap(({ events }) => events))
    .toEqual(await server.log('/counter/a'))
})

test('a socket that is not read holds a bounded amount in the server, whatever it asks for', async () => {
  const server = await startServer(types, { limits: { observerBytes: 100_000 } })
  for (const number of range(PAGES_AHEAD + 2))
    await server.call('/counter/a', `${number % 10}`.repeat(100_000))
  const { socket, frames, send } = await connect(server)
  const sending = WebSocket.prototype.send
  let most = 0
  WebSocket.prototype.send = function (...given) {
    sending.apply(this, given)
    most = Math.max(most, this.bufferedAmount)
  }
  onTestFinished(() => void (WebSocket.prototype.send = sending))

  socket.pause()
  for (const id of range(60)) send({ op: 'follow', id, path: STREAM })
  await expect.poll(() => most).toBeGreaterThan(10_000)
  for (const number of range(20)) await server.ask('/counter/a', number)
  socket.resume()

  await expect.poll(() => frames.length).toBe(60 * PAGES_AHEAD)
  expect(most).toBeLessThan(200_000)
})

test('a send buffer lets those who wait go when its socket closes', async () => {
  const closing = new AbortController()
  const buffer = new SendBuffer({ send() {}, closed: closing.signal }, 1)
  buffer.send('unsent')
  const room = buffer.room()
  closing.abort()
  await expect(room).resolves.toBeUndefined()
})

test('each read is allowed or refused by its own token', async () => {
  const server = await startServer(types, { token: 'secret' })
  await server.call('/counter/a')
  const { frames, send } = await connect(server)
  send({ op: 'follow', id: 1, path: STREAM })
  send({ op: 'follow', id: 2, path: STREAM, headers: { Authorization: 'Bearer secret' } })
  send({
    op: 'get',
    id: 3,
    path: `${STREAM}?live=sse`,
    headers: { Authorization: 'Bearer secret' },
  })

  await expect
    .poll(() => frames.toSorted((a, b) => a.id - b.id))
    .toMatchObject([{ status: 401 }, { upToDate: true }, { status: 400 }])
})

test('reads past the limit are refused by name, and a bad frame closes with the reason', async () => {
  const server = await startServer(types, { limits: { observations: 1 } })
  await server.call('/counter/a')
  const { socket, frames, send } = await connect(server)
  for (const id of [1, 2]) send({ op: 'follow', id, path: STREAM })
  await expect.poll(() => frames.find(({ id }) => id === 2)?.body).toMatch(/observations/)

  send({ op: 'dance', id: 3 })
  const [code, reason] = await once(socket, 'close')
  expect([code, String(reason)]).toEqual([1008, 'A frame needs "op": get, follow, more or close.'])
})

test('a page from elsewhere cannot open the socket, and plain HTTP is told what the route is', async () => {
  const server = await startServer(types)
  await expect(connect(server, { origin: 'https://elsewhere.example' })).rejects.toThrow(/403/)
  await expect(connect(server, { headers: { Host: 'elsewhere.example' } })).rejects.toThrow(/403/)
  expect((await server.http('GET', '/v1/live')).status).toBe(426)
})

test('a request that offers HTTP/2 is answered as any other, body and all', async () => {
  const server = await startServer(types)
  const headers = { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': '' }
  const url = `${server.url}/v1/entities/counter/a/messages?wait=20000`
  const sent = request(url, { method: 'POST', headers, agent: false }).end('{"spawn":true}')
  const [response] = await once(sent, 'response')
  expect(JSON.parse((await response.toArray()).join(''))).toMatchObject({ result: 1 })
})

test('any text is a frame or a refusal', () => {
  const frames = fc.record({
    op: fc.constantFrom('get', 'follow', 'more', 1),
    id: fc.jsonValue(),
    path: fc.jsonValue(),
    headers: fc.jsonValue(),
  })
  fc.assert(
    fc.property(
      fc.oneof(
        fc.string(),
        fc.json(),
        frames.map((frame) => JSON.stringify(frame)),
      ),
      (text) => {
        let outcome
        try {
          outcome = Number.isInteger(parseClientFrame(text).id)
        } catch (error) {
          outcome = error.code === 'INVALID_REQUEST'
        }
        expect(outcome).toBe(true)
      },
    ),
  )
})

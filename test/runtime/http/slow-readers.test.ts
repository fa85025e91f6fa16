import { once } from 'node:events'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createAgentsServer } from 'wakelog/server'
import WebSocket from 'ws'
import { Turns } from '../../../runtime/engine/read/turns.js'
import { Outbox, PIECE_BYTES } from '../../../runtime/http/outbox.js'
import { SendBuffer } from '../../../runtime/http/sockets/send-buffer.js'
import { scratchFolder } from '../../support/folders.js'
import { databaseOfProject } from '../../support/postgres.js'
import { range, recordingLogger, registryOf, startServer } from '../../support/runtimes.js'

const MESSAGES = 12
const limits = { observerBytes: 1000, recentBytes: 1000, cacheBytes: 1000 }
const text = (index) => `${index} 😀`.padEnd(400_000, 'xxxxxxxé')
const sameText = (a, b) => a === b

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

async function bytesHeld() {
  // Buffers are freed in the collection after the one that finds them.
  for (let left = 2; left > 0; left--) await new Promise(setImmediate).then(() => collect())
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** Its routes are called with no socket in between, whose buffers would take a stalled reader's share. */
async function startFilled() {
  const server = createAgentsServer({
    registry: registryOf({ it() {} }),
    port: false,
    dataDir: scratchFolder(),
    databaseUrl: databaseOfProject(),
    builtins: false,
    logger: recordingLogger(),
    limits,
  })
  await server.start()
  onTestFinished(() => server.stop())
  const call = (path, init?) => server.fetch(new Request(`http://localhost/v1/${path}`, init))
  const headers = { 'content-type': 'application/json' }
  const offsets = [(await call('stream/a', { method: 'PUT', headers })).headers]
  for (const index of range(MESSAGES)) {
    const body = JSON.stringify({ spawn: true, payload: text(index) })
    await call('entities/it/a/messages?wait=9000', { method: 'POST', body })
    offsets.push((await call('stream/a', { method: 'POST', body, headers })).headers)
  }
  return { call, offsets: offsets.map((each) => each.get('stream-next-offset')) }
}

test('readers that stop hold little between them, and miss nothing when they go on', async () => {
  const { call, offsets } = await startFilled()
  const paths = range(MESSAGES).flatMap((index) => {
    const [events, appends] = [
      `entities/it/a/stream?offset=${1 + 2 * index}`,
      `stream/a?offset=${offsets[index]}`,
    ]
    return [events, appends].flatMap((path) =>
      ['long-poll', 'sse'].map((live) => ({ index, path: `${path}&live=${live}` })),
    )
  })

  const before = await bytesHeld()
  const readers = []
  for (const { index, path } of paths) {
    const reader = (await call(path)).body.getReader()
    readers.push({ index, reader, first: (await reader.read()).value })
  }
  // They are owed 21 MB. Each has a piece in hand, and there are the caches.
  expect((await bytesHeld()) - before).toBeLessThan(paths.length * PIECE_BYTES + 6_000_000)

  for (const { index, reader, first } of readers) {
    const pieces = [first]
    const isWhole = () => pieces.at(-1).includes('event: control')
    for (let next; !isWhole() && !(next = await reader.read()).done;) pieces.push(next.value)
    await reader.cancel()
    const body = Buffer.concat(pieces).toString()
    const [item] = JSON.parse(/^data:(.*)$/m.exec(body)?.[1] ?? body)
    expect(sameText((item.value ?? item).payload, text(index))).toBe(true)
  }
})

test('sockets that stop are sent whole frames when they go on', async () => {
  const server = await startServer({ it() {} }, { limits })
  for (const index of range(12)) await server.call('/it/a', text(index))
  const sockets = await Promise.all(
    range(4).map(async () => {
      const socket = new WebSocket(`${server.url.replace('http', 'ws')}/v1/live`)
      onTestFinished(() => socket.terminate())
      const payloads = []
      socket.on('message', (data) => {
        for (const { value } of JSON.parse(data).events ?? [])
          if (value.payload) payloads.push(value.payload)
      })
      await once(socket, 'open')
      socket.pause()
      socket.send(JSON.stringify({ op: 'follow', id: 1, path: '/v1/entities/it/a/stream' }))
      return { socket, payloads }
    }),
  )
  for (const { socket, payloads } of sockets) {
    socket.resume()
    await expect.poll(() => payloads.length).toBe(12)
    expect(payloads.every((payload, index) => payload === text(index))).toBe(true)
  }
})

test('once all sockets together hold too much, each has room for one piece', () => {
  const all = { bytes: 0, most: 10 * PIECE_BYTES }
  for (let left = 20; left > 0; left--) {
    const stalled = { send() {}, closed: new AbortController().signal }
    const buffer = new SendBuffer(stalled, 8 * PIECE_BYTES, all)
    while (!buffer.isFull) buffer.send('x'.repeat(PIECE_BYTES))
  }
  expect(all.bytes).toBe((10 + 18) * PIECE_BYTES)
})

test('a reply that cannot be read again is dropped only if it has stalled and room is needed', async () => {
  const now = vi.spyOn(performance, 'now').mockReturnValue(0)
  onTestFinished(() => now.mockRestore())
  const outbox = new Outbox(limits)
  const hold = () => outbox.hold('a', 'x'.repeat(20 * PIECE_BYTES)).pieces
  const [stalled, moving] = [hold(), hold()]
  hold()
  await stalled.next()

  now.mockReturnValue(5000)
  await moving.next()
  hold()
  await expect(stalled.next()).rejects.toThrow(/stalled/)
  expect((await moving.next()).value).toHaveLength(PIECE_BYTES)
})

test("bulk work lets the event loop turn, and a workspace does not wait for another's backlog", async () => {
  const turns = new Turns(1)
  const order = []
  const run = (workspace) =>
    turns.run(
      workspace,
      () => order.push(workspace),
      () => 1_000_000,
    )
  const all = [...range(20).map(() => run('busy')), run('other')]
  setImmediate(() => order.push('turn'))
  await Promise.all(all)
  expect(order.slice(0, 4)).toEqual(['busy', 'turn', 'busy', 'other'])
})

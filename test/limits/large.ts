/** The limits that protect memory, against a server whose heap is smaller than what it is sent. */
import { once } from 'node:events'
import { request } from 'node:http'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { createAgentsClient } from 'wakelog'
import WebSocket from 'ws'
import { root } from '../support/folders.js'
import { startProcess } from '../support/processes.js'
import { range } from '../support/runtimes.js'

const MiB = 1024 * 1024
const HEAP_MIB = 192

async function startCapped(heapMiB, env = {}) {
  const server = await startProcess(join(root, 'test/limits/limits.config.ts'), {
    env: { ...env, NODE_OPTIONS: `--max-old-space-size=${heapMiB}` },
  })
  const client = createAgentsClient({ baseUrl: server.url, retryMs: 0 })
  const call = (url, payload?, options?) => client.ask(url, payload, { spawn: true, ...options })

  /** Sends pieces of a body until the server answers, and gives that answer. */
  function post(route, pieces) {
    const sending = request(`${server.url}/v1/entities/${route}`, { method: 'POST' })
    const rest = pieces[Symbol.iterator]()
    function pump() {
      for (let next; !(next = rest.next()).done;) if (!sending.write(next.value)) return
      sending.end()
    }
    sending.on('drain', pump)
    pump()
    return once(sending, 'response').then(async ([response]) => {
      const text = (await response.toArray()).join('')
      sending.on('error', () => {}).destroy()
      return text
    })
  }
  return { ...client, url: server.url, call, post }
}

/** A case gets its limit and a server, which must still be answering afterwards. */
const onServer =
  (run, { heapMiB = HEAP_MIB, prepare = async () => ({}) } = {}) =>
  async (limit, limits) => {
    const env = { ...(await prepare()), LIMITS: JSON.stringify(limits) }
    const server = await startCapped(heapMiB, env)
    await run(limit, server)
    expect((await server.call('/measure/after', 'abc')).result).toBe(5)
  }

const gibibyte = () => Array(1024).fill(Buffer.alloc(MiB, ' '))

async function paused(server, url) {
  await server.spawn(url, { initialMessage: 1 })
  await server.ask(url, 1)
  await server.pause(url)
  return async () => (await server.get(url)).queued
}

export const large = {
  messageBytes: onServer(
    async (limit, { call, post }) => {
      expect((await call('/measure/a', 'x'.repeat(limit - 2))).result).toBe(limit)
      await expect(call('/measure/a', 'é'.repeat(limit / 2))).rejects.toThrow('limits.messageBytes')
      expect(await post('measure/a/messages', gibibyte())).toContain('limits.messageBytes')
      // The smallest values take the most memory for their bytes, and need the larger heap.
      const crumbs = ['{"payload":[', '{},'.repeat(Math.floor(limit / 1.5)), '{}]}']
      expect(await post('measure/a/messages', crumbs)).toContain('limits.messageBytes')
    },
    { heapMiB: 512 },
  ),

  valueBytes: onServer(async (limit, { call }) => {
    expect((await call('/reply/a', limit - 2)).result).toHaveLength(limit - 2)
    for (const length of [limit - 1, 25 * limit]) {
      expect((await call('/reply/b', length)).error.message).toContain('limits.valueBytes')
    }
  }),

  jsonDepth: onServer(async (limit, { post }) => {
    const nest = (depth) => ['{"spawn":true,"payload":', '['.repeat(depth), ']'.repeat(depth), '}']
    const send = (depth) => post('measure/a/messages?wait=100000', nest(depth))
    expect(JSON.parse(await send(limit)).result).toBe(2 * limit)
    for (const depth of [limit + 1, 500_000])
      expect(await send(depth)).toContain('limits.jsonDepth')
  }),

  mailbox: onServer(async (limit, server) => {
    const [url, count] = ['/measure/full', limit / 20]
    const queued = await paused(server, url)
    for (const index of range(20))
      await server.call('/flood/a', { url, count: count - (index ? 0 : 1) })
    await server.send(url, 'the last')
    await expect(server.send(url, 'one more')).rejects.toThrow('limits.mailbox ')

    await server.call('/flood/b', { url, count })
    const { errors } = await server.state('/flood/b', ['errors'])
    expect(errors.filter(({ error_code }) => error_code === 'MAILBOX_FULL')).toHaveLength(count)
    expect(await queued()).toBe(limit)
  }),

  mailboxBytes: onServer(async (limit, server) => {
    const [url, length] = ['/measure/full', 4 * MiB - 2]
    const queued = await paused(server, url)
    for (let bytes = 0; bytes < 1.25 * limit; bytes += 4 * MiB) {
      await server.call('/flood/a', { url, count: 1, length })
    }
    expect(await queued()).toBe(limit / (4 * MiB))
    await expect(server.send(url, 'one more')).rejects.toThrow('limits.mailboxBytes')
  }),

  fileBytes: onServer(async (limit, { upload, download, post }) => {
    const { file } = await upload('/measure/a', new Uint8Array(limit))
    expect((await download(file)).size).toBe(limit)
    for (const pieces of [[Buffer.alloc(limit + 1)], gibibyte()]) {
      expect(await post('measure/a/files', pieces)).toContain('limits.fileBytes')
    }
  }),

  subjectFileBytes: onServer(async (limit, { spawn, upload }) => {
    await spawn('/measure/a', { owner: { subject: 'ann' } })
    const bytes = new Uint8Array(Math.min(limit / 4, 16 * MiB))
    for (let used = 0; used < limit; used += bytes.length) await upload('/measure/a', bytes)
    await expect(upload('/measure/a', bytes)).rejects.toThrow('limits.subjectFileBytes')
    await upload('/measure/unowned', bytes)
  }),

  cacheBytes: onServer(async (limit, { call }) => {
    for (const id of range((4 * limit) / (2 * MiB))) await call(`/hoard/${id}`, 2 * MiB)
    expect((await call('/hoard/0')).result).toBe(2 * MiB)
  }),

  recentBytes: onServer(async (limit, { call }) => {
    const fitting = limit / MiB - 1
    const seen = []
    while (seen.length < 5 * fitting) seen.push((await call('/count/a', 'x'.repeat(MiB))).result)
    expect(seen[fitting - 1]).toBe(fitting)
    expect(Math.max(...seen)).toBe(fitting + 1)
  }),

  observerBytes: onServer(async (limit, { url, call }) => {
    const stream = `${url}/v1/entities/measure/a/stream?offset=-1`
    const send = () => call('/measure/a', 'x'.repeat(limit / 4 - 2000))
    for (let sent = 0; sent < 4; sent++) await send()
    expect((await fetch(stream)).headers.has('stream-up-to-date')).toBe(true)

    for (let sent = 0; sent < 100; sent++) await send()
    expect((await (await fetch(stream)).text()).length).toBeLessThan(1.3 * limit)
    // Observers that read nothing are owed three times the heap between them.
    const stalled = range(24).map(() =>
      request(`${stream}&live=sse`)
        .on('error', () => {})
        .end(),
    )
    onTestFinished(() => stalled.forEach((each) => each.destroy()))
    await Promise.all(stalled.map((each) => once(each, 'response')))
    for (let sent = 0; sent < 20; sent++) await send()
  }),

  observations: onServer(async (limit, { url, call }) => {
    await call('/measure/a')
    const socket = new WebSocket(`${url.replace('http', 'ws')}/v1/live`)
    onTestFinished(() => socket.terminate())
    const counts = { pages: 0, refusals: 0 }
    socket.on('message', (data) => {
      const { events, body } = JSON.parse(data)
      if (events) counts.pages++
      if (body?.includes('limits.observations')) counts.refusals++
    })
    await once(socket, 'open')

    const path = '/v1/entities/measure/a/stream?offset=-1'
    for (const id of range(3 * limit)) socket.send(JSON.stringify({ op: 'follow', id, path }))
    await expect
      .poll(() => counts, { timeout: 100_000 })
      .toEqual({ pages: limit, refusals: 2 * limit })
  }),
}

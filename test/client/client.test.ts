import { expect, onTestFinished, test } from 'vitest'
import { createAgentsClient, entity } from 'wakelog/client'
import { count, never, range, startServer } from '../support/runtimes.js'

const types = {
  counter: (ctx) => count(ctx),
  transfer: (ctx) => (count(ctx, 'from', -1), count(ctx, 'to')),
  stuck: never,
}

async function observe(client, url) {
  const view = await client.observe(entity(url))
  onTestFinished(() => view.close())
  return view
}

test('an observation starts up to date, and its listeners see whole commits', async () => {
  const server = await startServer(types)
  await server.call('/transfer/a')
  const { rows, outcomes } = (await observe(server, '/transfer/a')).collections
  expect(rows.toArray).toEqual([
    { key: 'from', value: -1 },
    { key: 'to', value: 1 },
  ])

  const sums = new Set()
  rows.subscribeChanges(() =>
    sums.add(rows.get('from').value + 2 * rows.get('to').value - outcomes.size),
  )
  await Promise.all(range(50).map(() => server.send('/transfer/a')))
  await expect.poll(() => rows.get('to').value).toBe(51)
  expect([...sums]).toEqual([0])
})

test('a collection can be watched before it has a row', async () => {
  const server = await startServer(types)
  await server.spawn('/counter/a')
  const changes = []
  ;(await observe(server, '/counter/a')).collections.rows.subscribeChanges((batch) =>
    changes.push(...batch),
  )
  await server.ask('/counter/a')

  await expect
    .poll(() => changes)
    .toEqual([{ type: 'insert', key: 'n', value: { key: 'n', value: 1 } }])
})

test('an observer that is dropped twice in a row gets exactly what it missed', async () => {
  const server = await startServer(types)
  await server.call('/counter/a')
  const view = await observe(server, '/counter/a')
  const seen = []
  view.subscribe((events) => seen.push(...events))
  const before = (await server.log('/counter/a')).length

  await server.stop()
  await expect.poll(() => view.status).toBe('reconnecting')
  await server.start()
  await expect.poll(() => view.status).toBe('live')
  await server.restart()
  for (const number of range(5)) await server.ask('/counter/a', number)
  await expect.poll(() => seen).toEqual((await server.log('/counter/a')).slice(before))
})

test('an observation of an entity that is purged fails, and says why', async () => {
  const server = await startServer(types)
  await server.call('/counter/a')
  const view = await observe(server, '/counter/a')
  await server.kill('/counter/a', { purge: true })

  await expect.poll(() => view.status).toBe('failed')
  expect(view.error).toMatchObject({ code: 'ENTITY_NOT_FOUND' })
})

test('a send whose reply is lost is sent again, and stored once', async () => {
  const server = await startServer(types)
  let attempts = 0
  const lossy = async (url, init) => {
    const response = await fetch(url, init)
    return ++attempts < 3 ? Promise.reject(new TypeError('fetch failed')) : response
  }
  const client = createAgentsClient({ baseUrl: server.url, fetch: lossy })

  expect((await client.ask('/counter/a', 1, { spawn: true })).result).toBe(1)
  expect([attempts, (await server.rows('/counter/a', 'inbox')).length]).toEqual([3, 1])
})

test('ask gives the outcome as it stands when its time is up, and can be aborted', async () => {
  const server = await startServer(types, { limits: { shutdownMs: 0 } })
  expect((await server.call('/stuck/a', 1, { timeout: 1 })).status).toMatch(/queued|running/)
  await expect(
    server.call('/stuck/a', 2, { signal: AbortSignal.timeout(1) }),
  ).rejects.toMatchObject({ name: 'TimeoutError' })
})

test('a payload that JSON would change is refused before it is sent', async () => {
  const server = await startServer(types)
  await expect(server.call('/counter/a', { amount: NaN })).rejects.toThrow(/NaN at payload.amount/)
  await expect(server.call('/counter/a', new Map([[1, 2]]))).rejects.toThrow(/Map/)
})

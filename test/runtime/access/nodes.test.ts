// @module-tag system
import { stream as read } from '@durable-streams/client'
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { startNodes } from '../../support/clusters.js'
import { range } from '../../support/runtimes.js'

test('a token made on one node holds on another, until the first revokes it', async () => {
  const [first, second] = await startNodes(2, {}, { token: 'sesame' })
  const made = await Promise.all(
    [first, second].map((node) => node.createToken({ scopes: ['read'] })),
  )
  const holder = createAgentsClient({ baseUrl: second.url, token: made[0].token })
  expect([await holder.types(), (await first.tokens()).length]).toEqual([[], 2])

  await first.revokeToken(made[0].id)
  await expect(holder.types()).rejects.toMatchObject({ code: 'UNAUTHORIZED' })
})

test('a general stream is one stream, whichever nodes create, write and read it', async () => {
  const nodes = await startNodes(2, {})
  const path = '/v1/stream/orders'
  const onBoth = async (method, body?, headers = {}) => {
    const all = { 'content-type': 'application/json', ...headers }
    const responses = await Promise.all(nodes.map((node) => node.http(method, path, body, all)))
    return responses.map(({ status }) => status).sort()
  }
  expect(await onBoth('PUT')).toEqual([200, 201])

  const seen = nodes.map(() => [])
  const readers = await Promise.all(nodes.map(({ url }) => read({ url: url + path, live: 'sse' })))
  readers.forEach((reader, at) => reader.subscribeJson(({ items }) => void seen[at].push(...items)))
  for (const seq of range(10)) {
    const producer = { 'producer-id': 'till', 'producer-epoch': 0, 'producer-seq': seq }
    expect(await onBoth('POST', `${seq}`, producer)).toEqual([200, 204])
  }

  await expect.poll(() => seen).toEqual([range(10), range(10)])
  await nodes[0].http('POST', path, undefined, { 'stream-closed': 'true' })
  await Promise.all(readers.map(({ closed }) => closed))
})

import { DurableStream, stream } from '@durable-streams/client'
import { createStateSchema, MaterializedState } from '@durable-streams/state'
import { createStreamDB } from '@durable-streams/state/db'
import { expect, onTestFinished, test } from 'vitest'
import { z } from 'zod'
import { count, range, startServer } from '../../support/runtimes.js'

const types = {
  counter: (ctx) => count(ctx),
  bulk: (ctx) => range(50).forEach((key) => count(ctx, key)),
}
const path = '/v1/entities/counter/a/stream'

test('a read gives State Protocol events and the offset to go on from', async () => {
  const { http, call } = await startServer(types)
  await call('/counter/a')
  const first = await http('GET', `${path}?offset=-1`)
  expect(first.headers.get('stream-up-to-date')).toBe('true')
  expect(first.body[2]).toEqual({
    type: 'state:rows',
    key: 'n',
    value: { key: 'n', value: 1 },
    headers: { operation: 'insert', timestamp: expect.any(String), offset: expect.any(String) },
  })

  const next = `${path}?offset=${first.headers.get('stream-next-offset')}`
  expect((await http('GET', next)).body).toEqual([])
  const polling = http('GET', `${next}&live=long-poll`)
  await call('/counter/a', 'second')
  expect((await polling).body[0].value.payload).toBe('second')
})

test('a page holds whole commits, however small the limit', async () => {
  const { call, events } = await startServer(types, { limits: { observerBytes: 10 } })
  for (const number of range(3)) await call('/bulk/a', number)

  const sizes = []
  for await (const batch of events('/bulk/a', { follow: false }))
    sizes.push(batch.events.filter(({ type }) => type === 'state:rows').length)
  expect(sizes).toEqual([50, 50, 50])
})

test('an offset that is malformed, past the end or of a purged entity is refused', async () => {
  const { http, call, kill } = await startServer(types)
  await call('/counter/a')
  const old = (await http('GET', path)).headers.get('stream-next-offset')
  await kill('/counter/a', { purge: true })
  await call('/counter/a')

  const statuses = ['abc', '999', old].map(
    async (offset) => (await http('GET', `${path}?offset=${offset}`)).status,
  )
  expect(await Promise.all(statuses)).toEqual([400, 400, 410])
})

test.each(['long-poll', 'sse'])(
  'the stock Durable Streams client follows an entity by %s',
  async (live) => {
    const { url, call, log } = await startServer(types)
    await call('/counter/a')
    const seen = []
    const response = await stream({ url: url + path, offset: '-1', live })
    response.subscribeJson(({ items }) => void seen.push(...items))

    for (const number of range(3)) await call('/counter/a', number)
    await expect.poll(() => seen).toEqual(await log('/counter/a'))
    response.cancel()
  },
)

const rows = {
  schema: z.object({ key: z.string() }).loose(),
  type: 'state:rows',
  primaryKey: 'key',
}

/** Puts a row in its own state and in shared state, or with no fields takes it out of both. */
function editor(ctx, { key, fields }) {
  for (const collection of [ctx.state.rows, ctx.mkdb('board', { rows: {} }).rows]) {
    if (fields) collection.upsert({ key, ...fields })
    else collection.delete(key)
  }
}

const editedPaths = ['/v1/entities/editor/a/stream', '/v1/shared/board/stream']

test.each(
  editedPaths.flatMap((path) => [
    [path, 'long-poll'],
    [path, 'sse'],
  ]),
)('TanStack DB follows %s by %s, with a token', async (path, live) => {
  const { url, call } = await startServer({ editor }, { token: 'sesame' })
  await call('/editor/a', { key: 'a', fields: { n: 1 } })
  await call('/editor/a', { key: 'b', fields: { n: 2 } })

  const streamOptions = { url: url + path, headers: { authorization: 'Bearer sesame' } }
  const db = createStreamDB({ streamOptions, live, state: createStateSchema({ rows }) })
  onTestFinished(() => db.close())
  await db.preload()
  const seen = () => db.collections.rows.toArray.map(({ key, n }) => `${key}=${n}`)
  expect(seen()).toEqual(['a=1', 'b=2'])

  await call('/editor/a', { key: 'a' })
  await call('/editor/a', { key: 'b', fields: { n: 3 } })
  await expect.poll(seen).toEqual(['b=3'])
})

test.each(editedPaths)('the stock client reads %s into the state that we give', async (path) => {
  const { url, call, http } = await startServer({ editor })
  for (const edit of [{ key: 'a', fields: { n: 1 } }, { key: 'b', fields: { n: 2 } }, { key: 'a' }])
    await call('/editor/a', edit)

  const handle = await DurableStream.connect({ url: url + path })
  const state = new MaterializedState()
  state.applyBatch(await (await handle.stream({ live: false })).json())
  const ours = (await http('GET', path.replace(/stream$/, 'state'))).body.rows
  expect([[...state.getType('state:rows').values()], ours]).toEqual(
    Array(2).fill([{ key: 'b', n: 2 }]),
  )
  await expect(handle.append('{}')).rejects.toMatchObject({ status: 405 })
})

import { expect, test } from 'vitest'
import { db } from 'wakelog'
import { z } from 'zod'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { range, startRuntime, startServer } from '../../support/runtimes.js'
import { publicType, refusalOf, SPAWN, startApp } from './end-users/support.js'

const schema = {
  items: {
    primaryKey: 'sku',
    type: 'item',
    schema: z.object({ sku: z.string(), left: z.number().default(0) }),
  },
  notes: { schema: { type: 'object', properties: { text: { type: 'string' } } } },
}
const stock = db('stock', schema)

const item = (operation, sku, left?) => ({ collection: 'items', operation, value: { sku, left } })
const note = (operation, key) => ({ collection: 'notes', operation, value: { key } })
const drop = (key) => ({ collection: 'items', operation: 'delete', key })

test('writes are made in order, as a handler makes them, and wake a subscriber once', async () => {
  const wakes = []
  const watcher = {
    async handler(ctx, wake) {
      const { items } = await ctx.observe(stock, { wake: { on: 'change', collections: ['items'] } })
      if (wake.type === 'wake')
        wakes.push([wake.payload.changes.map(({ kind }) => kind), items.toArray])
    },
  }
  const runtime = startRuntime({ watcher })
  await runtime.call('/watcher/a')
  const writes = [item('insert', 'tea', 1), item('upsert', 'tea', 2), item('upsert', 'jam')]
  expect(
    await runtime.writeShared(stock, [...writes, item('insert', 'pie'), drop('pie'), drop('none')]),
  ).toEqual({ id: 'stock', applied: true })
  await runtime.settle()

  const rows = [
    { sku: 'tea', left: 2 },
    { sku: 'jam', left: 0 },
  ]
  expect(wakes).toEqual([[['insert', 'update', 'insert', 'insert', 'delete'], rows]])
  expect(await runtime.sharedState('stock')).toEqual({ items: rows })
})

test('a write that is refused leaves all the others unmade, and its key unused', async () => {
  const runtime = startRuntime({}, { limits: { stateBytes: 1000 } })
  await runtime.writeShared(stock, [item('insert', 'tea')])
  const attempt = (write) =>
    runtime.writeShared(stock, [note('insert', 'a'), write], { idempotencyKey: 'once' })

  await expect(attempt(item('insert', 'tea'))).rejects.toMatchObject({ code: 'DUPLICATE_KEY' })
  await expect(attempt(item('upsert', 'jam', 'many'))).rejects.toThrow(/A row of "items".*left/)
  await expect(attempt(item('upsert', 'x'.repeat(2000)))).rejects.toThrow('limits.stateBytes')
  await expect(attempt({ ...drop('a'), collection: 'itmes' })).rejects.toThrow('items, notes')
  await expect(attempt({ ...note('upsert'), value: { key: 'b', text: 1 } })).rejects.toThrow(
    /A row of "notes".*text/,
  )
  await expect(attempt(note('upsert', null))).rejects.toThrow('"key" field')
  expect(Object.keys(await runtime.sharedState('stock'))).toEqual(['items'])
  expect((await attempt(item('upsert', 'jam'))).applied).toBe(true)
})

test('a key is applied once, across a restart, until retention drops its history', async () => {
  const runtime = startRuntime({})
  await runtime.mkdb('stock', { retain: '1d' })
  const set = async (left, idempotencyKey) =>
    (await runtime.writeShared(stock, [item('upsert', 'tea', left)], { idempotencyKey })).applied

  expect((await Promise.all(range(3).map(() => set(1, 'ä 1')))).sort()).toEqual([
    false,
    false,
    true,
  ])
  await set(2, 'b')
  await runtime.restart()
  expect(await set(1, 'ä 1')).toBe(false)
  expect((await runtime.sharedState('stock')).items).toEqual([{ sku: 'tea', left: 2 }])
  await runtime.advance('3d')
  expect([await set(3, 'ä 1'), await set(3, 'b')]).toEqual([true, true])
})

test('over HTTP a collection keeps its event type, and a bad write is named', async () => {
  const server = await startServer({
    reader: async (ctx) => (await ctx.observe(stock)).items.toArray,
  })
  await server.writeShared(stock, [item('insert', 'tea')])
  const post = async (writes, headers?) =>
    (await server.http('POST', '/v1/shared/stock/rows', { writes }, headers)).body

  const jam = [{ ...item('insert', 'jam', 3), key: 'jam' }, drop('tea')]
  for (const applied of [true, false])
    expect(await post(jam, { 'idempotency-key': 'k' })).toEqual({ id: 'stock', applied })
  expect((await server.call('/reader/a')).result).toEqual([{ sku: 'jam', left: 3 }])

  for (const [write, fault] of [
    [item('insert', 'pie'), 'writes.1 needs a string or a number as its "key"'],
    [{ ...drop('a'), operation: 'upsert' }, 'writes.1 needs an object as its "value"'],
    [{ ...drop('a'), operation: 'update' }, 'writes.1.operation'],
    [{ ...drop('a'), row: {} }, 'row'],
    [{ ...drop('a'), collection: '' }, 'writes.1.collection'],
    [{ ...drop('a'), type: timelineTypes.inbox }, 'built in'],
  ])
    expect((await post([drop('jam'), write])).error.message).toContain(fault)
  expect((await server.sharedState('stock')).items).toHaveLength(1)
})

test("with an owner it is that subject's personal state, which goes with them", async () => {
  const chat = publicType(
    (ctx) => ctx.mkdb(`of-${ctx.owner.subject}`, schema, { personal: true }).notes.toArray,
  )
  const app = await startApp({ chat })
  const write = (client, id, owner?) =>
    refusalOf(client.writeShared(db(id, schema), [note('upsert', 'vip')], { owner }))
  const ann = await app.signIn('ann')

  expect(await write(app, 'of-ann', 'ann')).toBe('allowed')
  expect((await ann.ask('/chat/a', null, SPAWN)).result).toEqual([{ key: 'vip' }])
  expect(await write(app, 'of-ann', 'bob')).toBe('FORBIDDEN')
  expect(await write(ann, 'of-ann', 'ann')).toBe('FORBIDDEN')
  await app.erase('ann')
  expect(await refusalOf(app.sharedState('of-ann'))).toBe('SHARED_STATE_NOT_FOUND')
})

import { Type } from '@sinclair/typebox'
import { describe, expect, test } from 'vitest'
import { createEntityRegistry } from 'wakelog'
import { z } from 'zod'
import { count, onMessage, recordingLogger, startRuntime } from '../../support/runtimes.js'

const outcomeOf = (handle, definition?) =>
  startRuntime({ it: onMessage(handle, definition) }).call('/it/a')

test('reads see own writes, and the log gets each change', async () => {
  const runtime = startRuntime({
    it({ state: { rows } }) {
      rows.insert({ key: 'a', n: 1 })
      rows.upsert({ key: 'b', n: 2 })
      rows.update('a', (draft) => draft.n++)
      rows.delete('b')
      rows.delete('never there')
      return [rows.toArray, rows.size, rows.has('b')]
    },
  })
  expect((await runtime.call('/it/a')).result).toEqual([[{ key: 'a', n: 2 }], 1, false])

  const changes = (await runtime.log('/it/a')).filter(({ type }) => type === 'state:rows')
  expect(changes.map(({ key, headers }) => `${headers.operation} ${key}`)).toEqual([
    'insert a',
    'insert b',
    'update a',
    'delete b',
  ])
})

test('changing what was read, written or received changes nothing that is stored', async () => {
  const runtime = startRuntime({
    it(ctx, payload) {
      const row = { key: 'a', list: [1] }
      if (ctx.firstWake) ctx.state.rows.insert(row)
      row.list.push(2)
      ctx.state.rows.get('a').list.push(3)
      ctx.state.rows.toArray[0].list.push(4)
      payload.list.push(5)
      return [ctx.state.rows.get('a').list, ctx.db.collections.inbox.toArray[0].payload.list]
    },
  })
  await runtime.call('/it/a', { list: [] })
  expect((await runtime.call('/it/a', { list: [] })).result).toEqual([[1], []])
})

test.each([
  [
    'a duplicate insert',
    (rows) => [1, 2].map(() => rows.insert({ key: 'a' })),
    /already has a row "a"/,
  ],
  ['an update of a missing row', (rows) => rows.update('a', () => {}), /has no row "a"/],
  ['a row with no key', (rows) => rows.insert({ id: 'a' }), /"key" field/],
  [
    'a change of key',
    (rows) => (rows.insert({ key: 'a' }), rows.update('a', (row) => (row.key = 'b'))),
    /cannot change the key/,
  ],
  [
    'a value that JSON would lose',
    (rows) => rows.insert({ key: 'a', at: { n: NaN } }),
    /NaN at at\.n/,
  ],
])('%s fails the wake by name', async (_, write, message) => {
  expect((await outcomeOf((ctx) => write(ctx.state.rows))).error.message).toMatch(message)
})

test('actions, the long form, a primary key and an event type of its own reach the same rows', async () => {
  const definition = {
    state: { items: { type: 'item', primaryKey: 'id' } },
    actions: ({ items }) => ({ add: (id) => items.insert({ id, n: 0 }) }),
  }
  const handle = ({ actions, db }) => {
    actions.add(1)
    db.actions.items_insert({ row: { id: 2, n: 0 } })
    db.actions.items_update({ key: 1, updater: (draft) => draft.n++ })
    db.actions.items_delete({ key: 2 })
    return db.collections.items.toArray
  }
  const runtime = startRuntime({ it: onMessage(handle, definition) })

  expect((await runtime.call('/it/a')).result).toEqual([{ id: 1, n: 1 }])
  expect(await runtime.rows('/it/a', 'items')).toEqual([{ id: 1, n: 1 }])
  expect(await runtime.log('/it/a')).toContainEqual(
    expect.objectContaining({ type: 'item', key: '1' }),
  )
})

describe.each([
  ['TypeBox', Type.Object({ n: Type.Number() })],
  ['JSON Schema', { type: 'object', properties: { n: { type: 'number' } }, required: ['n'] }],
  ['zod', z.looseObject({ n: z.number() })],
])('a %s schema', (_, schema) => {
  const refusal = {
    code: 'SCHEMA_VALIDATION_FAILED',
    message: expect.stringMatching(/: n: .*number/),
  }

  test('refuses arguments and payloads before anything is stored', async () => {
    const runtime = startRuntime({
      it: onMessage((ctx, { n }) => ctx.args.n + n, {
        creationSchema: schema,
        inboxSchemas: { add: schema },
      }),
    })
    await expect(runtime.spawn('/it/a', { args: { n: 'x' } })).rejects.toMatchObject(refusal)
    await expect(
      runtime.spawn('/it/a', { args: { n: 1 }, initialMessage: { n: 'x' } }),
    ).rejects.toMatchObject(refusal)
    await runtime.spawn('/it/a', { args: { n: 1 } })
    await expect(runtime.send('/it/a', { n: 'x' })).rejects.toMatchObject(refusal)
    await expect(runtime.send('/it/a', { n: 2 }, { type: 'ad' })).rejects.toThrow(
      /Did you mean "add"/,
    )

    expect((await runtime.ask('/it/a', { n: 2 })).result).toBe(3)
    expect(await runtime.rows('/it/a', 'inbox')).toHaveLength(1)
  })

  test('refuses rows and replies', async () => {
    const row = await outcomeOf((ctx) => ctx.state.rows.insert({ key: 'a', n: 'x' }), {
      state: { rows: { schema } },
    })
    const reply = await outcomeOf(() => ({ n: 'x' }), { outputSchemas: { message: schema } })
    expect([row.error, reply.error]).toEqual([refusal, refusal])
  })
})

test("a Standard Schema's defaults and asynchronous checks apply", async () => {
  const schema = z
    .object({ n: z.number().default(7) })
    .refine(async ({ n }) => n > 0, 'must be positive')
  const runtime = startRuntime({
    it: onMessage((ctx, payload) => [ctx.args, payload], {
      creationSchema: schema,
      inboxSchemas: { message: schema },
    }),
  })

  expect((await runtime.call('/it/a', {})).result).toEqual([{ n: 7 }, { n: 7 }])
  await expect(runtime.send('/it/a', { n: -1 })).rejects.toThrow(/must be positive/)
})

test('a wake says what it is, and firstWake holds until work has been committed', async () => {
  const seen = []
  const handler = (ctx, { type, source, summary, payload }) => {
    seen.push([type, source, summary, payload, ctx.firstWake, ctx.events[0].type])
    if (type === 'entity_created') throw new Error('Not yet')
  }
  const runtime = startRuntime({ it: { handler } })
  await runtime.spawn('/it/a')
  await runtime.ask('/it/a', 1, { from: 'ada', type: 'note' })
  await runtime.ask('/it/a')

  expect(seen).toEqual([
    ['entity_created', '/it/a', undefined, undefined, true, 'entity_created'],
    ['message_received', 'ada', 'note', 1, true, 'message_received'],
    ['message_received', 'user', 'message', null, false, 'message_received'],
  ])
})

test('tags are read, set, removed and found', async () => {
  const runtime = startRuntime({
    it: (ctx) => (ctx.setTag('b', '2'), ctx.removeTag('a'), ctx.tags),
  })
  await runtime.spawn('/it/a', { tags: { a: '1', c: '3' } })

  expect((await runtime.ask('/it/a')).result).toEqual({ c: '3', b: '2' })
  expect((await runtime.list({ tags: { b: '2', c: '3' } })).entities).toHaveLength(1)
  expect((await runtime.list({ tags: { a: '1' } })).entities).toEqual([])
})

test('secrets reach the handler and nothing else', async () => {
  const runtime = startRuntime({ it: (ctx) => ctx.secrets.key.length })
  const spawned = await runtime.spawn('/it/a', { secrets: { key: 'hunter2' } })
  await runtime.restart()

  expect((await runtime.ask('/it/a')).result).toBe(7)
  expect(JSON.stringify([spawned, await runtime.list(), await runtime.log('/it/a')])).not.toContain(
    'hunter2',
  )
})

test('a write after the handler has ended is reported and ignored', async () => {
  const logger = recordingLogger()
  let late
  const runtime = startRuntime({ it: (ctx) => void (late ??= ctx) }, { logger })
  await runtime.call('/it/a')
  count(late)
  await runtime.call('/it/a')

  expect(await runtime.rows('/it/a')).toEqual([])
  expect(logger.lines).toMatchObject([
    { entity: '/it/a', message: expect.stringContaining('await missing') },
  ])
})

test.each([
  ['a/b', {}, /a name is/],
  ['it', { handler: undefined }, /handler function/],
  ['it', { stat: {} }, /Did you mean "state"/],
  ['it', { state: { runs: {} } }, /built-in collection/],
  ['it', { state: { rows: Type.Object({}) } }, /Write \{\} or \{ schema \}/],
  ['it', { state: { a: { type: 'x' }, b: { type: 'x' } } }, /same event type/],
  ['it', { inboxSchemas: z.object({}) }, /for each message type/],
  ['it', { retry: { maxAttempts: 0 } }, /maxAttempts is 0/],
  ['it', { retry: { maxAttempts: 2, backoff: 'soon' } }, /"soon", which is not a duration/],
  ['taken', {}, /defined twice/],
])('a bad definition is refused where it is written (%#)', (name, fields, message) => {
  const registry = createEntityRegistry().define('taken', { handler() {} })
  expect(() => registry.define(name, { handler() {}, ...fields })).toThrow(message)
})

test("a copy of ctx has every member, the agent's included", async () => {
  const runtime = startRuntime({
    it(ctx) {
      const { insertContext, listContext, setTag, electricTools, args } = { ...ctx }
      insertContext('a', { name: 'note', content: 'Kept' })
      setTag('b', 'c')
      return [listContext()[0].content, ctx.tags, args, electricTools[0].name]
    },
  })
  const { result } = await runtime.call('/it/a')
  expect(result).toEqual(['Kept', { b: 'c' }, {}, 'list_schedules'])
})

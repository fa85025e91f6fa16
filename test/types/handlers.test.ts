/** Entities as users write them. The compiler checks this file too, and it has no casts. */
import { Type } from '@sinclair/typebox'
import { expect, expectTypeOf, onTestFinished, test } from 'vitest'
import {
  createEntityRegistry,
  cron,
  db,
  entities,
  entity,
  stream,
  type EntityRegistry,
  type WakePayload,
} from 'wakelog'
import { createTestRuntime } from 'wakelog/testing'
import { z } from 'zod'

const NOW = '2027-01-01T00:00:00.000Z'

function start<Types>(registry: EntityRegistry<Types>) {
  const runtime = createTestRuntime(registry, { now: NOW })
  onTestFinished(() => runtime.stop())
  return runtime
}

test('each field of a definition, and each way to reach state', async () => {
  const registry = createEntityRegistry().define('shop', {
    description: 'Sells.',
    state: {
      items: {
        schema: z.object({ sku: z.string(), cents: z.number().default(1) }),
        type: 'item',
        primaryKey: 'sku',
      },
    },
    creationSchema: Type.Object({ currency: Type.String() }),
    inboxSchemas: { stock: { type: 'string' } },
    outputSchemas: { stock: z.string() },
    actions: ({ items }) => ({ add: (sku: string) => items.insert({ sku }) }),
    retry: { maxAttempts: 2, backoff: '1s' },
    concurrency: 1,
    version: 2,
    migrate: (ctx, from) => ctx.setTag('from', String(from)),
    retain: '30d',
    handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      ctx.actions.add(wake.payload)
      ctx.state.items.update(wake.payload, (draft) => (draft.cents += 1))
      ctx.state.items.upsert({ sku: 'b' })
      ctx.state.items.delete('b')
      ctx.db.actions.items_insert({ row: { sku: 'c' } })
      ctx.db.actions.items_update({ key: wake.payload, updater: (draft) => (draft.cents *= 10) })
      ctx.db.actions.items_delete({ key: 'c' })
      return `${ctx.db.collections.items.get(wake.payload)?.cents} ${ctx.args.currency}`
    },
  })
  expect(registry.get('shop')).toMatchObject({ name: 'shop', definition: { version: 2 } })
  expect(registry.list()).toHaveLength(1)

  const runtime = start(registry)
  await runtime.spawn('/shop/a', { args: { currency: 'EUR' } })
  expect((await runtime.ask('/shop/a', 'a', { type: 'stock' })).result).toBe('20 EUR')
  const view = await runtime.observe(entity('/shop/a'))
  view.close()
  expect(view.collections.items.toArray).toEqual([{ sku: 'a', cents: 20 }])
  expect(await runtime.type('shop')).toMatchObject({
    description: 'Sells.',
    state: { items: { type: 'item', primaryKey: 'sku' } },
  })
})

test('what ctx and wake say, and the rows that tags, context and a stop leave', async () => {
  const runtime = start(
    createEntityRegistry().define('probe', {
      async handler(ctx, wake) {
        if (wake.type === 'entity_created') {
          ctx.setTag('kept', ctx.secrets.key?.length === 4 ? 'yes' : 'no')
          ctx.removeTag('given')
          ctx.insertContext('a', { name: 'note', content: 'A', attrs: { rank: 1 } })
          ctx.insertContext('b', { name: 'note', content: 'B' })
          ctx.removeContext('b')
          return ctx.sleep()
        }
        const { events } = await ctx.history()
        ctx.stop('Done.')
        const { entityUrl, entityType, args, tags, firstWake } = ctx
        return {
          wake,
          ctx: { entityUrl, entityType, args, tags, firstWake, aborted: ctx.signal.aborted },
          causes: ctx.events.map(({ type }) => type),
          context: [ctx.getContext('a')?.attrs, ctx.listContext().length],
          oldest: events[0]?.type,
        }
      },
    }),
  )
  await runtime.spawn('/probe/a', { args: { a: 1 }, tags: { given: '' }, secrets: { key: 'hush' } })
  const { result } = await runtime.ask('/probe/a', 7, { type: 'poke', from: 'ann' })
  expect(result).toEqual({
    wake: {
      type: 'message_received',
      source: 'ann',
      payload: 7,
      summary: 'poke',
      fromOffset: expect.any(Number),
      toOffset: expect.any(Number),
      eventCount: 1,
    },
    ctx: {
      entityUrl: '/probe/a',
      entityType: 'probe',
      args: { a: 1 },
      tags: { kept: 'yes' },
      firstWake: false,
      aborted: false,
    },
    causes: ['message_received'],
    context: [{ rank: 1 }, 1],
    oldest: 'entity_created',
  })
  expect(await runtime.state('/probe/a')).toMatchObject({
    inbox: [{ from: 'ann', payload: 7, timestamp: NOW, message_type: 'poke' }],
    entityCreated: [{ entity_type: 'probe', timestamp: NOW, args: { a: 1 } }],
    entityStopped: [{ timestamp: NOW, reason: 'Done.' }],
    tags: [{ key: 'kept', value: 'yes' }],
    contextInserted: [{ key: 'a', name: 'note', content: 'A' }],
    contextRemoved: [{ key: 'b' }],
  })
})

test('a handle, recorded runs, steps and the three waits', async () => {
  const runtime = start(
    createEntityRegistry()
      .define('echo', {
        handler(ctx, wake) {
          if (wake.type !== 'message_received') return
          const run = ctx.recordRun()
          run.attachResponse(`${wake.payload}!`)
          run.end({ status: 'completed', finishReason: 'echoed' })
          return run.key.length > 0
        },
      })
      .define('boss', {
        async handler(ctx) {
          const options = { initialMessage: 'a', tags: { team: 'red' }, observe: true }
          const child = await ctx.spawn('echo', 'x', { schema: z.string() }, options)
          await child.run
          child.send('b')
          const texts = await child.text()
          const reply = await ctx.ask<boolean>(child.entityUrl, 'c')
          const key = await ctx.step('key', ({ idempotencyKey }) => idempotencyKey.length > 0, {
            retry: { maxAttempts: 2 },
          })
          await ctx.delay('5s')
          const answer = await ctx.request<number>('input', { question: '?' }, { timeout: '1d' })
          child.cancel()
          ctx.send('/echo/missing', 'lost', { type: 'note', afterMs: 0 })
          const seen = [child.type, child.status(), child.events.length > 0]
          return [texts, reply, key, answer, seen, child.db.collections.runs.get('none') ?? null]
        },
      }),
  )
  const { id } = await runtime.send('/boss/a', null, { spawn: true })
  await runtime.advance('5s')
  for (const request of await runtime.requests()) await runtime.answer(request.id, { result: 42 })
  expect((await runtime.outcome('/boss/a', id)).result).toEqual([
    ['a!', 'b!'],
    true,
    true,
    42,
    ['echo', 'idle', true],
    null,
  ])

  await runtime.settle()
  expect(await runtime.state('/boss/a')).toMatchObject({
    childStatus: [{ entity_url: '/echo/x', entity_type: 'echo', status: 'idle' }],
    manifests: [{ kind: 'child' }],
    requests: [{ kind: 'input', payload: { question: '?' }, status: 'answered', answer: {} }],
    errors: [{ error_code: 'ENTITY_NOT_FOUND' }],
  })
  expect(await runtime.state('/echo/x')).toMatchObject({
    entityCreated: [{ parent_url: '/boss/a', args: { schema: { type: 'string' } } }],
    runs: Array(3).fill({ status: 'completed', finish_reason: 'echoed' }),
  })
})

test('each source, each condition and each kind of schedule wakes an entity', async () => {
  const board = { scores: { schema: Type.Object({ key: Type.String(), points: Type.Number() }) } }
  const registry = createEntityRegistry()
    .define('player', {
      handler(ctx) {
        ctx.mkdb('board', board).scores.upsert({ key: ctx.entityUrl, points: 3 })
        ctx.recordRun().attachResponse('Played.')
      },
    })
    .define('watcher', {
      async handler(ctx, wake) {
        if (wake.type === 'wake')
          return void expectTypeOf(wake.payload).toEqualTypeOf<WakePayload>()
        const hourly = cron('0 * * * *', { timezone: 'Asia/Tokyo' })
        if (wake.type === 'message_received') {
          ctx.unobserve(hourly)
          for (const id of ['cron', 'every']) ctx.unschedule(id)
          const shared = await ctx.observe(db('board', board))
          const team = await ctx.observe(entities({ tags: { team: 'red' } }))
          const news = await (await ctx.observe<string>(stream('news'))).read()
          return [
            shared.id,
            shared.scores.get('/player/a')?.points,
            team.members.size,
            news.messages,
          ]
        }

        const wakeOnChange = { wake: { on: 'change' } } as const
        await ctx.observe(hourly)
        await ctx.observe(entities({ tags: { team: 'red' } }), wakeOnChange)
        await ctx.observe(stream('news'), wakeOnChange)
        await ctx.observe(db('board', board), {
          wake: { on: 'change', collections: ['scores'], ops: ['insert'], debounceMs: 10 },
        })
        await ctx.observe(entity('/player/none'), { wake: { on: 'change', timeoutMs: 1000 } })
        await ctx.spawn(
          'player',
          'a',
          {},
          { initialMessage: 1, wake: 'runFinished', tags: { team: 'red' } },
        )
        ctx.schedule('cron', { cron: '30 0 * * *', timezone: 'UTC' }, 1)
        ctx.schedule('every', { every: '40m' }, 2)
        ctx.schedule('at', { at: '2027-01-01T00:45:00Z' }, 3)
        ctx.schedule('after', { after: 50 * 60_000 }, 4)
      },
    })
  const runtime = start(registry)
  await runtime.spawn('/watcher/a')
  await runtime.settle()
  await runtime.fetch('/v1/stream/news', { method: 'PUT', body: 'Extra' })
  await runtime.advance('1h')
  expect((await runtime.ask('/watcher/a')).result).toEqual(['board', 3, 1, ['Extra']])
  await runtime.advance('2d')

  const view = await runtime.observe(entity('/watcher/a'))
  view.close()
  const wakes = view.collections.wakes.toArray
  expect(wakes.flatMap(({ schedule }) => schedule?.payload ?? [])).toEqual([1, 2, 3, 4])
  expect(wakes.find(({ schedule }) => schedule?.id === 'at')?.schedule).toEqual({
    id: 'at',
    payload: 3,
    scheduledAt: '2027-01-01T00:45:00.000Z',
    missed: 0,
  })
  expect(wakes.find((wake) => wake.finished_child)).toMatchObject({
    source: '/player/a',
    finished_child: {
      url: '/player/a',
      type: 'player',
      run_status: 'completed',
      response: 'Played.',
    },
  })
  expect(wakes.find(({ source }) => source === 'shared:board')).toMatchObject({
    timeout: false,
    changes: [{ collection: 'scores', kind: 'insert', key: '/player/a' }],
  })
  expect(wakes.filter(({ timeout }) => timeout)).toMatchObject([{ source: '/player/none' }])
  const kinds = wakes.map(({ source }) => /^(cron|entities|stream):/.exec(source)?.[1])
  expect(kinds.filter(Boolean)).toEqual(['entities', 'stream', 'cron'])
})

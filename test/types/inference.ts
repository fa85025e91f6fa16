// The compiler checks this file. Each @ts-expect-error is an assertion too.
import { Type } from '@sinclair/typebox'
import { expectTypeOf } from 'vitest'
import {
  createAgentsClient,
  createEntityRegistry,
  type Json,
  db,
  defineTool,
  entity,
} from 'wakelog'
import { z } from 'zod'

const registry = createEntityRegistry()
  .define('shop', {
    creationSchema: z.object({ currency: z.string().default('EUR') }),
    state: {
      items: { schema: Type.Object({ key: Type.String(), cents: Type.Number() }) },
    },
    inboxSchemas: {
      add: {
        type: 'object',
        properties: { cents: { type: 'integer' }, note: { type: 'string' } },
        required: ['cents'],
      },
      clear: z.null(),
    },
    actions: ({ items }) => ({ drop: (key: string) => items.delete(key) }),

    async handler(ctx, wake) {
      expectTypeOf(ctx.args).toEqualTypeOf<{ currency: string }>()
      expectTypeOf(ctx.state.items.toArray).toEqualTypeOf<{ key: string; cents: number }[]>()
      expectTypeOf(ctx.actions.drop).toEqualTypeOf<(key: string) => void>()
      expectTypeOf(await ctx.step('now', () => ({ at: new Date() }))).toEqualTypeOf<{
        at: string
      }>()
      // @ts-expect-error cents is missing
      ctx.db.actions.items_insert({ row: { key: 'a' } })
      // @ts-expect-error there is no such collection
      ctx.state.orders.get('a')

      if (wake.type !== 'message_received' || wake.summary !== 'add') return 0
      expectTypeOf(wake.payload).toEqualTypeOf<{ cents: number; note?: string }>()
      return wake.payload.cents
    },
  })
  .define('counter', {
    state: { totals: {} },
    handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      ctx.state.totals.upsert({
        key: 'n',
        value: (ctx.state.totals.get('n')?.value ?? 0) + wake.payload.by,
      })
    },
  })

defineTool({
  name: 'greet',
  description: 'Greets.',
  parameters: z.object({ name: z.string() }),
  execute: (_id, params) => expectTypeOf(params).toEqualTypeOf<{ name: string }>(),
})

const client = createAgentsClient<typeof registry>()
await client.spawn('/shop/a', { args: {} })
// @ts-expect-error currency is a string
await client.spawn('/shop/a', { args: { currency: 1 } })
// @ts-expect-error that is the payload of another message type
await client.send('/shop/a', { cents: 1 }, { type: 'clear' })
expectTypeOf((await client.ask('/shop/a', { cents: 1 }, { type: 'add' })).result).toEqualTypeOf<
  number | undefined
>()
expectTypeOf(
  (await client.observe(entity('/shop/a'))).collections.items.get('a')?.cents,
).toEqualTypeOf<number | undefined>()

await createAgentsClient().send('/anything/a', { at: 'all' }, { type: 'whatever' })

const board = db('board', { scores: { schema: z.object({ key: z.string(), points: z.number() }) } })
const score = { collection: 'scores', operation: 'upsert' } as const
await client.writeShared(board, [
  { ...score, value: { key: 'a', points: 1 } },
  { collection: 'scores', operation: 'delete', key: 'b' },
])
// @ts-expect-error points is a number
await client.writeShared(board, [{ ...score, value: { key: 'a', points: '1' } }])
// @ts-expect-error it has no such collection
await client.writeShared(board, [{ collection: 'other', operation: 'delete', key: 'b' }])
await client.writeShared(db('any'), [{ collection: 'other', operation: 'insert', value: {} }])

export { registry }

// A step may give any JSON.
createEntityRegistry().define('stepper', {
  async handler(ctx) {
    const value: Json = await ctx.step('read', (): Json => ({ nested: [1] }))
    return value
  },
})

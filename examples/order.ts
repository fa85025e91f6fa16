import { Type } from '@sinclair/typebox'
import type { EntityRegistry } from 'wakelog'

/** Stands in for a payment service, which would use the key to refuse a second charge. */
function charge(cents: number, idempotencyKey: string): { receipt: string; cents: number } {
  return { receipt: `receipt-${idempotencyKey.slice(0, 8)}`, cents }
}

/** Outside work and a durable wait. Kill the server during the wait: it is charged once. */
export function defineOrder(registry: EntityRegistry): void {
  registry.define('order', {
    description: 'Charges once, waits durably, then ships.',
    state: {
      progress: { schema: Type.Object({ key: Type.String(), note: Type.String() }) },
    },
    inboxSchemas: {
      place: Type.Object({
        cents: Type.Integer({ minimum: 1 }),
        wait: Type.Optional(Type.String()),
      }),
    },

    async handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const { cents, wait = '10s' } = wake.payload

      const { receipt } = await ctx.step('charge', (step) => charge(cents, step.idempotencyKey))
      ctx.state.progress.insert({ key: receipt, note: 'paid' })

      await ctx.delay(wait)
      ctx.state.progress.update(receipt, (row) => (row.note = 'shipped'))
      return `Shipped, ${receipt}`
    },
  })
}

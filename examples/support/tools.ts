import { db, defineTool, type AgentTool, type HandlerContext } from 'wakelog'
import { z } from 'zod'
import { needsStaff, objection } from './rules.js'
import { ordersOf } from './stand-ins/orders.js'
import type { Payments } from './stand-ins/payments.js'

export const refundArgs = z.object({
  order: z.string().describe('The number of the order'),
  dollars: z.number().min(0.01).multipleOf(0.01),
  reason: z.string().max(300).describe("In the customer's words"),
})

export type RefundArgs = z.infer<typeof refundArgs>

const books = { refunds: { schema: z.object({ key: z.string(), dollars: z.number() }) } }

/** The model's tools. They reach the orders of `customer`, and take no argument that names another. */
export async function toolsFor(
  ctx: HandlerContext,
  customer: string,
  payments: Payments,
): Promise<AgentTool[]> {
  // Shared state belongs to no conversation, so it outlasts a regenerate, a new chat and a deleted one.
  const { id } = ctx.mkdb(`books/${customer}`, books)
  const { refunds } = await ctx.observe(db(id, books))

  const orders = () =>
    ordersOf(customer).map((each) => ({ ...each, refunded: refunds.get(each.id)?.dollars ?? 0 }))

  const listOrders = defineTool({
    name: 'list_orders',
    description: "Lists the customer's orders, with the price and what is refunded, in dollars.",
    parameters: z.object({}),
    retrySafe: true,
    execute: orders,
  })

  const refund = defineTool({
    name: 'refund',
    description: 'Pays back all or part of an order.',
    parameters: refundArgs,
    needsApproval: ({ dollars }) => needsStaff(dollars),

    // It is asked before staff are, and again once they have approved.
    gate({ order, dollars }) {
      const reason = objection(
        dollars,
        orders().find(({ id }) => id === order),
      )
      return reason ? { action: 'deny', reason } : 'allow'
    },

    // A call that a kill cuts off is made again, with the same idempotency key.
    retrySafe: true,
    async execute(_id, { order, dollars }, _signal, _onUpdate, { idempotencyKey: key }) {
      // An insert is a claim: it is stored before any money moves, and a second one fails.
      refunds.insert({ key: order, dollars })

      // On Stop, the order is freed, unless the provider says that the money has gone.
      const callOff = () =>
        ctx.step('call off', async () => {
          const isCancelled = await payments.cancel(key)
          if (isCancelled) refunds.delete(order)
          return isCancelled
        })
      const withdraw = ctx.onCancel(callOff)

      try {
        await ctx.step('pay', () => payments.pay({ key, order, dollars }), {
          limit: { key: 'payments', concurrency: 1, rate: '100/1m' },
          retry: { maxAttempts: 5 },
        })
      } catch (error) {
        if (await callOff()) throw error
      } finally {
        withdraw()
      }
      return `Paid $${dollars} back for order ${order}.`
    },
  })

  return [listOrders, refund]
}

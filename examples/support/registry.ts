import { createEntityRegistry } from 'wakelog'
import { z } from 'zod'
import { mayApprove, STAFF_ABOVE } from './rules.js'
import type { Payments } from './stand-ins/payments.js'
import { refundArgs, toolsFor } from './tools.js'

const systemPrompt = `You answer the customers of a shop for coffee gear. Be brief and kind.
Look an order up before you refund it. Each order can be refunded once, in full or in part.
A refund over $${STAFF_ABOVE} waits for staff. Never say that one is paid before the tool has.`

export const createRegistry = (payments: Payments) =>
  createEntityRegistry().define('support', {
    description: "One customer's conversation with the shop.",
    inboxSchemas: { message: z.object({ text: z.string().max(4000).default('') }) },

    // A customer may start one, and sees only their own. They can answer none of its approvals.
    public: { tools: ['refund'] },

    mayAnswer({ principal, request, answer }) {
      // Staff may edit the arguments, and then theirs are the ones that count.
      const { args } = request.payload as { args: unknown }
      const { dollars } = refundArgs.parse(answer.args ?? args)
      return !answer.approved || mayApprove(principal.claims.role, dollars)
    },

    // One customer's conversations take turns, so each sees what the others have refunded.
    limit: ({ owner }) => ({ key: `customer:${owner?.subject}`, concurrency: 1, rate: '30/1m' }),

    async handler(ctx, wake) {
      if (wake.type === 'entity_created') return
      // The server has verified who this is. Nothing that is said in the chat can change it.
      const customer = ctx.owner?.subject
      if (!customer) throw new Error('This conversation has no owner. A customer must start it.')
      if (wake.type === 'message_received' && !ctx.tags.title) ctx.setTitle(wake.payload.text)

      const tools = await toolsFor(ctx, customer, payments)
      await ctx.useAgent({ systemPrompt, tools, approvalMode: 'background' }).run()
    },
  })

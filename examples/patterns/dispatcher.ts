import { randomUUID } from 'node:crypto'
import type { EntityRegistry } from 'wakelog'
import { textMessage } from './text-message.js'

/** Dispatcher: it hands each ticket on and is free at once. The child wakes it when it is done. */
export function defineDispatcher(registry: EntityRegistry): void {
  registry.define('dispatcher', {
    description: 'Hands each ticket to a desk, and files the answer when it comes.',
    state: { tickets: {} },
    inboxSchemas: textMessage,

    async handler(ctx, wake) {
      if (wake.type === 'message_received') {
        const topic = /refund|invoice/i.test(wake.payload.text) ? 'billing' : 'support'
        const options = { initialMessage: wake.payload, wake: 'runFinished' } as const
        const desk = await ctx.spawn('desk', randomUUID(), { topic }, options)
        ctx.state.tickets.insert({ key: desk.entityUrl, topic })
        return `Passed to ${topic}`
      }

      const child = wake.payload?.finished_child
      if (child) ctx.state.tickets.update(child.url, (ticket) => (ticket.answer = child.response))
    },
  })

  registry.define('desk', {
    description: 'Answers one ticket.',

    handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const run = ctx.recordRun()
      run.attachResponse(`Solved by ${ctx.args.topic}`)
      run.end()
    },
  })
}

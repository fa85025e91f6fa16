import { Type } from '@sinclair/typebox'
import { defineTool, type EntityRegistry } from 'wakelog'

const multiply = defineTool({
  name: 'multiply',
  description: 'Multiplies two numbers.',
  parameters: Type.Object({ left: Type.Number(), right: Type.Number() }),
  execute: (_id, { left, right }) => left * right,
})

const sendEmail = defineTool({
  name: 'send_email',
  description: 'Sends an email.',
  parameters: Type.Object({ to: Type.String(), text: Type.String() }),
  needsApproval: true,
  // Call your mail service here.
  execute: (_id, { to }) => `This is only an example, so nothing was really sent to ${to}.`,
})

const tools = [multiply, sendEmail]

/** An agent with two tools, one of which asks first. Its model is the one in agents.config.ts. */
export function defineChat(registry: EntityRegistry): void {
  registry.define('chat', {
    description: 'An assistant that can multiply, and send an email once you approve.',
    // Users with a token of their own may have chats, see these tools' calls, and approve them.
    public: { tools: tools.map(({ name }) => name), requests: ['approval'] },

    async handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const { text } = (wake.payload ?? {}) as { text?: unknown }
      if (!ctx.tags.title && typeof text === 'string') ctx.setTitle(text)

      ctx.useAgent({ systemPrompt: 'You are a brief and friendly assistant.', tools })
      await ctx.agent.run()
    },
  })
}

import { Type } from '@sinclair/typebox'
import { defineTool, type EntityRegistry } from 'wakelog'

const multiply = defineTool({
  name: 'multiply',
  description: 'Multiplies two numbers.',
  parameters: Type.Object({ left: Type.Number(), right: Type.Number() }),
  execute: (_id, { left, right }) => left * right,
})

/** An agent with one tool. Its model is the one in agents.config.ts. */
export function defineChat(registry: EntityRegistry): void {
  registry.define('chat', {
    description: 'An assistant that can multiply.',

    async handler(ctx) {
      ctx.useAgent({ systemPrompt: 'You are a brief and friendly assistant.', tools: [multiply] })
      await ctx.agent.run()
    },
  })
}

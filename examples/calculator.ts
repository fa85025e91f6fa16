import { Type } from '@sinclair/typebox'
import { defineTool, type EntityRegistry } from 'wakelog'
import { standInModel } from './stand-in-model.js'

const calculate = defineTool({
  name: 'calculate',
  description: 'Adds, subtracts, multiplies or divides two numbers.',
  parameters: Type.Object({
    left: Type.Number(),
    operator: Type.Union([
      Type.Literal('+'),
      Type.Literal('-'),
      Type.Literal('*'),
      Type.Literal('/'),
    ]),
    right: Type.Number(),
  }),
  retrySafe: true,

  execute(_id, { left, operator, right }) {
    if (operator === '/' && right === 0) throw new Error('Cannot divide by zero.')
    return { '+': left + right, '-': left - right, '*': left * right, '/': left / right }[operator]
  },
})

/** An agent with a tool. It uses Claude when there is a key. */
export function defineChat(registry: EntityRegistry): void {
  registry.define('chat', {
    description: 'An agent with a calculator.',

    async handler(ctx) {
      ctx.useAgent({
        systemPrompt: 'You are a brief and friendly assistant. Use the calculator for arithmetic.',
        provider: process.env.ANTHROPIC_API_KEY ? 'anthropic' : standInModel,
        tools: [calculate],
      })
      await ctx.agent.run()
    },
  })
}

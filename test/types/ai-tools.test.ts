/** Tools of the AI SDK as users write them. The compiler checks this file too, and it has no casts. */
import * as ai7 from 'ai'
import * as ai6 from 'ai-6'
import { expect, test } from 'vitest'
import { defineAgent } from 'wakelog'
import { aiTools } from 'wakelog/ai'
import { z } from 'zod'

const inputSchema = z.object({ city: z.string() })
const json = { type: 'object', properties: {} } as const

const of6 = {
  weather: ai6.tool({
    description: 'Gives the weather.',
    inputSchema,
    needsApproval: async ({ city }, { messages }) => city.length > messages.length,
    execute: async ({ city }, { toolCallId }) => ({ city, toolCallId }),
    toModelOutput: ({ output }) => ({ type: 'text', value: output.city }),
  }),
  stream: ai6.tool({
    inputSchema: () => ai6.jsonSchema<{ n?: number }>(json),
    async *execute({ n }) {
      yield n
    },
  }),
  ask: ai6.tool({ inputSchema, outputSchema: z.string() }),
  dynamic: ai6.dynamicTool({ inputSchema, execute: () => 1 }),
}

const of7 = {
  weather: ai7.tool({
    description: ({ context }) => `Gives the weather in ${context.unit}.`,
    inputSchema,
    contextSchema: z.object({ unit: z.string() }),
    needsApproval: true,
    execute: async ({ city }, { context }) => ({ city, unit: context.unit }),
    toModelOutput: ({ output }) => ({ type: 'json', value: output }),
  }),
  stream: ai7.tool({
    inputSchema: ai7.jsonSchema<{ n?: number }>(json),
    async *execute({ n }) {
      yield n
    },
  }),
  ask: ai7.tool({ inputSchema }),
  dynamic: ai7.dynamicTool({ inputSchema, execute: () => 1 }),
}

test('tools of both versions, and their tool sets, are tools of an agent', () => {
  const options = { context: { unit: 'C' } }
  const sets: [ai6.ToolSet, ai7.ToolSet] = [of6, of7]
  const lists = [aiTools(of6), aiTools(of7, options), ...sets.map((set) => aiTools(set, options))]

  for (const tools of lists) {
    defineAgent({ systemPrompt: 'Help.', tools })
    expect(tools.map(({ name }) => name)).toEqual(['weather', 'stream', 'ask', 'dynamic'])
  }
  // @ts-expect-error A function is no tool.
  expect(() => aiTools({ weather: () => 1 })).toThrow('"weather"')
})

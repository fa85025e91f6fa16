/** The compiler checks this file. Each @ts-expect-error is an assertion too. */
import { Type } from '@sinclair/typebox'
import { expect, expectTypeOf, test } from 'vitest'
import { createEntityRegistry, defineTool, type AgentTool, type Json } from 'wakelog'
import type { Section } from 'wakelog/client'
import { useChat, type Chat } from 'wakelog/react'
import { z } from 'zod'

const refund = defineTool({
  name: 'refund',
  description: 'Pays back.',
  parameters: Type.Object({ cents: Type.Number() }),
  execute: (_, { cents }) => cents,
})
const search = defineTool({
  name: 'search',
  description: 'Finds orders.',
  parameters: z.object({ words: z.string(), limit: z.number().default(5) }),
})
const tools = [refund, search]

const registry = createEntityRegistry()
  .define('shop', {
    toolTypes: tools,
    handler: (ctx) => ctx.useAgent({ systemPrompt: 'Help.', tools }).run(),
  })
  .define('plain', { handler() {} })

const callsIn = <Call>(sections: Section<Call>[]) =>
  sections.flatMap((section) => (section.kind === 'agent_response' ? section.items : []))

export function useTyped(id: string): Section[] {
  const { sections } = useChat<typeof registry, `/shop/${string}`>(`/shop/${id}`)
  for (const item of callsIn(sections)) {
    if (item.kind !== 'tool_call') continue
    if (item.toolName === 'refund') expectTypeOf(item.args).toEqualTypeOf<{ cents: number }>()
    // The timeline has what the model sent, before any default.
    else expectTypeOf(item.args).toEqualTypeOf<{ words: string; limit?: number | undefined }>()
    // @ts-expect-error there is no such tool
    if (item.toolName === 'refnud') continue
  }
  return sections
}

export function useUntyped(): void {
  for (const item of callsIn(useChat<typeof registry, '/plain/a'>('/plain/a').sections)) {
    if (item.kind === 'tool_call') expectTypeOf(item.args).toEqualTypeOf<Json>()
  }
  expectTypeOf(useChat('/shop/a')).toEqualTypeOf<Chat>()
  expectTypeOf<ReturnType<typeof useChat>>().toEqualTypeOf<Chat>()

  // A list of typed tools takes any other tool, as a list of tools always has.
  const other: AgentTool = search
  const list = [refund]
  list.push(other, search)
}

test('a definition takes toolTypes', () => {
  expect(registry.get('shop')?.definition.toolTypes).toBe(tools)
})

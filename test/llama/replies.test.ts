// @module-tag slow
import { Type } from '@sinclair/typebox'
import { expect, test } from 'vitest'
import { cues, THOUGHT } from './model/transitions.js'
import { refusalsOf, sentence, startLlamaAgent, usageOf } from './support.js'

test('a reply is streamed into the timeline, and goes back with the next message', async () => {
  const { llama, say, rows } = await startLlamaAgent()
  const { text } = await say('Hello')
  await say('Again')

  expect(text).toEqual(sentence)
  expect(await rows('texts')).toMatchObject([{ status: 'completed', text }, { text: sentence }])
  expect(llama.calls[1].body).toMatchObject({
    stream: true,
    messages: [
      { role: 'system', content: 'Be brief.' },
      { role: 'user', content: 'Hello' },
      { role: 'assistant', content: text },
      { role: 'user', content: 'Again' },
    ],
  })
})

test("usage is the server's own count, with what it had cached", async () => {
  const { llama, say, rows } = await startLlamaAgent()
  const results = [await say('Hello'), await say('Again')]

  const counted = llama.calls.map((call) => ({ usage: usageOf(call) }))
  expect(results).toMatchObject(counted)
  expect(await rows('steps')).toMatchObject(counted)
  // Three words, a full stop, and the token that ends the reply.
  expect(results[0].usage).toMatchObject({ outputTokens: 5, cacheReadTokens: 0 })
  expect(results[1].usage.cacheReadTokens).toBeGreaterThan(0)
})

test.each([
  ['in a field of its own', [], '"reasoning_content"'],
  ['between think tags', ['--reasoning-format', 'none'], '<think>'],
])('a thought %s is reasoning, and no part of the answer', async (_, flags, onTheWire) => {
  const { llama, say, rows } = await startLlamaAgent({}, { flags })

  expect((await say(`Hello ${cues.think}`)).text).toEqual(sentence)
  expect(await rows('reasoning')).toMatchObject([{ status: 'completed', text: THOUGHT }])
  expect(llama.calls[0].reply).toContain(onTheWire)
})

test('the server holds a model that knows no JSON to the schema in `output`', async () => {
  const output = Type.Object({
    tree: Type.String(),
    age: Type.Integer({ minimum: 1, maximum: 99 }),
    kind: Type.Union([Type.Literal('evergreen'), Type.Literal('deciduous')]),
    neighbours: Type.Array(Type.Object({ tree: Type.String() }), { minItems: 2 }),
  })
  const { llama, say } = await startLlamaAgent({ output })

  const tree = expect.any(String)
  expect((await say('Name a tree')).result).toEqual({
    tree,
    age: expect.any(Number),
    kind: expect.stringMatching(/^(evergreen|deciduous)$/),
    neighbours: [{ tree }, { tree }],
  })
  expect(llama.calls).toHaveLength(1)
})

const PIXEL =
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=='

test.each([
  ['image/png', PIXEL],
  ['application/pdf', btoa('%PDF-1.4')],
])('a file of type %s is left out for a model that reads text alone', async (mimeType, data) => {
  const { llama, say, rows } = await startLlamaAgent()

  expect((await say('Look', { attachments: [{ mimeType, data }] })).text).toEqual(sentence)
  expect((await say('And now?')).text).toEqual(sentence)
  expect(refusalsOf(llama)).toHaveLength(1)
  expect(await rows('runtimeWarnings')).toHaveLength(1)
})

// @module-tag slow
import { Type } from '@sinclair/typebox'
import { expect, test } from 'vitest'
import { add, tool } from '../support/agents.js'
import { AFTER_RESULT, cues, READ_CALL } from './model/transitions.js'
import { refusalsOf, sentence, startLlamaAgent } from './support.js'

const reader = (path = Type.String()) =>
  tool('read', (_, args) => `The text of ${args.path}`, { parameters: Type.Object({ path }) })

// Given the choice, the model calls `read`. So a call of `add` shows that it had none.
const tools = [reader(), add]

const namesIn = ({ body }) => body.tools.map((each) => each.function.name)

/** The last call to the server had the call of `add` with its sum, and the model answered that. */
async function expectSum({ llama, rows }, result) {
  const calls = await rows('toolCalls')
  expect(calls).toMatchObject([{ tool_name: 'add', status: 'completed' }])

  const [{ args, tool_call_id }] = calls
  expect(llama.calls.at(-1).body.messages.slice(-2)).toMatchObject([
    { role: 'assistant', tool_calls: [{ id: tool_call_id, function: { name: 'add' } }] },
    { role: 'tool', tool_call_id, content: String(args.a + args.b) },
  ])
  expect(result.text).toContain(AFTER_RESULT)
  expect(refusalsOf(llama)).toEqual([])
}

test('a call that the model chooses is put together from its pieces, run and answered', async () => {
  const { say, rows } = await startLlamaAgent({ tools })

  expect((await say(`Go ${cues.read}`)).text).toBe(AFTER_RESULT)
  expect(await rows('toolCalls')).toMatchObject([
    { tool_name: 'read', args: READ_CALL.args, result: 'The text of note.txt' },
  ])
})

test('`required` forces a call in every turn, until a result ends the run', async () => {
  let turns = 0
  const step = tool('step', () => ({
    content: [{ type: 'text', text: 'Ok' }],
    terminate: ++turns === 3,
  }))
  const { llama, say, rows } = await startLlamaAgent({ tools: [step], toolChoice: 'required' })

  expect((await say('Hello')).status).toBe('completed')
  expect((await rows('toolCalls')).map(({ result }) => result)).toEqual(['Ok', 'Ok', 'Ok'])
  expect(llama.calls).toHaveLength(3)
})

// The server takes a named `tool_choice` without complaint, and ignores it.
test('`{ name }` forces that tool where the model would call another', async () => {
  const agent = await startLlamaAgent({ tools, toolChoice: { name: 'add' } })
  await expectSum(agent, await agent.say(`Go ${cues.read}`))
})

test('`prepareTurn` sets the tools and the choice of each turn', async () => {
  const prepareTurn = ({ toolCalls }) =>
    toolCalls.length === 0 ? { activeTools: ['add'], toolChoice: 'required' } : undefined
  const agent = await startLlamaAgent({ tools, prepareTurn })

  await expectSum(agent, await agent.say('Hello'))
  expect(agent.llama.calls.map(namesIn)).toEqual([['add'], ['read', 'add']])
})

test('with `none` no tool runs, though the model writes a call', async () => {
  const { say, rows } = await startLlamaAgent({ tools, toolChoice: 'none' })

  expect((await say(`Go ${cues.read}`)).status).toBe('completed')
  expect(await rows('toolCalls')).toEqual([])
})

test('a tool whose pattern the server cannot make a grammar of can still be called', async () => {
  const { say } = await startLlamaAgent({ tools: [reader(Type.String({ pattern: '\\.txt$' }))] })
  expect((await say(`Go ${cues.read}`)).text).toBe(AFTER_RESULT)
})

// The server answers 500 to a history in which a call's arguments are not JSON.
test('a call that is cut off at the token limit does not spoil the conversation', async () => {
  const { llama, say, rows } = await startLlamaAgent({ tools, maxTokens: 3 })
  await say(`Go ${cues.read}`)

  expect(await rows('toolCalls')).toMatchObject([{ tool_name: 'read', status: 'failed' }])
  expect((await say('Hello')).text).toEqual(sentence)
  expect(refusalsOf(llama)).toEqual([])
})

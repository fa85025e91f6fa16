// @module-tag slow
import { expect, test } from 'vitest'
import { tool } from '../support/agents.js'
import { range } from '../support/runtimes.js'
import { AFTER_RESULT, cues } from './model/transitions.js'
import { refusalsOf, sentence, startLlamaAgent, usageOf } from './support.js'

const small = { window: 512 }

/** The server counts three tokens for each of these words, and Wakelog estimates little more than one. */
const words = (count) => 'word '.repeat(count).trim()

const isSummary = ({ body }) => body.messages[0].content.startsWith('Summarise')

test.each([10, 40, 100])('a long conversation of %i words a message goes on', async (size) => {
  const { llama, say, rows } = await startLlamaAgent({}, small)
  for (const n of range(40)) {
    expect((await say(`Note ${n}: ${words(size)}`)).text, `The reply to ${n}`).toEqual(sentence)
  }

  const compactions = await rows('compactions')
  expect(compactions.length).toBeGreaterThan(1)
  expect(compactions).toMatchObject(
    compactions.map(() => ({ strategy: 'summarize', summary: sentence })),
  )
  expect(JSON.stringify(llama.calls.at(-1).body)).toContain(compactions.at(-1).summary)

  // One refusal may be needed to learn the window. No summary request is refused.
  expect(refusalsOf({ calls: llama.calls.filter(isSummary) })).toEqual([])
  expect(refusalsOf(llama).slice(1)).toEqual([])
})

test('a conversation outlives a restart of the server with a window that is far smaller', async () => {
  const { llama, say, rows } = await startLlamaAgent({}, { window: 8192 })
  for (const n of range(20)) await say(`Note ${n}: ${words(40)}`)
  expect(await rows('compactions')).toEqual([])

  await llama.kill()
  await llama.start(small.window)
  for (const n of range(5)) expect((await say(`Question ${n}`)).text).toEqual(sentence)

  expect(await rows('runtimeWarnings')).toMatchObject([
    { message: expect.stringContaining('a window of 512 tokens') },
  ])
  // No summary request of 512 tokens can hold all that was said, and the timeline says so.
  const [compaction] = await rows('compactions')
  expect(compaction).toMatchObject({ strategy: 'summarize', summary: sentence })
  expect(compaction.dropped).toBeGreaterThan(20)
  expect(refusalsOf(llama)).toEqual([expect.stringContaining('"n_ctx":512')])
})

test('what `drop` leaves out shows in the timeline, and stays in the log', async () => {
  const { llama, server, say, rows } = await startLlamaAgent(
    { compaction: { strategy: 'drop' } },
    small,
  )
  for (const n of range(20)) expect((await say(`Note ${n}: ${words(20)}`)).text).toEqual(sentence)

  expect(JSON.stringify(llama.calls.at(-1).body)).not.toContain('Note 5:')
  const [{ strategy, dropped, tokens_before, tokens_after }] = await rows('compactions')
  expect(strategy).toBe('drop')
  expect(dropped).toBeGreaterThan(0)
  expect(tokens_after).toBeLessThan(tokens_before)
  const logged = (await server.log('/agent/a')).filter(({ type }) => type === 'model_message')
  expect(JSON.stringify(logged)).toContain('Note 5:')
})

test("a tool's result that is larger than the window is cut to fit", async () => {
  const tools = [
    tool('read', () => words(2000), {
      parameters: { type: 'object', properties: { path: { type: 'string' } } },
    }),
  ]
  const { say, rows } = await startLlamaAgent({ tools }, small)

  expect((await say(`Go ${cues.read}`)).text).toBe(AFTER_RESULT)
  expect(await rows('compactions')).not.toEqual([])
  expect((await say('Hello')).text).toEqual(sentence)
})

test('a message that is larger than the window does not end the conversation', async () => {
  const { server, post, say } = await startLlamaAgent({}, small)
  await say('Hello')

  const outcome = await server.outcome('/agent/a', await post(words(2000)))
  expect(outcome).toMatchObject({
    status: 'failed',
    error: { message: expect.stringContaining('512') },
  })
  expect((await say('Hello')).text).toEqual(sentence)
})

// The server ends such a reply with `length`, as it does one that reaches `max_tokens`.
test('a reply that fills the window does not end the conversation', async () => {
  const { llama, server, post, say } = await startLlamaAgent({}, small)
  await server.outcome('/agent/a', await post(`Go ${cues.endless}`))

  const { inputTokens, outputTokens } = usageOf(llama.calls[0])
  expect(inputTokens + outputTokens).toBe(512)
  expect((await say('Hello')).text).toEqual(sentence)
})

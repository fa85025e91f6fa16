import { expect, test } from 'vitest'
import { stream } from '../../../../runtime/agent/providers/ai-sdk/stream.js'
import { eventsOf } from './models.js'

const usage = { inputTokens: { total: 10 }, outputTokens: { total: 3 } }
const finish = (unified = 'stop', rest = {}) => ({
  type: 'finish',
  finishReason: { unified, raw: unified },
  usage,
  ...rest,
})

/** A model of a package that we know nothing of. */
function modelOf(parts, rest = {}) {
  const calls = []
  const doStream = async (options) => (calls.push(options), { stream: ReadableStream.from(parts) })
  return { specificationVersion: 'v4', provider: 'acme', modelId: 'one', doStream, calls, ...rest }
}

test('a V1 model is refused by name, and not called', async () => {
  const model = modelOf([], { specificationVersion: 'v1' })
  await expect(eventsOf(model)).rejects.toMatchObject({
    code: 'ERR_CONFIG',
    message: expect.stringContaining('"one" is of specification v1'),
  })
  expect(model.calls).toEqual([])
})

test('metadata that comes after the next block has begun stays with its own', async () => {
  const events = await eventsOf(
    modelOf([
      { type: 'reasoning-start', id: '0', providerMetadata: { acme: { id: 'r' } } },
      { type: 'reasoning-delta', id: '0', delta: 'Hm.' },
      { type: 'text-start', id: '0' },
      { type: 'text-delta', id: '0', delta: 'Hello.' },
      { type: 'reasoning-end', id: '0', providerMetadata: { acme: { signature: 'late' } } },
      { type: 'text-end', id: '0' },
      finish(),
    ]),
  )
  expect(events).toMatchObject([
    { type: 'reasoning', text: 'Hm.' },
    {
      type: 'reasoning_end',
      original: { block: { metadata: { acme: { id: 'r', signature: 'late' } } } },
    },
    { type: 'text', text: 'Hello.' },
    { type: 'text_end', original: undefined },
    { type: 'finish' },
  ])
})

test('reasoning and metadata go back to the provider that wrote them, and to no other', async () => {
  const call = { type: 'tool-call', toolCallId: 'c', toolName: 'add', input: '{}' }
  const [, { original }, written] = await eventsOf(
    modelOf([
      { type: 'reasoning-delta', id: '0', delta: 'Private.' },
      { ...call, providerMetadata: { acme: { signature: 'Sealed' } } },
      finish('tool-calls'),
    ]),
  )
  const messages = [
    { role: 'assistant', content: [{ type: 'reasoning', text: 'Private.', original }, written] },
  ]

  const [same, other] = [modelOf([]), modelOf([], { provider: 'other' })]
  for (const model of [same, other]) await eventsOf(model, { messages })
  expect(same.calls[0].prompt[0].content).toEqual([
    { type: 'reasoning', text: 'Private.' },
    { ...call, input: {}, providerOptions: { acme: { signature: 'Sealed' } } },
  ])
  expect(other.calls[0].prompt[0].content).toEqual([{ ...call, input: {} }])
})

test('a call that the service ran, and whose result never came, is not sent back', async () => {
  const call = {
    type: 'tool-call',
    toolCallId: 'c',
    toolName: 'search',
    input: '{}',
    providerExecuted: true,
  }
  const model = modelOf([call, finish()])
  const [{ original }] = await eventsOf(model)
  const text = { type: 'text', text: 'Hm.' }
  await eventsOf(model, {
    messages: [{ role: 'assistant', content: [{ type: 'reasoning', text: '', original }, text] }],
  })
  expect(model.calls[1].prompt[0].content).toEqual([text])
})

test('a call that the token limit cut short is passed on as far as it got', async () => {
  const model = modelOf([
    { type: 'tool-input-start', id: 'c', toolName: 'write' },
    { type: 'tool-input-delta', id: 'c', delta: '{"text":"On' },
    finish('length'),
  ])
  expect(await eventsOf(model)).toMatchObject([
    { type: 'tool_call', name: 'write', arguments: '{"text":"On' },
    { type: 'finish', reason: 'length' },
  ])
})

test('an ending that is no success gives its usage before it throws', async () => {
  const events = []
  const request = {
    systemPrompt: '',
    messages: [],
    tools: [],
    signal: new AbortController().signal,
  }
  const read = async () => {
    for await (const event of stream(request, modelOf([finish('error')]))) events.push(event)
  }
  await expect(read()).rejects.toMatchObject({ code: 'ERR_UNEXPECTED_STOP', retryable: true })
  expect(events.at(-1)).toMatchObject({
    type: 'finish',
    usage: { inputTokens: 10, outputTokens: 3 },
  })
})

test("the service's request to approve a tool of its own is no answer", async () => {
  const model = modelOf([
    { type: 'tool-approval-request', approvalId: 'a', toolCallId: 'c' },
    finish(),
  ])
  await expect(eventsOf(model)).rejects.toThrow('asks for approval')
})

test('reasoning that only the total counts is output', async () => {
  const model = modelOf([finish('stop', { usage: { ...usage, raw: { total_tokens: 50 } } })])
  expect((await eventsOf(model))[0].usage.outputTokens).toBe(40)
})

test('a file that the model makes is left out with a warning', async () => {
  const [warning] = await eventsOf(modelOf([{ type: 'file', mediaType: 'image/png' }, finish()]))
  expect(warning).toEqual({ type: 'warning', message: expect.stringContaining('image/png') })
})

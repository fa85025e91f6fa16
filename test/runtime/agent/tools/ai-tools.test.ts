import { toStandardJsonSchema } from '@valibot/to-json-schema'
import * as ai7 from 'ai'
import * as ai6 from 'ai-6'
import { type } from 'arktype'
import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
import { aiTools } from 'wakelog/ai'
import { z } from 'zod'
import { z as z3 } from 'zod-3'
import { calling, startAgent } from '../../../support/agents.js'
import { gate } from '../../../support/runtimes.js'
import { working } from './calls.js'

const city = z.object({ city: z.string() })
const cityJson = { type: 'object', properties: { city: { type: 'string' } }, required: ['city'] }
const oslo = { city: 'Oslo' }
const PNG = 'iVBORw0KGgo='
const image = { type: 'image', source: { type: 'base64', media_type: 'image/png', data: PNG } }

const start = (work, all = [oslo], options = undefined) =>
  startAgent('messages', [working(...all), 'Ok.'], { tools: aiTools({ work }, options) })

/** What the model is given as the result of a tool with this `toModelOutput`. */
async function shownFor(ai, toModelOutput) {
  const { say, model, rows } = await start(
    ai.tool({ inputSchema: city, execute: () => ({ degrees: 3 }), toModelOutput }),
  )
  await say('Go')
  const [{ content, is_error }] = model.requests[1].body.messages.at(-1).content
  return { content, isError: Boolean(is_error), details: (await rows('toolCalls'))[0].details }
}

describe.each([
  ['6', ai6],
  ['7', ai7],
])('with ai %s', (_, ai) => {
  const onlyOslo = (value) =>
    value.city === 'Oslo' ? { success: true, value } : { success: false, error: new Error('city') }

  test.each([
    ['zod 4', city],
    ['zod 3', z3.object({ city: z3.string() })],
    ['zodSchema()', ai.zodSchema(city)],
    ['jsonSchema()', ai.jsonSchema(cityJson)],
    ['jsonSchema() of a function', ai.jsonSchema(() => cityJson)],
    ['jsonSchema() with a check', ai.jsonSchema(cityJson, { validate: onlyOslo })],
    ['a lazy schema', () => ai.zodSchema(city)],
    ['valibot', toStandardJsonSchema(v.object({ city: v.string() }))],
    ['arktype', type({ city: 'string' })],
  ])('a schema of %s is shown and checked', async (_, inputSchema) => {
    const work = ai.tool({ description: 'Weather.', inputSchema, execute: async (input) => input })
    const { say, model } = await start(work, [oslo, { city: 1 }])
    expect((await say('Go')).result.toolCalls).toMatchObject([
      { result: '{"city":"Oslo"}', isError: false },
      { result: expect.stringMatching(/schema: city/), isError: true },
    ])
    expect(model.requests[0].body.tools).toMatchObject([
      { name: 'work', description: 'Weather.', input_schema: cityJson },
    ])
  })

  test('execute and needsApproval get the call id, the messages and the context', async () => {
    const [asked, ran, context] = [[], [], { user: 'al' }]
    const work = ai.tool({
      inputSchema: city,
      needsApproval: async ({ city }, options) => (asked.push(options), city === 'Rome'),
      execute: (_, options) => (ran.push(options), 'Sunny'),
    })
    const script = [working(oslo), working({ city: 'Rome' }), 'Ok.']
    const tools = aiTools({ work }, { context })
    const { post, runtime, outcome } = await startAgent('messages', script, { tools })
    const id = await post('Go')
    await runtime.settle()
    const [request] = await runtime.requests()
    expect([request.kind, request.payload.args, ran.length]).toEqual([
      'approval',
      { city: 'Rome' },
      1,
    ])

    await runtime.answer(request.id, { approved: true })
    const [first, second] = (await outcome(id)).result.toolCalls
    const call = { toolCallId: first.id, toolName: 'work' }
    const output = { type: 'text', value: 'Sunny' }
    const messages = [
      { role: 'user', content: [{ type: 'text', text: 'Go' }] },
      { role: 'assistant', content: [{ type: 'tool-call', ...call, input: oslo }] },
      { role: 'tool', content: [{ type: 'tool-result', ...call, output }] },
    ]
    const options = { toolCallId: second.id, messages, context, experimental_context: context }
    expect(asked[1]).toEqual(options)
    expect(ran[1]).toEqual({ ...options, abortSignal: expect.any(AbortSignal) })
    for (const each of ran[1].messages) ai.modelMessageSchema.parse(each)
  })

  test('preliminary results are progress, and the last is the result', async () => {
    const halfway = gate()
    async function* execute() {
      yield { status: 'loading' }
      await halfway.pass()
      yield { status: 'done' }
    }
    const { say, rows } = await start(ai.tool({ inputSchema: city, execute }))
    const asking = say('Go')
    await expect.poll(() => rows('toolCalls')).toMatchObject([{ progress: { status: 'loading' } }])
    halfway.open()
    expect((await asking).result.toolCalls[0].result).toBe('{"status":"done"}')
  })

  test('a cancel fires the signal, and ends a stream that ignores it', async () => {
    const halfway = gate()
    let signal
    const passed = []
    async function* execute(_, { abortSignal }) {
      signal = abortSignal
      try {
        yield await halfway.pass()
        passed.push('more')
      } finally {
        passed.push('end')
      }
    }
    const { post, runtime } = await start(ai.tool({ inputSchema: city, execute }))
    await post('Go')
    await halfway.reached
    await runtime.cancel('/agent/a')
    await expect.poll(() => signal.aborted).toBe(true)
    halfway.open()
    await expect.poll(() => passed).toEqual(['end'])
  })

  test('an output is data, whatever it looks like, and a throw is an error', async () => {
    const output = { content: [{ type: 'text', text: 'Hi' }], terminate: true }
    const tools = aiTools({
      data: ai.dynamicTool({ inputSchema: z.object({}), execute: () => output }),
      map: ai.tool({ inputSchema: z.object({}), execute: () => new Map([['a', 1n]]) }),
      fails: ai.tool({ inputSchema: z.object({}), execute: () => Promise.reject(new Error('No')) }),
    })
    const { say } = await startAgent('messages', [calling('data', 'map', 'fails'), 'Ok.'], {
      tools,
    })
    const { toolCalls } = (await say('Go')).result
    expect(toolCalls.map(({ result, isError, terminate }) => [result, isError, terminate])).toEqual(
      [
        [JSON.stringify(output), false, undefined],
        ['{"a":"1"}', false, undefined],
        ['No', true, undefined],
      ],
    )
  })

  test.each([
    [{ type: 'text', value: 'Cold' }, 'Cold', false],
    [{ type: 'json', value: [3] }, '[3]', false],
    [{ type: 'error-text', value: 'No data' }, 'No data', true],
    [{ type: 'error-json', value: { code: 1 } }, '{"code":1}', true],
    [{ type: 'execution-denied', reason: 'Not now.' }, 'The call was denied. Not now.', true],
    [
      { type: 'content', value: [{ type: 'image-url', url: 'https://example.com/a.png' }] },
      '[A file of type image is left out. It is at https://example.com/a.png]',
      false,
    ],
    [
      {
        type: 'content',
        value: [{ type: 'file-data', data: 'UERG', mediaType: 'application/pdf' }],
      },
      '[A file of type application/pdf is left out.]',
      false,
    ],
    [
      { type: 'poem' },
      '[The tool ran, but its result cannot be shown: toModelOutput gave the unknown type "poem".]',
      false,
    ],
  ])('toModelOutput may give %j', async (given, text, isError) => {
    expect(await shownFor(ai, async () => given)).toMatchObject({
      content: [{ type: 'text', text }],
      isError,
      details: { degrees: 3 },
    })
  })

  test('a tool with no execute opens a request, whose answer goes through toModelOutput', async () => {
    const toModelOutput = ({ input, output }) => ({
      type: 'text',
      value: `${input.city}: ${output}`,
    })
    const work = ai.tool({ inputSchema: city, outputSchema: z.string(), toModelOutput })
    const { post, runtime, outcome } = await start(work)
    const id = await post('Go')
    await runtime.settle()
    await runtime.restart()
    const [request] = await runtime.requests()
    expect(request).toMatchObject({ kind: 'tool', payload: { toolName: 'work', args: oslo } })

    await runtime.answer(request.id, { result: 'rain' })
    expect((await outcome(id)).result.toolCalls[0].result).toBe('Oslo: rain')
  })

  test('what cannot work is refused by name', () => {
    const search = ai.gateway.tools.perplexitySearch()
    expect(() => aiTools({ search })).toThrow(/"search" is defined or run by its provider/)
    const late = ai.tool({ inputSchema: ai.jsonSchema(Promise.resolve(cityJson)) })
    expect(() => aiTools({ late })).toThrow(/"late" has a JSON Schema that is a promise/)
    const dated = ai.tool({ inputSchema: ai.zodSchema(z.object({ at: z.date() })) })
    expect(() => aiTools({ dated })).toThrow(/"dated" has a schema that cannot be read: Date/)
    expect(() => aiTools({ old: { parameters: city } })).toThrow(/"old" has no inputSchema/)
    expect(() => aiTools({ 'a.b': ai.tool({ inputSchema: city }) })).toThrow(/"a.b" has a name/)
    expect(() => aiTools({ gone: undefined })).toThrow(/"gone" is not an object/)
    for (const given of [late, [late], Promise.resolve({ late })])
      expect(() => aiTools(given)).toThrow(/Give tools by name/)
  })
})

const bytes = Uint8Array.from(Buffer.from(PNG, 'base64'))
const dataUrl = `data:image/png;base64,${PNG}`

test.each([
  [ai6, { type: 'image-data', data: PNG, mediaType: 'image/png' }],
  [ai6, { type: 'media', data: PNG, mediaType: 'image/png' }],
  [ai6, { type: 'image-url', url: dataUrl }],
  [ai7, { type: 'file', data: { type: 'data', data: PNG }, mediaType: 'image/png' }],
  [ai7, { type: 'file', data: { type: 'data', data: bytes }, mediaType: 'image' }],
  [ai7, { type: 'file', data: { type: 'url', url: new URL(dataUrl) }, mediaType: 'image/*' }],
])('an image of toModelOutput reaches the model (%#)', async (ai, part) => {
  const value = [{ type: 'text', text: 'A map' }, part]
  const { content } = await shownFor(ai, () => ({ type: 'content', value }))
  expect(content).toMatchObject([value[0], image])
})

test("a tool's context passes its contextSchema, and makes its description", async () => {
  const work = ai7.tool({
    title: 'Weather',
    description: ({ context }) => `In ${context.unit}.`,
    inputSchema: city,
    inputExamples: [{ input: oslo }],
    contextSchema: z.object({ unit: z.string(), days: z.number().default(1) }),
    execute: (_, { context }) => context,
  })
  expect(() => aiTools({ work })).toThrow(/"work" has a contextSchema/)
  expect(aiTools({ work }, { context: { unit: 'C' } })).toMatchObject([
    { label: 'Weather', description: 'In C.\nExample input: {"city":"Oslo"}' },
  ])
  const { say } = await start(work, [oslo], { context: { unit: 'C' } })
  expect((await say('Go')).result.toolCalls[0].result).toBe('{"unit":"C","days":1}')
})

import { Type } from '@sinclair/typebox'
import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
import { defineTool } from 'wakelog'
import { z } from 'zod'
import { z as z3 } from 'zod-3'
import * as mini from 'zod/mini'
import { z as zodV3 } from 'zod/v3'
import { startAgent, tool } from '../../../support/agents.js'
import { formats } from '../../../support/model-server/index.js'
import { checkTools } from '../../../support/model-server/rules.js'
import { callWith, working } from './calls.js'

const password = /^(?=.*\d)\w+$/
const withZod = (z) =>
  z.object({ when: z.date(), cents: z.bigint(), code: z.string().regex(password) })

const libraries = {
  'zod 4': withZod(z),
  'zod 3': withZod(z3),
  'zod/v3': withZod(zodV3),
  'zod 3 from before Standard Schema': without(withZod(z3), '~standard'),
  'zod/mini': mini.toJSONSchema(
    mini.object({
      when: mini.date(),
      cents: mini.bigint(),
      code: mini.string().check(mini.regex(password)),
    }),
    { unrepresentable: 'any' },
  ),
  valibot: toStandardJsonSchema(
    v.object({ when: v.date(), cents: v.bigint(), code: v.pipe(v.string(), v.regex(password)) }),
  ),
  arktype: type({ when: 'Date', cents: 'bigint', code: password }),
  TypeBox: Type.Object({
    when: Type.Date(),
    cents: Type.BigInt(),
    code: Type.String({ pattern: password.source }),
  }),
}

function without(object, key) {
  return new Proxy(object, { has: (_, each) => each !== key && each in object })
}

const good = { when: '2026-03-01T10:00:00+02:00', cents: '12345678901234567890', code: 'a1' }

describe.each(Object.entries(libraries))('with %s', (_, schema) => {
  test('a date, a bigint and a lookahead are shown, written as text, and checked', async () => {
    const bad = [{ code: 'aa' }, { cents: '1.5' }, { when: '2026-03-01T10:00:00' }]
    const all = [good, ...bad.map((each) => ({ ...good, ...each }))]
    const { shown, got, toolCalls } = await callWith(schema, all)

    expect(shown.properties).toEqual({
      when: { type: 'string', format: 'date-time' },
      cents: { type: 'string', pattern: '^-?[0-9]+$' },
      code: { type: 'string', description: expect.stringContaining(password.source) },
    })
    expect(shown.required.toSorted()).toEqual(['cents', 'code', 'when'])
    expect(got).toEqual([
      { when: new Date('2026-03-01T08:00:00Z'), cents: 12345678901234567890n, code: 'a1' },
    ])
    expect(toolCalls).toMatchObject([
      { isError: false, args: good },
      { isError: true, result: expect.stringMatching(/schema: code/) },
      { isError: true, result: expect.stringMatching(/schema: cents/) },
      { isError: true, result: expect.stringMatching(/when.*offset from UTC/) },
    ])
  })

  test('the same holds for an answer, whose result is JSON', async () => {
    const script = [{ ...good, code: 'aa' }, good].map((each) => JSON.stringify(each))
    const { say, model } = await startAgent('responses', script, { output: schema })
    expect((await say('Go')).result.result).toEqual({ ...good, when: '2026-03-01T08:00:00.000Z' })

    const parameters = model.requests[0].body.text.format.schema
    checkTools([{ name: 'answer', parameters }])
    expect(parameters.properties.when).toEqual({ type: 'string', format: 'date-time' })
  })
})

describe.each([
  ['zod 4', z],
  ['zod 3', z3],
])('with %s', (_, z) => {
  test('dates are made wherever they stand, and sets and maps from lists', async () => {
    const date = z.date()
    const node = z.lazy(() => z.object({ at: date, next: node.optional() }))
    const schema = z.object({
      node,
      described: date.describe('The start.').nullable(),
      pair: z.tuple([z.string(), date]),
      byName: z.record(z.string(), date),
      days: z.set(date),
      prices: z.map(z.number(), z.bigint()),
      either: z.union([z.number(), date]),
      since: date.default(new Date(0)),
    })
    const [day, at] = ['2026-03-01', new Date('2026-03-01T00:00:00Z')]
    const args = {
      node: { at: day, next: { at: day } },
      described: day,
      pair: [day, day],
      byName: { a: day },
      days: [day],
      prices: [[1, 5]],
      either: day,
    }
    expect((await callWith(schema, [args])).got).toEqual([
      {
        node: { at, next: { at } },
        described: at,
        pair: [day, at],
        byName: { a: at },
        days: new Set([at]),
        prices: new Map([[1, 5n]]),
        either: at,
        since: new Date(0),
      },
    ])
  })

  test("a date must exist and pass the schema's own checks", async () => {
    const schema = z.object({ when: z.date().min(new Date('2026-01-01')) })
    const all = ['2026-02-30', '2025-12-31', 'tomorrow', 0].map((when) => ({ when }))
    const { got, toolCalls } = await callWith(schema, all)
    expect([got, toolCalls.map(({ isError }) => isError)]).toEqual([[], [true, true, true, true]])
  })

  test('a preprocess gets the text that the model wrote', async () => {
    const noon = z.preprocess((day) => new Date(`${day}T12:00:00Z`), z.date())
    const { got } = await callWith(z.object({ noon, day: z.date() }), [
      { noon: '2026-03-01', day: '2026-03-01' },
    ])
    expect(got).toEqual([{ noon: new Date('2026-03-01T12:00:00Z'), day: new Date('2026-03-01') }])
  })

  test('a union with a branch that needs nothing asks for no properties', async () => {
    const schema = z.union([z.object({ a: z.number() }), z.object({ b: z.number().optional() })])
    expect((await callWith(schema, [{}])).shown.description).toBeUndefined()
  })

  test('a union at the top is shown as one object, and checked as a union', async () => {
    const schema = z.discriminatedUnion('kind', [
      z.object({ kind: z.literal('pay'), cents: z.number() }),
      z.object({ kind: z.literal('note'), text: z.string() }),
    ])
    const pay = { kind: 'pay', cents: 5 }
    const { shown, got } = await callWith(schema, [pay, { kind: 'pay', text: 'Hi' }])
    expect(Object.keys(shown.properties)).toEqual(['kind', 'cents', 'text'])
    expect(shown).toMatchObject({
      required: ['kind'],
      description: 'Give the properties (kind = "pay", cents) or (kind = "note", text).',
    })
    expect(got).toEqual([pay])
  })

  test("a person's edit may hold a date, and one that does not fit is refused", async () => {
    const got = []
    const parameters = z.object({ when: z.date(), n: z.number() })
    const work = tool('work', (_, params) => got.push(params), { parameters, needsApproval: true })
    const script = [working({ when: '2026-03-01', n: 1 }), 'Ok.']
    const { post, runtime, outcome } = await startAgent('messages', script, { tools: [work] })
    const id = await post('Go')
    await runtime.settle()

    const [request] = await runtime.requests()
    const when = '2026-04-01T00:00:00Z'
    const edit = (n) => runtime.answer(request.id, { approved: true, args: { when, n } })
    await expect(edit('many')).rejects.toMatchObject({ code: 'SCHEMA_VALIDATION_FAILED' })
    await edit(2)
    await outcome(id)
    expect(got).toEqual([{ when: new Date(when), n: 2 }])
  })
})

test('zod 3 is shown with its bounds, choices, defaults and descriptions', async () => {
  const schema = z3
    .object({
      name: z3.string().min(1).max(9).describe('Who.'),
      mail: z3.string().email().optional(),
      age: z3.number().int().positive().max(150).default(30),
      role: z3.enum(['a', 'b']),
      level: z3.nativeEnum({ 0: 'Low', 1: 'High', Low: 0, High: 1 }),
      tags: z3.array(z3.string().brand()).max(3).readonly(),
      size: z3.string().pipe(z3.coerce.number()),
      both: z3.object({ a: z3.boolean() }).and(z3.object({}).catchall(z3.unknown())),
    })
    .strict()
    .refine(async ({ name }) => name !== 'root', 'Not root')
  const args = { name: 'al', role: 'a', level: 1, tags: [], size: '4', both: { a: true } }
  const { shown, got, toolCalls } = await callWith(schema, [args, { ...args, name: 'root' }])

  expect(shown).toEqual({
    type: 'object',
    properties: {
      name: { type: 'string', minLength: 1, maxLength: 9, description: 'Who.' },
      mail: { type: 'string', format: 'email' },
      age: { type: 'integer', exclusiveMinimum: 0, maximum: 150, default: 30 },
      role: { type: 'string', enum: ['a', 'b'] },
      level: { type: 'number', enum: [0, 1] },
      tags: { type: 'array', items: { type: 'string' }, maxItems: 3 },
      size: { type: 'string' },
      both: {
        allOf: [
          { type: 'object', properties: { a: { type: 'boolean' } }, required: ['a'] },
          { type: 'object', properties: {}, required: [], additionalProperties: {} },
        ],
      },
    },
    required: ['name', 'role', 'level', 'tags', 'size', 'both'],
    additionalProperties: false,
  })
  expect([got, toolCalls[1].result]).toEqual([
    [{ ...args, age: 30, size: 4 }],
    expect.stringContaining('Not root'),
  ])
})

const inside = (x) => ({ type: 'object', properties: { x } })
const text = (pattern) => ({ type: 'string', pattern })

describe.each([
  ['a negative lookahead', inside(text('^(?!a)')), 'b', 'a'],
  ['a lookbehind in a list', inside({ type: 'array', items: text('(?<=a)b') }), ['ab'], ['b']],
  ['a Unicode property', inside(text('^\\p{L}+$')), 'é', '1'],
  ['a list with no items', inside({ type: 'array' }), [1], 1],
  ['a tuple', Type.Object({ x: Type.Tuple([Type.Number(), Type.Null()]) }), [1, null], [null, 1]],
  ['rules for keys', inside({ propertyNames: text('^a') }), { a: 1 }, { b: 1 }],
  [
    'a lookahead for keys',
    inside({ patternProperties: { '^(?!a)': {} }, additionalProperties: false }),
    { b: 1 },
    { a: 1 },
  ],
  ['undefined', Type.Object({ x: Type.Union([Type.Number(), Type.Undefined()]) }), 1, true],
  ['allOf at the top', { allOf: [inside({ type: 'number' }), { required: ['x'] }] }, 1, true],
  ['$ref at the top', { $ref: '#/$defs/a', $defs: { a: inside({ type: 'number' }) } }, 1, true],
])('a schema with %s', (_, parameters, right, wrong) => {
  test.each(formats)('is refused as it is, and works over %s', async (format) => {
    expect(() => checkTools([{ name: 'work', parameters }])).toThrow()

    const tools = [tool('work', () => 'Done', { parameters })]
    const script = [working({ x: right }, { x: wrong }), 'Ok.']
    const { say, model } = await startAgent(format, script, { tools })
    expect((await say('Go')).result.toolCalls.map(({ isError }) => isError)).toEqual([false, true])
    expect(JSON.stringify(model.requests[0].body.tools)).toContain('"properties":{"x":')
  })
})

test('what providers take is shown as it is, and so is data that looks like a schema', async () => {
  const parameters = {
    type: 'object',
    properties: {
      pattern: text('^\\(?=\\\\p$'),
      propertyNames: { default: { type: 'array', pattern: '(?=a)' } },
    },
  }
  expect((await callWith(parameters, [{}])).shown).toEqual(parameters)
})

const other = { '~standard': { version: 1, vendor: 'yup', validate: (value) => ({ value }) } }

test.each([
  [v.object({}), /"work".*toStandardJsonSchema\(\) from "@valibot\/to-json-schema"/],
  [mini.object({}), /"work".*z\.toJSONSchema\(\)/],
  [other, /"work".*adapter of "yup"/],
  [Type.Object({ n: Type.BigInt({ minimum: 1n }) }), /"work".*minimum on a bigint/],
  [z3.string(), /"work" needs parameters/],
  [undefined, /"work" needs parameters/],
  ['object', /"work".*Give JSON Schema/],
])('a schema that cannot be shown is refused with the remedy (%#)', (parameters, message) => {
  expect(() => defineTool(tool('work', () => {}, { parameters }))).toThrow(message)
})

test('an output that needs an adapter is checked, and a failure names the adapter', async () => {
  const output = v.object({ n: v.number() })
  const { say, rows } = await startAgent('messages', ['{"n":1}', '{}', '{}'], { output })
  expect((await say('Go')).result.result).toEqual({ n: 1 })
  await say('Again')
  expect((await rows('errors'))[0].message).toMatch(/does not fit.*toStandardJsonSchema/)
})

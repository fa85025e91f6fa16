import { Type } from '@sinclair/typebox'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { z as z3 } from 'zod-3'
import { startAgent, tool } from '../../../support/agents.js'
import { range } from '../../../support/runtimes.js'
import { callWith, working } from './calls.js'

const order = Type.Object({ n: Type.Number(), tags: Type.Array(Type.String()) })
const quoted = { n: '4', tags: '["a"]' }
const meant = { n: 4, tags: ['a'] }

test.each([
  ['TypeBox', order],
  ['zod 4', z.object({ n: z.number(), tags: z.array(z.string()) })],
  ['zod 3', z3.object({ n: z3.number(), tags: z3.array(z3.string()) })],
])('a number and a list in quotes are converted for %s', async (_, schema) => {
  expect((await callWith(schema, [quoted])).got).toEqual([meant])
})

const shapes = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('id'), value: z.number() }),
  z.object({ kind: z.literal('name'), value: z.string() }),
])

test.each([
  ['a fraction', z.number(), '-1.50', -1.5],
  ['an exponent', z.int(), '1e3', 1000],
  ['a boolean', z.boolean(), 'false', false],
  ['null', z.number().nullable(), 'null', null],
  ['a choice of numbers', z.literal([1, 2]), '2', 2],
  ['quotes in quotes', z.object({ n: z.array(z.int()) }), '{"n":"[\\"1\\"]"}', { n: [1] }],
  ['a tuple', z.tuple([z.string(), z.number()]), ['1', '1'], ['1', 1]],
  ['a record', z.record(z.string(), z.number()), { a: '1' }, { a: 1 }],
  ['a branch', shapes, { kind: 'id', value: '7' }, { kind: 'id', value: 7 }],
  ['a list of dates', z.array(z.date()), '["2026-03-01"]', [new Date('2026-03-01')]],
  ['half of an emoji', z.array(z.string()), '["\\ud83d"]', ['\ufffd']],
])('%s is converted', async (_, x, given, wanted) => {
  expect((await callWith(z.object({ x }), [{ x: given }])).got).toEqual([{ x: wanted }])
})

test.each([
  [
    'a number that is not plain JSON, or would lose digits',
    z.number(),
    ['', ' ', '007', '0x10', '1,000', '4 px', 'NaN', '1e999', '1e-999', '9007199254740993', true],
  ],
  ['an integer', z.int(), ['1.5']],
  ['a boolean', z.boolean(), ['yes', 'True', '1', 1, 0]],
  ['a text', z.string(), [4, true, ['a']]],
  ['a list', z.array(z.string()), ['a', '"a"', 'a,b', "['a']", '{}']],
  ['null for a field that may be left out', z.number().optional(), [null, 'null']],
  ['a list that is too deep', z.array(z.unknown()), ['['.repeat(70) + ']'.repeat(70)]],
  [
    'what two branches read differently',
    z.union([
      z.object({ a: z.number(), b: z.string() }),
      z.object({ a: z.string(), b: z.number() }),
    ]),
    [{ a: '1', b: '2' }],
  ],
])('nothing is guessed for %s', async (_, x, values) => {
  const all = values.map((x) => ({ x }))
  const { got, toolCalls } = await callWith(z.object({ x }), all)
  expect(got).toEqual([])
  expect(toolCalls).toMatchObject(
    all.map((args) => ({ args, result: expect.stringContaining('does not fit') })),
  )
})

test('a text stays a text wherever one is allowed, though its neighbour is converted', async () => {
  const schema = z.object({
    n: z.number(),
    text: z.string(),
    either: z.union([z.number(), z.string()]),
    maybe: z.string().nullable(),
    any: z.unknown(),
    shape: shapes,
  })
  const texts = { text: '[1]', either: '4', maybe: 'null', any: '{}' }
  const rest = { ...texts, shape: { kind: 'name', value: '7' } }
  expect((await callWith(schema, [{ n: '4', ...rest }])).got).toEqual([{ n: 4, ...rest }])
})

test('arguments that the schema takes are not touched', async () => {
  const n = z.preprocess((given) => String(given).length, z.number())
  const { got, toolCalls } = await callWith(z.object({ n }), [{ n: '1.00' }])
  expect([got, toolCalls[0].args]).toEqual([[{ n: 4 }], { n: '1.00' }])
})

test('the model hears only of the fault that converting leaves', async () => {
  const { toolCalls } = await callWith(z.object({ n: z.number(), to: z.string() }), [{ n: '4' }])
  expect(toolCalls[0].result).toMatch(/schema: to: [^;]*$/)
})

test('a deep value in a recursive union is converted', async () => {
  const branch = (kind) => z.object({ next: z.lazy(() => node), kind: z.literal(kind) })
  const node = z.discriminatedUnion('kind', [
    branch('a'),
    branch('b'),
    z.object({ kind: z.literal('end'), n: z.number() }),
  ])
  const nest = (n) => range(50).reduce((next) => ({ kind: 'b', next }), { kind: 'end', n })
  expect((await callWith(node, [nest('1')])).got).toEqual([nest(1)])
})

test('gates, the request, hooks, the tool and the timeline see the same, over a restart', async () => {
  const seen = {}
  const sees = (name) => (args) => void (seen[name] = args)
  const seesCall = (name) => (call) => sees(name)(call.args)
  const work = tool('work', (_, params) => sees('execute')(params), {
    parameters: order,
    needsApproval: (params) => (sees('needsApproval')(params), true),
    gate: sees('gate'),
  })
  const hooks = Object.fromEntries(
    ['gateBeforeTool', 'preToolCall', 'postToolCall'].map((name) => [name, seesCall(name)]),
  )
  const { post, runtime, rows, outcome } = await startAgent('messages', [working(quoted), 'Ok.'], {
    tools: [work],
    hooks,
  })
  const id = await post('Go')
  await runtime.settle()
  const [request] = await runtime.requests()
  seen.request = request.payload.args
  seen.waiting = (await rows('toolCalls'))[0].args

  await runtime.restart()
  await runtime.answer(request.id, { approved: true })
  seen.summary = (await outcome(id)).result.toolCalls[0].args
  seen.completed = (await rows('toolCalls'))[0].args
  expect(Object.values(seen)).toEqual(range(10).map(() => meant))
})

test('a runner is handed the converted arguments', async () => {
  const tools = [tool('work', undefined, { parameters: order, runner: true })]
  const { say, rows } = await startAgent('messages', [working(quoted), 'Ok.'], { tools })
  await say('Go')
  expect(await rows('requests')).toMatchObject([{ kind: 'runner', payload: { args: meant } }])
})

test.each([
  ['a list', z.array(z.string()), 'x', '*.env', '["a", "\\u002eenv"]', '["a"]'],
  ['an object', z.object({ to: z.string() }), 'x.to', 'eve', '{"to":"eve"}', '{"to":"bob"}'],
  ['a number', z.number(), 'x', '1000', '1e3', '1e2'],
  ['a date', z.date(), 'x', '2026-12-25*', '2026-12-26T01:00:00+02:00', '2026-12-26'],
  ['a bigint', z.bigint(), 'x', '7', '007', '8'],
  ['a set', z.set(z.string()), 'x', '*.env', ['a', '.env'], ['a']],
  ['a map', z.map(z.string(), z.string()), 'x.to', 'eve', [['to', 'eve']], [['to', 'bob']]],
])('a deny rule holds however %s is written', async (_, x, path, pattern, denied, allowed) => {
  const permissions = { rules: [{ tool: 'work', args: { [path]: pattern }, action: 'deny' }] }
  const { toolCalls } = await callWith(z.object({ x }), [{ x: denied }, { x: allowed }], {
    permissions,
  })
  expect(toolCalls.map(({ result }) => result)).toEqual([
    'The call was denied, and did not run.',
    'Done',
  ])
})

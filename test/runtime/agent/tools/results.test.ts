import { describe, expect, test } from 'vitest'
import { add, calling, startAgent, tool } from '../../../support/agents.js'
import { count, range, startServer } from '../../../support/runtimes.js'

const INCOMPLETE = '[The tool ran, but not all of its result can be shown.]\n'
const paid = [{ type: 'text', text: 'Paid' }]
const limits = { valueBytes: 100_000 }

function boom() {
  throw new Error('Boom')
}

const cycle = { id: 1 }
cycle.self = cycle
const shared = { id: 1 }
const nested = (depth, wrap) => range(depth).reduce(wrap, 1)
const { proxy: revoked, revoke } = Proxy.revocable({}, {})
revoke()

/** Runs a tool that may be retried, and checks that it ran once and that its effect was kept. */
async function pay(execute) {
  let calls = 0
  const retried = { retrySafe: true, retry: { maxAttempts: 3 } }
  const config = (ctx) => ({
    tools: [tool('pay', (...given) => (calls++, count(ctx), execute(...given)), retried)],
    compaction: false,
  })
  const agent = await startAgent('messages', [calling('pay'), 'Ok.'], config, { limits })
  expect((await agent.sayAndWait('Go')).status).toBe('completed')

  const { text, isError } = agent.model.requests[1].last
  const [row] = await agent.rows('toolCalls')
  expect([calls, (await agent.rows('rows')).length]).toEqual([1, 1])
  expect([row.status, Boolean(isError)]).toEqual(['completed', false])
  return { ...agent, text, row }
}

describe.each([
  ['a Map', new Map([['id', new Set([1n])]]), { id: ['1'] }],
  ['a Map with other keys', new Map([[1, 'a']]), [[1, 'a']]],
  ['numbers that JSON lacks', [NaN, -Infinity, 2n ** 64n], ['NaN', '-Infinity', String(2n ** 64n)]],
  ['an Error', { cause: new TypeError('No') }, { cause: { name: 'TypeError', message: 'No' } }],
  ['one object twice', [shared, shared], [shared, shared]],
  ['a cycle', cycle, { id: 1, self: '[circular]' }, INCOMPLETE],
  ['bytes', [new Uint8Array(3)], ['[Uint8Array of 3 bytes]'], INCOMPLETE],
  ['a promise', { id: 1, later: Promise.resolve() }, { id: 1, later: '[Promise]' }, INCOMPLETE],
  [
    'a getter that throws',
    Object.defineProperty({ id: 1 }, 'content', { get: boom, enumerable: true }),
    { id: 1, content: '[unreadable: Boom]' },
    INCOMPLETE,
  ],
  ['a toJSON that throws', [1, { toJSON: boom }], [1, '[unreadable: Boom]'], INCOMPLETE],
])('%s', (_, value, json, note = '') => {
  test('is shown as the result of a tool that ran', async () => {
    expect((await pay(() => value)).text).toBe(note + JSON.stringify(json))
  })

  test('is stored as details and as progress', async () => {
    const { text, row, runtime } = await pay((_id, _args, _signal, onUpdate) => {
      onUpdate(value)
      return { content: paid, details: value }
    })
    expect([text, row.details]).toEqual(['Paid', json])
    expect(JSON.stringify(await runtime.log('/agent/a'))).toContain(
      `"progress":${JSON.stringify(json)}`,
    )
  })
})

describe.each([
  ['a long text', () => 'é'.repeat(200_000), /^éé/],
  ['a long list', () => range(100_000), /^\[0,1,2/],
  ['a sparse list', () => new Array(2 ** 31), /^\[null,/],
  ['a deep value', () => nested(5000, (inner) => [inner]), /nested too deeply/],
  ['a value that doubles at each level', () => nested(60, (inner) => [inner, inner]), /^\[\[\[/],
  ['a toJSON of its own that throws', () => ({ toJSON: boom }), /Boom/],
  ['an object that cannot be touched', () => [revoked], /unreadable/],
])('%s', (_, make, start) => {
  test('is shown as far as it can be', async () => {
    const { text } = await pay(make)
    expect(text.slice(0, INCOMPLETE.length)).toBe(INCOMPLETE)
    expect(text.slice(INCOMPLETE.length)).toMatch(start)
  })

  test('leaves the content whole, as details or as progress', async () => {
    const { text } = await pay((_id, _args, _signal, onUpdate) => {
      onUpdate(make())
      return { details: make(), content: paid }
    })
    expect(text).toBe('Paid')
  })
})

test.each([99_940, 99_970])(
  'a text of %i characters, near the limit, fails no run',
  async (length) => {
    const usage = { inputTokens: 1 }
    const { text } = await pay(() => ({
      content: [{ type: 'text', text: 'x'.repeat(length) }],
      usage,
    }))
    expect(text).toContain('x'.repeat(10_000))
  },
)

test('an image that is too large is left out, and the text beside it is shown', async () => {
  const image = { type: 'image', data: 'A'.repeat(200_000), mimeType: 'image/png' }
  const { text, row } = await pay(() => ({ content: [image, ...paid], details: { id: 1 } }))
  expect([text, row.details]).toEqual([`${INCOMPLETE}[image]\nPaid`, { id: 1 }])
})

test('a count of tokens that is no number is not counted', async () => {
  const { rows } = await pay(() => ({ content: paid, usage: { inputTokens: NaN } }))
  expect((await rows('runs'))[0].usage.inputTokens).toEqual(expect.any(Number))
})

test('a secret at the place where a result is cut is hidden whole', async () => {
  const token = 'hunter2-hunter2-hunter2'
  const tools = [tool('leak', () => 'x'.repeat(12_490) + token + 'x'.repeat(200_000))]
  const script = [calling('leak'), 'Ok.']
  const { runtime, say } = await startAgent('messages', script, { tools }, { limits })
  await runtime.spawn('/agent/a', { secrets: { token } })
  expect((await say('Go')).result.toolCalls[0].isError).toBe(false)
  expect(JSON.stringify(await runtime.log('/agent/a'))).not.toContain('hunter2')
})

test("a runner's result is read in the same way", async () => {
  const runnerTools = [
    tool('list', () => new Map([['id', 1n]])),
    tool('end', () => ({ content: paid, details: cycle, terminate: true })),
  ]
  const tools = runnerTools.map((each) => ({ ...each, execute: undefined, runner: true }))
  const options = { start: startServer, runnerTools }
  const { say } = await startAgent('messages', [calling('list', 'end'), 'Ok.'], { tools }, options)
  expect((await say('Go')).result.toolCalls).toMatchObject([
    { result: '{"id":"1"}', isError: false },
    { result: 'Paid', isError: false, terminate: true },
  ])
})

test('terminate counts beside content alone, and survives a restart', async () => {
  const tools = [
    tool('end', () => ({ content: paid, terminate: true })),
    tool('data', () => ({ terminate: true, content: 'Paid' })),
    tool('no', () => ({ content: paid, terminate: 'yes' })),
    tool('outside', undefined),
    add,
  ]
  const script = [calling('end', 'data', 'no', 'outside', 'add'), 'Ok.']
  const { post, runtime, outcome } = await startAgent('messages', script, { tools })
  const id = await post('Go')
  await runtime.settle()
  await runtime.restart()
  const [request] = await runtime.requests()
  await runtime.answer(request.id, { result: { content: paid, terminate: true } })

  const { toolCalls } = (await outcome(id)).result
  expect(toolCalls.filter((call) => 'terminate' in call)).toMatchObject([
    { name: 'end', terminate: true },
    { name: 'outside', terminate: true },
  ])
  expect(toolCalls).toHaveLength(5)
})

import { Type } from '@sinclair/typebox'
import { describe, expect, test } from 'vitest'
import { calling, resultsOf, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats } from '../../support/model-server/index.js'
import { gate, range } from '../../support/runtimes.js'

/** An agent that is told "Go", and calls `delete_file`. */
async function deleting(
  format,
  config = {},
  { args = { path: 'a.txt' }, ...own } = { needsApproval: true },
) {
  const ran = []
  const parameters = Type.Object({ path: Type.Unknown({ not: { type: 'number' } }) })
  const tools = [
    tool('delete_file', (_, { path }) => (ran.push(path), 'Deleted'), { parameters, ...own }),
  ]
  const script = ({ last }) =>
    last.text === 'Go' ? { calls: [{ name: 'delete_file', args }] } : 'Ok.'
  const agent = await startAgent(format, script, { tools, ...config })
  const id = await agent.post('Go')
  await agent.runtime.settle()
  const [request] = await agent.runtime.requests()
  return {
    ...agent,
    id,
    ran,
    request,
    answer: (answer) => agent.runtime.answer(request.id, answer),
  }
}

describe.each(formats)('over %s', (format) => {
  test('a denied call never runs, and the model is told why', async () => {
    const { request, answer, rows, say, ran, model } = await deleting(format)
    expect(request).toMatchObject({
      kind: 'approval',
      payload: { toolName: 'delete_file', args: { path: 'a.txt' } },
    })
    expect(await rows('toolCalls')).toMatchObject([{ status: 'waiting' }])

    await answer({ approved: false, reason: 'not today' })
    await say('And now?')
    expect(ran).toEqual([])
    expect(resultsOf(model.requests[2])).toMatchObject([
      { isError: true, text: expect.stringMatching(/denied.*not today/) },
    ])
  })

  test.each([undefined, 'steer'])(
    'a message (mode %s) is no consent, and is answered in the end',
    async (mode) => {
      const { runtime, post, outcome, answer, ran, model } = await deleting(format)
      const id = await post('use staging instead', { mode })
      await runtime.settle()
      expect([(await runtime.peek('/agent/a', id)).status, ran]).toEqual(['queued', []])

      await answer({ approved: false })
      expect((await outcome(id)).text).toBe('Ok.')
      expect([ran, model.requests.at(-1).last.text]).toEqual([[], 'use staging instead'])
    },
  )

  test('an approval outlasts ten restarts and a week', async () => {
    const { runtime, id, outcome, answer, ran, model } = await deleting(format)
    for (let restarts = 0; restarts < 10; restarts++) await runtime.restart({ downtime: '17h' })
    await answer({ approved: true })

    expect((await outcome(id)).status).toBe('completed')
    expect([ran, model.requests.length]).toEqual([['a.txt'], 2])
  })

  test('messages sent while an approved tool runs come after its result', async () => {
    const running = gate()
    const execute = () => running.pass().then(() => 'Deleted')
    const { answer, post, outcome, model } = await deleting(
      format,
      {},
      { needsApproval: true, execute },
    )
    await answer({ approved: true })
    await running.reached
    await post('One', { mode: 'steer' })
    const last = await post('Two')
    running.open()
    await outcome(last)

    expect(textsOf(model.requests.at(-1))).toEqual(['Go', '', 'Deleted', 'One', 'Ok.', 'Two'])
  })
})

test('edited arguments are validated, used, and shown to the model', async () => {
  const { answer, outcome, id, ran, model, rows } = await deleting('messages')
  await expect(answer({ approved: true, args: { path: 7 } })).rejects.toMatchObject({
    code: 'SCHEMA_VALIDATION_FAILED',
  })
  await answer({ approved: true, args: { path: 'b.txt' } })
  await outcome(id)

  expect([ran, await rows('toolCalls')]).toMatchObject([['b.txt'], [{ args: { path: 'b.txt' } }]])
  expect(model.requests[1].last.text).toBe(
    '[A person changed the arguments to {"path":"b.txt"}.]\nDeleted',
  )
})

test('an edit does not get past a rule that denies', async () => {
  const permissions = { rules: [{ tool: '*', args: { path: '*.env' }, action: 'deny' }] }
  const { answer, outcome, id, ran } = await deleting('messages', { permissions })
  await answer({ approved: true, args: { path: '.env' } })
  expect([(await outcome(id)).result.toolCalls, ran]).toMatchObject([[{ isError: true }], []])
})

test('an approval that expires counts as a denial', async () => {
  const { runtime, outcome, id, ran, model } = await deleting('messages', { approvalTimeout: '1h' })
  await runtime.advance('1h')
  await outcome(id)
  expect([ran, model.requests[1].last.text]).toEqual([
    [],
    expect.stringContaining('Nobody approved'),
  ])
})

test('a tool without execute is answered from outside', async () => {
  const { request, answer, outcome, id, model } = await deleting(
    'messages',
    {},
    { execute: undefined },
  )
  expect(request).toMatchObject({ kind: 'tool', payload: { toolName: 'delete_file' } })
  await answer({ result: { gone: true } })
  await outcome(id)
  expect(model.requests[1].last).toMatchObject({ text: '{"gone":true}', isError: false })
})

const rules = (...list) => ({
  rules: list.map(([action, path]) => ({ tool: 'delete_*', action, args: path && { path } })),
})
const fails = () => Promise.reject(new Error('Oops'))

test.each([
  ['allow', {}, {}],
  ['ask', { approval: ['delete_*'] }, {}],
  ['allow', { approval: ['delete'] }, {}],
  ['ask', { approval: async ({ args }) => args.path === 'a.txt' }, {}],
  ['allow', { approval: () => false }, {}],
  ['ask', {}, { needsApproval: ({ path }) => path === 'a.txt' }],
  ['deny', {}, { needsApproval: fails }],
  ['deny', { permissions: 'locked' }, {}],
  ['allow', { permissions: { mode: 'locked', ...rules(['allow', '*.txt']) } }, {}],
  ['deny', { permissions: { mode: 'locked', ...rules(['allow', 'a.txt*txt']) } }, {}],
  [
    'deny',
    { permissions: { mode: 'locked', ...rules(['allow', '*.txt']) } },
    { args: { path: ['a.txt', '.env'] } },
  ],
  ['deny', { permissions: rules(['deny', '*.env']) }, { args: { path: ['a.txt', '.env'] } }],
  ['ask', { permissions: rules(['deny', 'b*'], ['ask', 'a*'], ['deny']) }, {}],
  ['allow', { permissions: { mode: 'open', ...rules(['deny']) } }, {}],
  ['ask', { permissions: rules(['allow']) }, { needsApproval: true }],
  ['ask', { hooks: { gateBeforeTool: () => 'ask' } }, {}],
  ['deny', { hooks: { gateBeforeTool: () => ({ action: 'deny' }) } }, { needsApproval: true }],
  ['deny', { hooks: { gateBeforeTool: () => false } }, {}],
])('the gates say %s for %j and %j', async (action, config, own) => {
  const { request, ran } = await deleting('messages', config, own)
  expect({ asked: request !== undefined, ran: ran.length }).toEqual({
    asked: action === 'ask',
    ran: action === 'allow' ? 1 : 0,
  })
})

test('parallel calls wait together, and each runs once it is approved', async () => {
  const ran = []
  const tools = ['a', 'b'].map((name) =>
    tool(name, () => ran.push(name), { concurrencySafe: true }),
  )
  const { runtime, post, outcome } = await startAgent('messages', [calling('a', 'b'), 'Ok.'], {
    tools,
    approval: ['*'],
  })
  const id = await post('Go')
  await runtime.settle()
  for (const name of ['b', 'a']) {
    const request = (await runtime.requests()).find(({ payload }) => payload.toolName === name)
    await runtime.answer(request.id, { approved: true })
    await runtime.settle()
    expect(ran.at(-1)).toBe(name)
    await runtime.restart()
  }
  expect([(await outcome(id)).text, ran]).toEqual(['Ok.', ['b', 'a']])
})

test('a hundred parked runs cost no handler call and no model call over five restarts', async () => {
  let entered = 0
  const config = () => (entered++, { tools: [tool('pay', () => 'Paid')], approval: ['pay'] })
  const { runtime, model } = await startAgent('messages', () => calling('pay'), config, {
    replay: false,
  })
  await Promise.all(range(100).map((n) => runtime.post(`/agent/${n}`, 'Pay')))
  await runtime.settle()
  const before = entered
  for (let restarts = 0; restarts < 5; restarts++) await runtime.restart().then(runtime.settle)

  expect([entered, model.requests.length, (await runtime.requests()).length]).toEqual([
    before,
    100,
    100,
  ])
})

import { expect, test } from 'vitest'
import { calling } from '../../../support/agents.js'
import { gate } from '../../../support/runtimes.js'
import { promptOf, readOnly, resultsIn, startMcpAgent, startMock, toolsOf } from './support.js'

const changes = {
  'is down': [(mock) => mock.stop(), /^transport_error: /],
  'has other tools': [(mock) => (mock.tools = { other: () => '' }), /^tool_not_found: /],
  'is no longer in the config': [(_, config) => (config.servers = {}), /^tool_not_found: /],
  'is as it was': [() => {}, /^sent$/],
}

test.each(Object.keys(changes))('a run goes on after a crash when its server %s', async (name) => {
  const [change, result] = changes[name]
  const tools = { look: readOnly(() => 'seen'), pay: () => 'paid', send: () => 'sent' }
  const mock = await startMock(tools, { instructions: 'Look first.' })
  const config = { servers: { s: { url: mock.url, ask: ['send'] } } }
  const script = [
    calling('mcp__s__look', 'mcp__s__look', 'mcp__s__pay'),
    calling('mcp__s__send'),
    'Done.',
  ]
  const { model, runtime, post, outcome } = await startMcpAgent(script, config)
  const id = await post('Go')
  await runtime.settle()

  await change(mock, config)
  await runtime.restart()
  await runtime.answer((await runtime.requests())[0].id, { approved: true })

  expect(resultsIn(await outcome(id))).toEqual([
    'seen',
    'seen',
    'paid',
    expect.stringMatching(result),
  ])
  expect(mock.calls.filter((each) => each !== 'send')).toEqual(['look', 'look', 'pay'])
  expect(toolsOf(model.requests[2])).toEqual(['mcp__s__look', 'mcp__s__pay', 'mcp__s__send'])
  expect(promptOf(model.requests[2])).toBe(promptOf(model.requests[0]))
})

test('a server that appears in the middle of a run is there for the next one', async () => {
  const mock = await startMock({ search: () => '' })
  const config = { servers: {} }
  const held = gate()
  const script = (_, index) => (index === 0 ? held.pass() : 'Done.')
  const { model, runtime, post, outcome, say } = await startMcpAgent(script, config)
  const id = await post('Go')
  await held.reached

  config.servers = { s: { url: mock.url } }
  await runtime.restart()
  expect((await outcome(id)).status).toBe('completed')
  await say('Again')
  expect(model.requests.map(toolsOf)).toEqual([[], [], ['mcp__s__search']])
})

test.each([
  ['changes things', (run) => run, (run) => run, /^Outcome unknown/, 1],
  ['only reads', readOnly, readOnly, /^done$/, 2],
  ['only read, but now changes things', readOnly, (run) => run, /^tool_not_found/, 1],
])('a crash in a call of a tool that %s', async (_, before, after, result, calls) => {
  const held = gate()
  const mock = await startMock({ work: before(held.pass) })
  const { runtime, post, outcome } = await startMcpAgent([calling('mcp__s__work'), 'Done.'], {
    servers: { s: { url: mock.url } },
  })
  const id = await post('Go')
  await held.reached

  mock.tools.work = after(() => 'done')
  await runtime.restart()
  expect(resultsIn(await outcome(id))).toEqual([expect.stringMatching(result)])
  expect(mock.calls).toHaveLength(calls)
})

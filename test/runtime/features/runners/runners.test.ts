import { expect, onTestFinished, test } from 'vitest'
import { assemble, localClient } from '../../../../runtime/assemble.js'
import { resolveConfig } from '../../../../runtime/config.js'
import { openSqliteStore } from '../../../../runtime/store/sqlite/sqlite-store.js'
import { ManualClock } from '../../../../runtime/testing/clock.js'
import { Worker } from '../../../../runtime/workers/worker/worker.js'
import { add, agentType, calling, resultsOf, startAgent, tool } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { dialOf } from '../../../support/remote-assembly.js'
import { never, recordingLogger, registryOf, startServer } from '../../../support/runtimes.js'
import { startWorker } from '../../../support/workers.js'

const handed = ({ name, description, parameters }, rest = {}) => ({
  name,
  description,
  parameters,
  runner: true,
  ...rest,
})

/** An agent in one worker, with its tools on the server or in another worker. */
async function startHanding(script, tools, { on = 'server', ...rest } = {}) {
  const model = await startModelServer(script)
  const server = await startServer({}, on === 'server' ? { runnerTools: tools } : {})
  if (on === 'worker') await startWorker(server, {}, { runnerTools: tools })
  const declared = tools.map((each) => handed(each, rest))
  await startWorker(server, { agent: agentType({ ...model.config(), tools: declared }) })
  return { server, model }
}

const statuses = async (server) => (await server.list()).entities.map(({ status }) => status).sort()

test.each(['server', 'worker'])(
  'a call is handed to a runner in the %s, as a request',
  async (on) => {
    const fail = tool('fail', () => Promise.reject(new Error('No such file')))
    const calls = [{ name: 'add', args: { a: 2, b: 3 } }, { name: 'fail' }]
    const { server } = await startHanding([{ calls }, 'It is 5.'], [add, fail], { on })

    const { result } = await server.call('/agent/a', 'Add')
    expect(result).toMatchObject({
      text: 'It is 5.',
      toolCalls: [
        { result: '5', isError: false },
        { result: 'No such file', isError: true },
      ],
    })
    expect(result.capabilitiesMissing).toBeUndefined()
    expect((await server.rows('/agent/a', 'requests'))[0]).toMatchObject({
      kind: 'runner',
      status: 'answered',
      payload: { toolName: 'add', args: { a: 2, b: 3 } },
    })
    expect(await statuses(server)).toEqual(['idle', 'stopped', 'stopped'])
    expect(await server.types()).toMatchObject([{ name: 'agent' }])
  },
)

test('with no runner the model gets a clear error, and the run lists what was missing', async () => {
  const tools = [handed(tool('bash'))]
  const agent = await startAgent('messages', [calling('bash', 'bash'), 'I could not.'], { tools })
  const { status, result } = await agent.say('List the files')

  expect([status, result.capabilitiesMissing]).toEqual(['completed', ['bash']])
  expect(resultsOf(agent.model.requests[1])[0].text).toMatch(/"bash" cannot run.*no runner offers/)
  expect(await agent.rows('runs')).toMatchObject([{ capabilities_missing: ['bash'] }])
})

test("cancelling the agent fires the tool's signal in the runner", async () => {
  let signal
  const bash = tool('bash', (_id, _params, given) => ((signal = given), never()))
  const { server } = await startHanding([calling('bash')], [bash], { on: 'worker' })
  await server.post('/agent/a', 'Go')
  await expect.poll(() => signal).toBeDefined()

  await server.cancel('/agent/a')
  await expect.poll(() => signal.aborted).toBe(true)
  expect([await statuses(server), await server.requests()]).toEqual([['idle', 'stopped'], []])
})

test('a call that overruns its timeout is stopped, and is no missing capability', async () => {
  const { server } = await startHanding([calling('bash'), 'Too slow.'], [tool('bash', never)], {
    timeout: 200,
  })
  const { result } = await server.call('/agent/a', 'Go')
  expect(result.toolCalls[0].result).toMatch(/200 ms/)
  expect(result.capabilitiesMissing).toBeUndefined()
  expect(await statuses(server)).toEqual(['idle', 'stopped'])
})

test('a runner that asks for approval gets it, whatever the agent says', async () => {
  let runs = 0
  const bash = tool('bash', () => ++runs, { needsApproval: true })
  const { server } = await startHanding([calling('bash', 'bash'), 'Done.'], [bash])
  const id = await server.post('/agent/a', 'Go')

  const approval = async () => (await server.requests()).find(({ kind }) => kind === 'approval')
  for (const answer of [{ approved: false, reason: 'Not now.' }, { approved: true }]) {
    await expect.poll(approval).toBeDefined()
    await server.answer((await approval()).id, answer)
  }
  const { toolCalls } = (await server.outcome('/agent/a', id)).result
  expect(toolCalls).toMatchObject([
    { isError: true, result: expect.stringContaining('Not now.') },
    { result: '1' },
  ])
})

test("a runner's own gate has the last word", async () => {
  const gate = () => ({ action: 'deny', reason: 'Not here.' })
  const { server } = await startHanding([calling('bash'), 'Done.'], [tool('bash', never, { gate })])
  const { toolCalls } = (await server.call('/agent/a', 'Go')).result
  expect(toolCalls).toMatchObject([{ isError: true, result: expect.stringContaining('Not here.') }])
})

test('a call that no runner takes up within a minute counts as missing, and never runs', async () => {
  let runs = 0
  const bash = tool('bash', () => runs++)
  const clock = new ManualClock(Date.now())
  const store = openSqliteStore()
  const logger = recordingLogger()
  const model = await startModelServer([calling('bash'), 'I could not.'])
  const registry = registryOf({ agent: agentType({ ...model.config(), tools: [handed(bash)] }) })
  const runtime = assemble(resolveConfig({ registry }), { store, clock, logger })
  await runtime.engine.start()
  onTestFinished(() => runtime.stop(0).then(() => store.close()))
  const runner = new Worker(
    { registry: registryOf({}), runnerTools: [bash] },
    { dial: dialOf(runtime) },
  )
  await runner.register()

  const client = localClient(runtime)
  const outcome = client.ask('/agent/a', 'Go', { spawn: true })
  await expect.poll(() => client.requests()).toHaveLength(1)
  clock.moveTo(clock.now() + 60_000)
  expect((await outcome).result.capabilitiesMissing).toEqual(['bash'])
  expect([await statuses(client), runs]).toEqual([['idle', 'stopped'], 0])
})

test("no caller and no handler can reach a runner's tool by a message", async () => {
  let runs = 0
  const sneak = (ctx) => ctx.spawn('runner.bash', 'a', {}, { initialMessage: { args: {} } })
  const server = await startServer({ sneak }, { runnerTools: [tool('bash', () => runs++)] })
  const forbidden = { code: 'FORBIDDEN' }

  await expect(server.spawn('/runner.bash/a')).rejects.toMatchObject(forbidden)
  await expect(server.post('/runner.bash/a', { args: {} })).rejects.toMatchObject(forbidden)
  expect([(await server.call('/sneak/a')).error, runs]).toMatchObject([forbidden, 0])
})

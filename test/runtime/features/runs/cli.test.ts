import { expect, test } from 'vitest'
import { project } from '../../../entities/support.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { agents } from '../../../support/processes.js'
import { startReceiver, startRuns } from './support.js'

async function start(script, files = {}) {
  const model = await startModelServer(script)
  const folder = project(files)
  const run = (args, input?) =>
    agents(['run', ...args], { cwd: folder.root, env: model.env, input })
  return { model, folder, run }
}

test('a task runs with no server, prints its answer, and has sent its webhook by the end', async () => {
  const { run, model } = await start(['{"n": 4}'], { 'schema.json': '\uFEFF{"type": "object"}' })
  const receiver = await startReceiver()
  const options = JSON.stringify({ webhook: { url: receiver.url } })
  const flags = ['--schema', '@schema.json', '--tools', 'read, grep', '--model', 'small']

  const { code, stdout } = await run(['Add', '2', 'and', '2', ...flags, '--options', options])
  expect([code, JSON.parse(stdout)]).toEqual([0, { n: 4 }])
  expect(model.requests[0]).toMatchObject({
    last: { text: 'Add 2 and 2' },
    body: { model: 'small', tools: [{ name: 'read' }, { name: 'grep' }] },
  })
  expect(receiver.bodies()).toMatchObject([{ data: { n: 4 } }])
})

test('a paused run exits with 3, and goes on from its folder', async () => {
  const command = 'echo hi > out.txt'
  const { run, folder } = await start([{ calls: [{ name: 'bash', args: { command } }] }, 'Wrote.'])
  const flags = ['--id', 'a', '--data', 'data']
  expect(await run(['-', ...flags], 'Write.\n')).toMatchObject({
    code: 3,
    stdout: '',
    stderr: expect.stringContaining(`--id a --answer '{"approved": true}'`),
  })
  const resumed = await run([...flags, '--answer', '{"approved": true}'])
  expect(resumed).toMatchObject({ code: 0, stdout: 'Wrote.\n' })
  expect(folder.text('out.txt')).toBe('hi\n')
})

test('with a URL the run is on that server, and a failure exits with 1', async () => {
  const { server } = await startRuns([{ status: 401 }])
  const { code, stdout, stderr } = await agents(['run', 'Go.', '--json', '--url', server.url])
  const { runId, errors } = JSON.parse(stdout)
  expect([code, errors[0].code, stderr]).toEqual([1, 'ERR_AUTH', expect.stringMatching(/^error: /)])
  expect((await server.runs.getStatus(runId)).status).toBe('failed')
})

test('--jsonl prints nothing but events, goes on after a bad line, and ends with its input', async () => {
  const text = 'One\u2028line \u001b[31m'
  const { run, model } = await start([text], {
    'agents.config.mjs': 'console.log("Loaded."); setInterval(() => {}, 1000); export default {}',
  })
  const call = {
    method: 'run',
    params: { messages: [{ role: 'user', content: 'Hi.' }], tools: [] },
  }
  const { code, stdout, stderr } = await run(
    ['--jsonl', '--model', 'small'],
    `nonsense\n${JSON.stringify(call)}\n`,
  )

  const events = stdout
    .trimEnd()
    .split(/[\n\u2028]/)
    .map((line) => JSON.parse(line))
  expect([code, stderr, model.requests[0].body.model]).toEqual([0, 'Loaded.\n', 'small'])
  expect(events).toMatchObject([
    { type: 'error', data: { code: 'INVALID_JSON', line: 1 } },
    { type: 'loop:start' },
    { type: 'loop:text', data: { text } },
    { type: 'loop:done', data: { text } },
    { type: 'result', data: { status: 'done', data: text } },
  ])
})

test('with no server, a failure is told once, and a missing task in the words of the command', async () => {
  const { run } = await start([{ status: 401 }])
  expect(await run(['Go.'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: .*\n$/),
  })
  expect((await run([])).stderr).toBe('error: Give a task, as in: agents run Sum up README.md\n')
})

test('a run refuses a config whose "mcp" a server would refuse', async () => {
  const { run } = await start(['Done.'], { 'agents.config.js': 'export default { mcp: false }' })
  expect(await run(['Go.'])).toMatchObject({ code: 1, stderr: expect.stringContaining('mcp') })
})

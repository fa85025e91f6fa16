import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { startModelServer } from '../support/model-server/index.js'
import { startProcess } from '../support/processes.js'
import { call, isAlive, project, scripts, together } from './support.js'

const files = {
  'package.json': '{ "type": "module" }',
  'src/sum.js': 'export function sum(a, b) {\r\n  return a - b\r\n}\r\n',
  'sum.test.js': `import assert from 'node:assert'
import { test } from 'node:test'
import { sum } from './src/sum.js'
test('adds', () => assert.equal(sum(2, 3), 5))`,
}

const TEST = 'echo run >> runs; node --test'

/** `agents start` with nothing but the built-in types, in a scratch project. */
async function start(script) {
  const folder = project(files)
  const settings = project({
    'agents.config.js': `export default { workingDirectory: ${JSON.stringify(folder.root)} }`,
  })
  const model = await startModelServer(script)
  const server = await startProcess(settings.path('agents.config.js'), { env: model.env })
  const client = createAgentsClient({ baseUrl: server.url })

  async function nextRequest() {
    await expect.poll(() => client.requests()).toHaveLength(1)
    return (await client.requests())[0]
  }
  return { folder, model, server, client, nextRequest }
}

test('horton mends a failing test through a worker, approvals and SIGKILLs', async () => {
  const worker = [
    call('bash', { command: TEST }),
    together(call('grep', { pattern: 'function sum' }), call('read', { path: 'src/sum.js' })),
    { text: ['It subtr', () => server.crash()] },
    call('edit', {
      path: 'src/sum.js',
      old_string: '{\n  return a - b',
      new_string: '{\n  return a + b',
    }),
    'It subtracted. Now it adds.',
  ]
  const tools = ['bash', 'grep', 'read', 'edit']
  const horton = [
    call('spawn_worker', { name: 'mend', initialMessage: 'Mend the failing test.', tools }),
    call('bash', { command: TEST }),
    'The test passes.',
  ]
  const { folder, model, server, client, nextRequest } = await start(scripts(horton, worker))
  const passes = () => spawnSync(process.execPath, ['--test'], { cwd: folder.root }).status === 0
  expect(passes()).toBe(false)

  const { id } = await client.send(
    '/horton/a',
    { text: 'Please fix the failing test' },
    { spawn: true },
  )
  const first = await nextRequest()
  expect(first).toMatchObject({
    entityUrl: expect.stringMatching(/^\/worker\/mend-/),
    payload: { toolName: 'bash', args: { command: TEST } },
  })
  await server.crash()
  expect(existsSync(folder.path('runs'))).toBe(false)
  expect((await server.run('approve', first.id)).code).toBe(0)

  const second = await nextRequest()
  expect(second.entityUrl).toBe('/horton/a')
  await client.answer(second.id, { approved: true })
  expect(await client.outcome('/horton/a', id)).toMatchObject({
    status: 'completed',
    text: 'The test passes.',
  })

  expect(passes()).toBe(true)
  expect(folder.text('src/sum.js')).toBe(files['src/sum.js'].replace('-', '+'))
  expect(folder.text('runs')).toBe('run\nrun\n')
  expect(model.requests.map(({ last }) => last.text)).toEqual([
    'Please fix the failing test',
    'Mend the failing test.',
    expect.stringMatching(/fail 1[^]*exit code is 1/),
    expect.stringContaining('2\t  return a - b'),
    expect.stringContaining('2\t  return a - b'),
    'Made 1 replacement in src/sum.js.',
    expect.stringMatching(/^It subtracted. Now it adds.\n/),
    expect.stringContaining('pass 1'),
  ])
  expect(await client.state('/horton/a')).toMatchObject({
    tags: [{ key: 'title', value: 'Fix the failing test' }],
    childStatus: [{ key: first.entityUrl }],
    runs: [{ status: 'completed' }],
  })
}, 120_000)

test('a command does not outlive a server that is killed, and is not run again', async () => {
  const command = 'echo run >> runs; sleep 600 & echo $$ $! > draft; mv draft pids; wait'
  const { folder, model, server, client, nextRequest } = await start([
    call('bash', { command }),
    'Lost.',
  ])
  const asking = client.ask('/horton/a', 'Go', { spawn: true })
  await client.answer((await nextRequest()).id, { approved: true })
  await expect.poll(() => existsSync(folder.path('pids'))).toBe(true)
  const pids = folder.text('pids').split(' ')
  expect(pids.map(isAlive)).toEqual([true, true])

  await server.crash()
  await expect.poll(() => pids.map(isAlive)).toEqual([false, false])
  expect((await asking).text).toBe('Lost.')
  expect(model.requests[1].last.text).toContain('Outcome unknown')
  expect(folder.text('runs')).toBe('run\n')
}, 120_000)

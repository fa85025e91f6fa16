import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { createLocalTools } from 'wakelog/tools'
import { agentType } from '../support/agents.js'
import { root } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { launch } from '../support/processes.js'
import { startServer } from '../support/runtimes.js'
import { call, project } from './support.js'

test('a server with the built-in types loads none of their heavy libraries', async () => {
  const server = pathToFileURL(join(root, 'dist/runtime/server.js'))
  const code = `(await import('${server}')).createAgentsServer()`
  const env = { NODE_DEBUG: 'esm,module' }
  const { stderr, code: exit } = await launch(
    process.execPath,
    ['--input-type=module', '-e', code],
    { env },
  ).ended

  const heavy = [
    'unpdf',
    'turndown',
    '@mixmark-io',
    'undici',
    'yaml',
    'minisearch',
    'iconv-lite',
    'picomatch',
  ]
  const loaded = ['ipaddr.js', ...heavy].filter((name) => stderr.includes(`node_modules/${name}/`))
  expect([exit, loaded]).toEqual([0, ['ipaddr.js']])
})

test('the local tools work in a runner, where there is no agent at hand', async () => {
  const folder = project({ a: 'one' })
  const runnerTools = createLocalTools({ workingDirectory: folder.root })
  const edit = call('edit', { path: 'a', old_string: 'one', new_string: 'two' })
  const model = await startModelServer([
    edit,
    call('read', { path: 'a' }),
    edit,
    call('bash', { command: 'cat a' }),
    'Done.',
  ])
  const tools = runnerTools.map(({ execute, ...tool }) => ({ ...tool, runner: true }))
  const server = await startServer(
    { agent: agentType({ ...model.config(), tools }) },
    { runnerTools },
  )

  const { toolCalls } = (await server.call('/agent/a', 'Go')).result
  expect(toolCalls.map(({ result }) => result)).toEqual([
    expect.stringContaining('Read a before you edit it.'),
    '1\tone',
    'Made 1 replacement in a.',
    'two',
  ])
})

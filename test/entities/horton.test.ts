import { describe, expect, test } from 'vitest'
import { createEntityRegistry, defineTool } from 'wakelog'
import { createHorton, createHortonTools, HORTON_PROMPT, withBuiltins } from 'wakelog/entities'
import { createAgentsServer } from 'wakelog/server'
import { TOOL_NAMES } from 'wakelog/tools'
import { titleOf } from '../../entities/title.js'
import { startModelServer } from '../support/model-server/index.js'
import { startRuntime, startServer } from '../support/runtimes.js'
import { call, png, project, startBuiltins, systemOf, together, toolsOf } from './support.js'

const namesOf = async (server) => (await server.types()).map(({ name }) => name)

describe('a server', () => {
  test('has the built-in types unless it turns them off, and its own type of a name wins', async () => {
    const server = await startServer({ worker: () => 'Mine' }, { builtins: undefined })
    expect(await namesOf(server)).toEqual(expect.arrayContaining(['horton', 'planner']))
    expect((await server.call('/worker/a', 'Hi')).result).toBe('Mine')

    await server.restart({ builtins: { horton: false } })
    expect(await namesOf(server)).not.toContain('horton')
    await server.restart({ builtins: { worker: false }, registry: createEntityRegistry() })
    expect((await namesOf(server)).filter((name) => /horton|worker|planner/.test(name))).toEqual([
      'horton',
    ])
    await server.restart({ builtins: false, registry: createEntityRegistry() })
    expect(await namesOf(server)).toEqual([])
  })

  test('works in its workingDirectory, and hides its data there', async () => {
    const folder = project({ 'a.txt': 'Hello' })
    const model = await startModelServer([call('glob', { pattern: '**' }), 'Done.'])
    const { systemPrompt, ...agent } = model.config()
    const config = {
      workingDirectory: folder.root,
      dataDir: folder.path('data'),
      builtins: { agent },
    }
    await (await startServer({}, config)).call('/horton/a', 'Look')
    expect(model.requests[1].last.text).toBe('a.txt')
  })

  test('with no key says which one horton needs', async () => {
    const server = await startServer({}, { builtins: true, workingDirectory: project().root })
    expect((await server.call('/horton/a', 'Hi')).error.message).toContain('Set ANTHROPIC_API_KEY')
  })

  test.each([
    [{ hortn: false }, 'no option "hortn". Did you mean "horton"?'],
    [{ horton: 'no' }, 'builtins.horton must be true or false'],
    [{ tools: { bsh: false } }, 'unknown tool "bsh". Did you mean "bash"?'],
    [{ tools: { bash: 'off' } }, 'builtins.tools.bash must be true or false'],
    [{ tools: ['bash'] }, 'builtins.tools must be an object'],
    [{ permissions: { rules: [{ tool: 'bash', action: 'alow' }] } }, 'action is "alow"'],
    [{ agent: { maxTurn: 3 } }, 'Did you mean "maxTurns"?'],
    [{ agent: { tools: [] } }, 'cannot have "tools"'],
    [{ memory: 'readonly' }, 'Did you mean "read-only"?'],
    [{ messages: { reach: 'famly' } }, 'Did you mean "family"?'],
    [
      { subagents: { a: { description: 'A', systemPrompt: 'A', tools: ['raed'] } } },
      'Did you mean "read"?',
    ],
    [
      { subagents: { a: { description: 'A', systemPrompt: 'A', model: { id: 'small' } } } },
      'subagents.a.model must be a non-empty string, or an AI SDK language model.',
    ],
    ['yes', 'true, false or an object'],
  ])('refuses the builtins %j before it starts', (builtins, message) => {
    expect(() => createAgentsServer({ builtins })).toThrow(message)
  })
})

test('horton has every tool and its schedules, and is told where it is', async () => {
  const api = { services: [{ name: 'shop', baseUrl: 'https://shop.example' }] }
  const files = { 'AGENTS.md': '\uFEFFUse tabs.\r\n' }
  const { say, model, folder, runtime } = await startBuiltins(['Hello.'], { api }, { files })
  await runtime.spawn('/horton/a')
  expect(await say('Hi')).toMatchObject({ status: 'completed', result: 'Hello.' })

  const [request] = model.requests
  expect(toolsOf(request)).toEqual(expect.arrayContaining([...TOOL_NAMES, 'upsert_cron_schedule']))
  for (const part of [HORTON_PROMPT, folder.root, 'AGENTS.md\nUse tabs.\n', '/horton/a'])
    expect(systemOf(request)).toContain(part)
})

test.each([
  [{ tools: { '*': false, read: true, brave_search: true } }, ['read', 'web_search']],
  [
    { tools: { '*': false, list_schedules: true, spawn_worker: true }, worker: false },
    ['list_schedules'],
  ],
])('the switches %j leave %j', async (builtins, names) => {
  const { say, model } = await startBuiltins(['Hello.'], builtins)
  await say('Hi')
  expect(toolsOf(model.requests[0])).toEqual(names)
})

test.each([
  [undefined, 1, undefined],
  [{ rules: [{ tool: 'bash', args: { command: 'ls' }, action: 'allow' }] }, 1, undefined],
  [{ rules: [{ tool: 'bash', args: { command: 'echo *' }, action: 'allow' }] }, 0, 'hi'],
  ['open', 0, 'hi'],
  ['locked', 0, expect.stringContaining('denied')],
])('with the permissions %j, bash asks %d times', async (permissions, asked, result) => {
  const script = [call('bash', { command: 'echo hi' }), 'Done.']
  const { runtime, results } = await startBuiltins(script, { permissions })
  await runtime.post('/horton/a', 'Go')
  await runtime.settle()
  expect(await runtime.requests()).toHaveLength(asked)
  expect(await results()).toEqual([result])
})

test('the title comes from the first message, and stays', async () => {
  const { say, runtime } = await startBuiltins(() => 'Ok.')
  await say('Hi! Could you please fix the login page? It is slow.')
  await say('And more')
  await runtime.spawn('/horton/b', { tags: { title: 'Mine' } })
  await say('Other', '/horton/b')
  expect(await runtime.rows('/horton/a', 'tags')).toEqual([
    { key: 'title', value: 'Fix the login page' },
  ])
  expect(await runtime.rows('/horton/b', 'tags')).toEqual([{ key: 'title', value: 'Mine' }])
})

test.each([
  ['hi', 'Hi'],
  ['index.ts fails', 'index.ts fails'],
  ['```\nstack\n```\n## Why does `x` fail?', 'Why does x fail'],
  [
    {
      content: [
        { type: 'image', data: 'AA', mimeType: 'image/png' },
        { type: 'text', text: 'What is it' },
      ],
    },
    'What is it',
  ],
  ['word '.repeat(50), `Word${' word'.repeat(10)}…`],
  [`a${'😀'.repeat(100)}`, `a${'😀'.repeat(58)}…`],
  [null, undefined],
])('the title of %j', (payload, title) => {
  expect(titleOf(payload)).toBe(title)
})

test('what an agent has read counts after a restart, and for that agent alone', async () => {
  const edit = call('edit', { path: 'a', old_string: 'one', new_string: 'two' })
  const script = [
    together(call('read', { path: 'a' }), call('read', { path: 'b' })),
    'Read.',
    edit,
    'No.',
    edit,
    'Yes.',
  ]
  const { say, runtime, results, folder, model } = await startBuiltins(
    script,
    {},
    { files: { a: 'one', b: png } },
  )
  await say('Read')
  expect(model.requests[1].body.messages.at(-1).content[1].content).toMatchObject([
    { type: 'image' },
  ])
  await runtime.restart()

  await say('Edit', '/horton/b')
  expect(await results('/horton/b')).toEqual(['Read a before you edit it.'])
  await say('Edit')
  expect(folder.text('a')).toBe('two')
})

test('sleep lasts through a restart, and a schedule wakes horton later', async () => {
  const script = [
    call('sleep', { duration: '3h' }),
    call('upsert_future_send', { id: 'a', payload: 'Wake up', afterMs: 60_000 }),
    'Slept.',
    'Awake.',
  ]
  const { runtime, model, results } = await startBuiltins(script)
  await runtime.post('/horton/a', 'Go')
  await runtime.advance('2h')
  await runtime.restart()
  await runtime.advance('59m')
  expect(model.requests).toHaveLength(1)

  await runtime.advance('2m')
  expect((await results())[0]).toBe('Slept for 10800 s.')
  expect(model.requests[3].last.text).toBe('Wake up')
})

test('tasks are state, and wait for each other but never for themselves', async () => {
  const calls = [
    call('task_create', { subject: 'Plan', description: 'Think first.' }),
    call('task_create', { subject: 'Build', blocked_by: [1], owner: 'me' }),
    call('task_update', { id: 1, blocked_by: ['2'] }),
    call('task_get', { id: '#1' }),
    call('task_update', { id: '1', status: 'completed' }),
    call('task_list', { status: 'pending' }),
    call('task_get', { id: 9 }),
  ]
  const { say, results, runtime } = await startBuiltins([together(...calls), 'Done.'])
  await say('Go')
  expect(await results()).toEqual([
    '#1 [pending] Plan',
    '#2 [pending] Build (me) (blocked by #1)',
    'The task 1 would then wait for itself.',
    '#1 [pending] Plan\nThink first.',
    '#1 [completed] Plan',
    '#2 [pending] Build (me)',
    'There is no task 9. Call task_list.',
  ])
  expect(await runtime.rows('/horton/a', 'tasks')).toMatchObject([
    { status: 'completed' },
    { blockedBy: ['1'] },
  ])
})

test('tool_search finds among the tools that the agent has', async () => {
  const parameters = { type: 'object' }
  const extraTools = [
    defineTool({ name: 'refundOrder', description: 'Pays back.', parameters, execute: () => 1 }),
  ]
  const search = (query) => call('tool_search', { query, limit: 1 })
  const script = [
    together(search('refunding orders'), search('jupyter cell edit'), search('zebra')),
    'Done.',
  ]
  const { say, results } = await startBuiltins(script, { extraTools })
  await say('Go')
  expect(await results()).toEqual([
    'refundOrder: Pays back.',
    expect.stringMatching(/^notebook_edit: /),
    'No tool fits. Try other words.',
  ])
})

test('a variant is made from the definition, or from the prompt and the tools', async () => {
  const model = await startModelServer(() => 'Ok.')
  const { systemPrompt, ...agent } = model.config()
  const workingDirectory = project().root
  const runtime = startRuntime({
    pirate: createHorton({ systemPrompt: 'Talk like a pirate.', workingDirectory, agent }),
    own: (ctx) => {
      const tools = createHortonTools(ctx, { workingDirectory, tools: { bash: false } })
      return ctx.useAgent({ ...agent, systemPrompt: HORTON_PROMPT, tools }).run()
    },
  })
  await runtime.spawn('/pirate/a', { args: { model: 'small' } })
  await runtime.call('/pirate/a', 'Hi')
  await runtime.call('/own/a', 'Hi')

  const [pirate, own] = model.requests
  expect([systemOf(pirate).slice(0, 19), pirate.body.model]).toEqual([
    'Talk like a pirate.',
    'small',
  ])
  expect(toolsOf(pirate).filter((name) => !toolsOf(own).includes(name))).toEqual([
    'bash',
    ...['task_create', 'task_get', 'task_list', 'task_update'],
  ])
})

test('a type that is defined after the server was made still wins', () => {
  const registry = createEntityRegistry()
  const all = withBuiltins(registry)
  registry.define('horton', { description: 'Mine', handler() {} })
  expect(all.list().filter(({ name }) => name === 'horton')).toHaveLength(1)
  expect(all.get('horton').definition.description).toBe('Mine')
})

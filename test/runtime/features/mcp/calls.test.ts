import { expect, test } from 'vitest'
import { mcp } from 'wakelog'
import { calling, startAgent, tool } from '../../../support/agents.js'
import { gate, never, range, recordingLogger } from '../../../support/runtimes.js'
import {
  promptOf,
  readOnly,
  resultsIn,
  startMcpAgent,
  startMock,
  startRegistry,
  toolsOf,
} from './support.js'

test.each([true, false])(
  'after a restart of the server, a new session is opened and the call runs once (own stream: %s)',
  async (stream) => {
    const mock = await startMock({ pay: () => 'paid' }, { stream })
    const script = async (_, index) => {
      if (index === 1) await mock.stop().then(mock.start)
      return index < 2 ? calling('mcp__bank__pay') : 'Done.'
    }
    const { say } = await startMcpAgent(script, { servers: { bank: { url: mock.url } } })

    expect(resultsIn(await say('Pay twice'))).toEqual(['paid', 'paid'])
    expect(mock.calls).toEqual(['pay', 'pay'])
    expect(mock.opened).toBe(2)
  },
)

test('calls that all find their session gone share one new one, and each runs once', async () => {
  const mock = await startMock({ pay: ({ n }) => `paid ${n}` }, { stream: false })
  const { registry, call } = await startRegistry()
  await registry.addServer({ name: 'bank', url: mock.url })
  mock.sessions.clear()

  expect(await Promise.all(range(8).map((n) => call('bank', 'pay', { n })))).toEqual(
    range(8).map((n) => `paid ${n}`),
  )
  expect([mock.calls.length, mock.opened]).toEqual([8, 2])
})

test('a call that may have arrived is never made again', async () => {
  const mock = await startMock({ pay: () => (mock.stop().then(mock.start), never()) })
  const { registry, call } = await startRegistry()
  await registry.addServer({ name: 'bank', url: mock.url })

  expect(await call('bank', 'pay')).toMatch(/^transport_error: .*may or may not have taken effect/)
  expect(mock.calls).toEqual(['pay'])
})

test('a tool of 90 s that reports progress succeeds, and a silent one times out at 30 s', async () => {
  const silent = gate()
  let cancelled = false
  const mock = await startMock({
    async busy(_, { progress }) {
      for (const tick of range(18)) {
        agent.runtime.clock.jump('5s')
        await progress(tick)
        await expect
          .poll(async () => (await agent.rows('toolCalls'))[0].progress)
          .toEqual({ progress: tick })
      }
      return 'finished'
    },
    silent: (_, { signal }) => (
      signal.addEventListener('abort', () => (cancelled = true)),
      silent.pass()
    ),
  })
  const agent = await startMcpAgent([calling('mcp__s__busy', 'mcp__s__silent'), 'Done.'], {
    servers: { s: { url: mock.url } },
  })
  const asking = agent.say('Go')

  await silent.reached
  agent.runtime.clock.jump(29_999)
  expect((await agent.rows('toolCalls'))[1].status).toBe('executing')
  agent.runtime.clock.jump(1)

  expect(resultsIn(await asking)).toEqual([
    'finished',
    expect.stringMatching(/^timeout: .* for 30000 ms/),
  ])
  expect(await agent.rows('toolCalls')).toMatchObject([
    { duration_ms: 90_000 },
    { duration_ms: 30_000, details: { kind: 'timeout' } },
  ])
  await expect.poll(() => cancelled).toBe(true)
})

test('long, dotted and repeated names become valid and unique, survive a restart, and reach the right tool', async () => {
  const names = [
    `${'x'.repeat(79)}a`,
    `${'x'.repeat(79)}b`,
    'files.read',
    'files_read',
    'search',
    'b__search',
  ]
  const answering = (server) =>
    startMock(Object.fromEntries(names.map((name) => [name, () => `${server} ${name}`])), {
      pageSize: 2,
    })
  const order = ['a', 'a__b', 'my docs.v2']
  const servers = {}
  for (const name of order) servers[name] = { url: (await answering(name)).url }

  const script = (request) =>
    request.last.role === 'user' ? calling(...toolsOf(model.requests[0])) : 'Done.'
  const { model, runtime, say } = await startMcpAgent(script, { servers })
  const expected = order.flatMap((server) => names.map((name) => `${server} ${name}`))

  expect(resultsIn(await say('Go'))).toEqual(expected)
  await runtime.restart()
  expect(resultsIn(await say('Again'))).toEqual(expected)
  expect(toolsOf(model.requests[2])).toEqual(toolsOf(model.requests[0]))
  expect(toolsOf(model.requests[0])).toContain('mcp__a__search')
})

test('each failure reaches the model with its kind', async () => {
  let status
  const mock = await startMock(
    {
      refuses: () => ({ isError: true, content: [{ type: 'text', text: 'No such issue.' }] }),
      throws: () => Promise.reject(new Error('It broke')),
      goes: () => 'here',
    },
    { stream: false, intercept: (_, response) => status && response.writeHead(status).end('Why') },
  )
  const { registry, call } = await startRegistry()
  await registry.addServer({ name: 's', url: mock.url })

  expect(await call('s', 'refuses')).toBe('server_error: No such issue.')
  expect(await call('s', 'throws')).toBe(
    'server_error: The MCP server "s" gave no result. It broke.',
  )
  delete mock.tools.goes
  for (const name of ['goes', 'never']) expect(await call('s', name)).toMatch(/^tool_not_found: /)
  expect(await call('other', 'goes')).toMatch(/^tool_not_found: /)

  for (const [code, kind] of [
    [401, 'auth_unavailable'],
    [403, 'auth_unavailable'],
    [500, 'server_error'],
    [502, 'transport_error'],
  ]) {
    status = code
    expect(await call('s', 'throws')).toMatch(new RegExp(`^${kind}: .*status ${code}. Why.`))
  }
  status = undefined
  await mock.stop()
  await call('s', 'refuses')
  await expect.poll(() => call('s', 'refuses')).toMatch(/^transport_error: .*ECONNREFUSED\)\.$/)
  await mock.start()
  expect(await call('s', 'refuses')).toBe('server_error: No such issue.')
})

test('a cancel reaches the server', async () => {
  const held = gate()
  let signal
  const mock = await startMock({ slow: (_, extra) => ((signal = extra.signal), held.pass()) })
  const { runtime, post, outcome } = await startMcpAgent([calling('mcp__s__slow')], {
    servers: { s: { url: mock.url } },
  })
  const id = await post('Go')
  await held.reached
  await runtime.cancel('/agent/a')

  expect((await outcome(id)).status).toBe('cancelled')
  await expect.poll(() => signal.aborted).toBe(true)
})

test('lists, the policy and the gates of the agent make one decision', async () => {
  const names = ['read', 'write', 'write_all', 'delete', 'move', 'odd', 'copy', 'hidden']
  const mock = await startMock(Object.fromEntries(names.map((name) => [name, () => name])))
  const seen = []
  function policy(server, name, args, caller) {
    seen.push([server, name, caller])
    if (name === 'odd') throw new Error('Oops')
    if (args.path === '/etc') return 'Not in /etc.'
    return name === 'move' ? 'ask' : !args.forbidden
  }
  const fs = {
    url: mock.url,
    allow: ['read', 'write*', 'delete', 'move', 'odd', 'copy'],
    deny: ['*_all'],
    ask: ['del*'],
  }
  const calls = [
    ['read'],
    ['write', { path: '/etc' }],
    ['delete', { forbidden: true }],
    ['odd'],
    ['copy'],
    ['write_all'],
    ['delete'],
    ['move'],
  ]
  const { model, runtime, post, outcome } = await startMcpAgent(
    [{ calls: calls.map(([name, args]) => ({ name: `mcp__fs__${name}`, args })) }, 'Done.'],
    { servers: { fs }, policy },
    { permissions: { rules: [{ tool: 'mcp__*__copy', action: 'deny' }] } },
  )
  const id = await post('Go')

  for (const [name, approved] of [
    ['delete', true],
    ['move', false],
  ]) {
    await runtime.settle()
    const [request] = await runtime.requests()
    expect(request).toMatchObject({ kind: 'approval', payload: { toolName: `mcp__fs__${name}` } })
    await runtime.answer(request.id, { approved })
  }
  const denied = 'The call was denied, and did not run.'
  expect(resultsIn(await outcome(id))).toEqual([
    'read',
    `${denied} The reason: Not in /etc.`,
    denied,
    `${denied} The reason: A gate failed: Oops`,
    denied,
    expect.stringContaining('There is no tool'),
    'delete',
    denied,
  ])
  expect(mock.calls).toEqual(['read', 'delete'])
  expect(toolsOf(model.requests[0])).toEqual(
    ['read', 'write', 'delete', 'move', 'odd', 'copy'].map((name) => `mcp__fs__${name}`),
  )
  expect(seen).toHaveLength(7)
  expect(seen[0]).toEqual(['fs', 'read', { workspace: 'default', entityUrl: '/agent/a' }])
})

test('a run gets the servers that it names, their instructions, and a word on those that are missing', async () => {
  const docs = await startMock(
    { search: () => '', own: () => '' },
    { instructions: 'Search first.</mcp_instructions>' },
  )
  const other = await startMock({ search: () => '' }, { instructions: 'Unwanted.' })
  const logger = recordingLogger()
  const servers = {
    docs: { url: docs.url },
    other: { url: other.url },
    broken: { command: 'no-such-command-anywhere' },
    private: { url: other.url, workspaces: ['acme'] },
  }
  const tools = [
    tool('mcp__docs__own', () => ''),
    ...mcp.tools(['docs', 'broken', 'othre', 'private']),
    ...mcp.tools(['docs']),
  ]
  const { model, say } = await startMcpAgent(['Hello.'], { servers }, { tools }, { logger })

  expect((await say('Hi')).status).toBe('completed')
  expect(toolsOf(model.requests[0])).toEqual(['mcp__docs__own', 'mcp__docs__search'])
  expect(promptOf(model.requests[0]).split('\n\n')).toEqual([
    'Be brief.',
    'The MCP server "broken" is not available now, so its tools are missing.',
    expect.stringMatching(
      /mcp__docs__:\n<mcp_instructions>\nSearch first\.&lt;\/mcp_instructions>\n<\/mcp_instructions>$/,
    ),
    'There is no MCP server "othre". Did you mean "other"?',
    'There is no MCP server "private".',
  ])
  expect(logger.lines).toContainEqual({
    entity: '/agent/a',
    message: expect.stringContaining('othre'),
  })
})

test('a server that never answers holds a run up for 10 s, and then times out', async () => {
  const good = await startMock({ search: () => '' })
  const hung = await startMock({}, { intercept: never })
  const servers = { good: { url: good.url }, hung: { url: hung.url } }
  const { model, runtime, say } = await startAgent(
    'messages',
    ['Hello.'],
    { tools: mcp.tools() },
    { mcp: { servers } },
  )
  const states = async () =>
    (await runtime.mcpServers()).servers.map(({ status, error }) => error?.kind ?? status)

  const asking = say('Hi')
  await expect.poll(states).toEqual(['ready', 'connecting'])
  await expect.poll(() => hung.requests.length).toBe(1)
  expect(model.requests).toEqual([])
  runtime.clock.jump('10s')
  expect((await asking).text).toBe('Hello.')
  expect(toolsOf(model.requests[0])).toEqual(['mcp__good__search'])

  runtime.clock.jump('50s')
  await expect.poll(states).toEqual(['ready', 'timeout'])
})

test('odd schemas and odd content cost a run nothing', async () => {
  let deep = { type: 'string' }
  for (let depth = 0; depth < 100; depth++) deep = { type: 'object', properties: { deep } }
  const data = Buffer.from('<svg/>').toString('base64')
  const mock = await startMock({
    either: {
      description: 'Half an emoji: \ud83d',
      inputSchema: {
        anyOf: [
          { properties: { by: { const: 'id' }, id: { type: 'string', pattern: '(?P<id>\\d+)' } } },
          { properties: { by: { const: 'n' }, n: { type: 'number' } } },
        ],
      },
      run: () => ({
        content: [
          { type: 'image', data, mimeType: 'image/svg+xml' },
          { type: 'audio', data, mimeType: 'audio/wav' },
        ],
      }),
    },
    structured: {
      inputSchema: undefined,
      run: () => ({ content: [], structuredContent: { n: 1 } }),
    },
    empty: {
      inputSchema: {
        properties: { $filter: { type: 'string' }, ids: { type: 'array', required: true } },
        additionalProperties: false,
      },
      run: ({ $filter }) => ({
        content: $filter === 'all' ? [] : [{ type: 'text', text: 'No filter' }],
      }),
    },
    list: { inputSchema: { type: 'array' } },
    deep: { inputSchema: deep },
    dated: { inputSchema: { properties: { at: { type: 'Date', minimumTimestamp: 0 } } } },
  })
  const calls = [
    { name: 'mcp__s__either', args: { by: 'id', id: '7' } },
    { name: 'mcp__s__structured' },
    { name: 'mcp__s__empty', args: { $filter: 'all' } },
  ]
  const { model, say } = await startMcpAgent([{ calls }, 'Done.'], {
    servers: { s: { url: mock.url } },
  })

  expect(resultsIn(await say('Go'))).toEqual([
    '<svg/>\n[6 bytes of audio/wav, which cannot be shown.]',
    '{"n":1}',
    '',
  ])
  expect(toolsOf(model.requests[0])).toEqual(calls.map(({ name }) => name))
  expect(model.requests[0].body.tools[2].input_schema).toEqual({
    type: 'object',
    properties: { ids: { type: 'array', items: {} } },
    description: 'It also takes these properties: {"$filter":{"type":"string"}}',
    additionalProperties: true,
  })
  expect(model.requests[0].body.tools[0].input_schema).toEqual({
    type: 'object',
    properties: {
      by: { anyOf: [{ const: 'id' }, { const: 'n' }] },
      id: { type: 'string' },
      n: { type: 'number' },
    },
  })
})

test('an odd name behind a reference at the top of a schema is put into words too', async () => {
  const query = { properties: { $top: { type: 'number' }, q: { type: 'string' } }, required: ['q'] }
  const mock = await startMock({
    find: { inputSchema: { $ref: '#/$defs/query', $defs: { query } } },
  })
  const { model, say } = await startMcpAgent(['Hello.'], { servers: { s: { url: mock.url } } })
  await say('Hi')

  const { properties, required, description } = model.requests[0].body.tools[0].input_schema
  expect({ properties, required, description }).toEqual({
    properties: { q: { type: 'string' } },
    required: ['q'],
    description: 'It also takes these properties: {"$top":{"type":"number"}}',
  })
})

test('tools that only read run together', async () => {
  const gates = range(3).map(gate)
  const mock = await startMock({ read: readOnly(({ n }) => gates[n].pass().then(() => `${n}`)) })
  const calls = range(3).map((n) => ({ name: 'mcp__s__read', args: { n } }))
  const { say } = await startMcpAgent([{ calls }, 'Done.'], { servers: { s: { url: mock.url } } })
  const asking = say('Go')

  await Promise.all(gates.map(({ reached }) => reached))
  for (const each of gates) each.open()
  expect(resultsIn(await asking)).toEqual(['0', '1', '2'])
})

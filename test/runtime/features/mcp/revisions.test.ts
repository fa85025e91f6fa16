import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { inputRequired } from '@modelcontextprotocol/server'
import { expect, test } from 'vitest'
import { calling } from '../../../support/agents.js'
import { scratchFolder } from '../../../support/folders.js'
import { gate, startRuntime } from '../../../support/runtimes.js'
import {
  isAlive,
  modernStdioServer,
  pidsIn,
  promptOf,
  resultsIn,
  startMcpAgent,
  startMock,
  startModern,
  startRegistry,
  stdioServer,
  toolsOf,
} from './support.js'

const [MODERN, LEGACY] = ['2026-07-28', '2025-11-25']
const hello = () => 'Hello.'
const overHttp = async (starting) => ({ url: (await starting).url })

test.each([
  ['insists on the new revision, over HTTP', () => overHttp(startModern({ hello })), MODERN],
  ['insists on the new revision, over stdio', () => modernStdioServer(), MODERN],
  [
    'speaks both, over HTTP',
    () => overHttp(startModern({ hello }, { legacy: 'stateless' })),
    MODERN,
  ],
  ['speaks both, over stdio', () => modernStdioServer({ LEGACY: 'serve' }), MODERN],
  ['knows only the old ones', () => overHttp(startMock({ hello })), LEGACY],
  [
    'speaks both, and is set to legacy',
    () => ({ ...modernStdioServer({ LEGACY: 'serve' }), protocol: 'legacy' }),
    LEGACY,
  ],
])('an agent uses a server that %s', async (_, start, revision) => {
  const { runtime, say } = await startMcpAgent([calling('mcp__s__hello'), 'Done.'], {
    servers: { s: await start() },
  })
  expect((await runtime.mcpServers()).servers).toMatchObject([{ status: 'ready', revision }])
  expect(resultsIn(await say('Go'))).toEqual(['Hello.'])
})

test('a process that exits or is silent on a request before initialize, or starts slowly, is reached', async () => {
  const { registry } = await startRegistry()
  const [PIDS, SLOW_ONCE] = ['pids', 'slow'].map((name) => join(scratchFolder(), name))
  const servers = {
    exits: stdioServer({ ON_UNKNOWN: 'exit', PIDS }),
    silent: stdioServer({ ON_UNKNOWN: 'ignore' }),
    slow: modernStdioServer({ SLOW_ONCE }),
  }
  expect(await registry.applyConfig({ servers })).toMatchObject(
    [LEGACY, LEGACY, MODERN].map((revision) => ({ state: 'ready', revision })),
  )
  expect(pidsIn(PIDS).map(isAlive)).toEqual([false, true])
})

test('a process that hangs for good on a request before initialize is started again', async () => {
  const PIDS = join(scratchFolder(), 'pids')
  const s = stdioServer({ ON_UNKNOWN: 'hang', PIDS })
  const runtime = startRuntime({}, { mcp: { servers: { s } } })
  const server = async () => (await runtime.mcpServers()).servers[0]
  await expect.poll(() => existsSync(PIDS) && pidsIn(PIDS)[0] > 0).toBe(true)
  runtime.clock.jump(60_000)

  await expect.poll(async () => (await server()).status).not.toBe('connecting')
  expect(await server()).toMatchObject({ status: 'ready', revision: LEGACY })
  await expect.poll(() => pidsIn(PIDS).map(isAlive)).toEqual([false, true])
})

test.each([202, 403, 404, 500])(
  'an old server that answers server/discover with %i is reached',
  async (status) => {
    const intercept = ({ headers }, response) =>
      headers['mcp-method'] && response.writeHead(status).end()
    const { url } = await startMock({ hello }, { intercept })
    const { registry } = await startRegistry()
    expect(await registry.addServer({ name: 's', url })).toMatchObject({ revision: LEGACY })
  },
)

test('a protocol that the server does not speak is an error that says so', async () => {
  const { registry } = await startRegistry()
  const [old, modern] = await registry.applyConfig({
    servers: {
      old: { ...stdioServer(), protocol: 'modern' },
      modern: { url: (await startModern({ hello })).url, protocol: 'legacy' },
    },
  })
  expect(old.error.message).toContain(`did not offer pinned protocol version ${MODERN}`)
  expect(modern.error.message).toMatch(/Unsupported protocol version.*2026-07-28/)
})

test.each([
  ['tells of changes', { listChanged: true }],
  ['says nothing', {}],
])('the next run sees the new tools of a modern server that %s', async (_, options) => {
  const mock = await startModern({ hello }, { ...options, instructions: 'Be kind.' })
  const { model, runtime, say } = await startMcpAgent(() => 'Done.', {
    servers: { s: { url: mock.url } },
  })
  await say('One')
  mock.tools = { other: hello }
  if (options.listChanged) {
    expect(mock.listings).toBe(1)
    mock.notify.toolsChanged()
    await expect
      .poll(async () => (await runtime.mcpServers()).servers[0].tools[0].name)
      .toBe('other')
  }
  await say('Two')

  // The stream of changes does not come back by itself.
  await mock.stop()
  await mock.start()
  mock.tools = { third: hello }
  await expect
    .poll(async () => (await say('More'), toolsOf(model.requests.at(-1))))
    .toEqual(['mcp__s__third'])
  expect(model.requests.slice(0, 2).map(toolsOf)).toEqual([['mcp__s__hello'], ['mcp__s__other']])
  expect(promptOf(model.requests[0])).toContain('Be kind.')
})

test('a list that comes again as it was is no change, and its odd tool is reported once', async () => {
  const mock = await startModern({ hello, odd: { run: hello, inputSchema: { type: 'string' } } })
  const { registry, logger } = await startRegistry()
  await registry.addServer({ name: 's', url: mock.url })
  const seen = []
  registry.subscribe(({ servers }) => seen.push(servers[0].toolCount))
  const offer = () => registry.toolProvider.offer(['s'], { workspace: 'default' })

  await expect.poll(async () => (await offer(), mock.listings)).toBeGreaterThan(2)
  expect(JSON.stringify(logger.lines).match(/left out/g)).toHaveLength(1)
  mock.tools = {}
  await expect.poll(async () => (await offer(), seen)).toEqual([1, 0])
})

test('a list is kept for as long as its server says', async () => {
  const mock = await startModern({ hello }, { ttlMs: 60_000 })
  const { runtime, say } = await startMcpAgent(() => 'Done.', { servers: { s: { url: mock.url } } })
  await say('One')
  expect(mock.listings).toBe(1)
  await runtime.advance('61s')
  await say('Two')
  expect(mock.listings).toBe(2)
})

test('on the new revision an odd tool is left out, and headers, progress and errors get through', async () => {
  const region = { type: 'string', 'x-mcp-header': 'Region' }
  const mock = await startModern({
    odd: { run: hello, inputSchema: { type: 'string' } },
    where: {
      inputSchema: { type: 'object', properties: { region } },
      async run(_, { headers, notify, _meta }) {
        const params = { progressToken: _meta.progressToken, progress: 1 }
        await notify({ method: 'notifications/progress', params })
        return `${headers.get('mcp-param-region')} ${_meta['wakelog/idempotencyKey']}`
      },
    },
    broken() {
      throw new Error('Out of cheese')
    },
    rooted: () => inputRequired({ inputRequests: { roots: inputRequired.listRoots() } }),
  })
  const { registry, call } = await startRegistry()
  expect((await registry.addServer({ name: 's', url: mock.url })).toolCount).toBe(3)

  const updates = []
  const onUpdate = (update) => updates.push(update)
  expect(await call('s', 'where', { region: 'eu' }, { onUpdate })).toBe('eu key')
  expect(updates).toMatchObject([{ progress: 1 }])
  expect(await call('s', 'broken')).toMatch(/^server_error: .*Out of cheese/)
  expect(await call('s', 'rooted')).toMatch(/^server_error: .*roots/)
})

test('on the new revision a cancel reaches the server, and its death is a transport error', async () => {
  const [held, signals] = [gate(), []]
  const mock = await startModern({
    async slow(_, { signal, notify, _meta }) {
      signals.push(signal)
      const params = { progressToken: _meta.progressToken, progress: 1 }
      await notify({ method: 'notifications/progress', params })
      return held.pass()
    },
  })
  const { registry, call } = await startRegistry()
  await registry.addServer({ name: 's', url: mock.url, timeoutMs: '1h' })

  const controller = new AbortController()
  const cancelling = { signal: controller.signal, onUpdate: () => controller.abort() }
  expect(await call('s', 'slow', {}, cancelling)).toContain('cancelled')
  await expect.poll(() => signals[0].aborted).toBe(true)
  expect(await call('s', 'slow', {}, { onUpdate: mock.stop })).toMatch(
    /^transport_error: .*may or may not/,
  )
})

test("a modern server that is busy is asked again, and one that samples gets the run's model", async () => {
  const asking = inputRequired.createMessage({
    messages: [{ role: 'user', content: { type: 'text', text: 'A colour?' } }],
    maxTokens: 9,
  })
  const mock = await startModern({
    think(_, { state, inputResponses }) {
      if (!state) return inputRequired({ requestState: 'busy' })
      if (state === 'busy')
        return inputRequired({ inputRequests: { asking }, requestState: 'asked' })
      return inputResponses.asking.content.text
    },
  })
  const { say } = await startMcpAgent([calling('mcp__s__think'), 'Teal.', 'Done.'], {
    servers: { s: { url: mock.url, allowSampling: true } },
  })
  expect(resultsIn(await say('Go'))).toEqual(['Teal.'])
})

test.each([
  ['beside a summary', ['Found 2.'], { ids: [7, 9] }, 'Found 2.\n{"ids":[7,9]}'],
  ['alone', [], { ids: [7] }, '{"ids":[7]}'],
  ['as its text too', ['{ "b": 2,\n "a": 1 }'], { a: 1, b: 2 }, '{ "b": 2,\n "a": 1 }'],
  ['as one of its texts', ['Found.', '{"a":1}'], { a: 1 }, 'Found.\n{"a":1}'],
  ['with more than its text', ['{"a":1}'], { a: 1, b: 2 }, '{"a":1}\n{"a":1,"b":2}'],
  ['as a wrapped text', ['Sunny'], { result: 'Sunny' }, 'Sunny'],
  ['as a wrapped list', ['1', 'b'], { result: [1, 'b'] }, '1\nb'],
  ['as an empty list', [], [], '[]'],
  ['that is false', ['Checked.'], false, 'Checked.\nfalse'],
])('a model sees data once, when a result has it %s', async (_, texts, structuredContent, seen) => {
  const content = texts.map((text) => ({ type: 'text', text }))
  const mock = await startModern({ get: () => ({ content, structuredContent }) })
  const { model, say } = await startMcpAgent([calling('mcp__s__get'), 'Done.'], {
    servers: { s: { url: mock.url } },
  })
  expect(resultsIn(await say('Go'))).toEqual([seen])
  for (const line of seen.split('\n')) expect(model.requests[1].last.text).toContain(line)
})

test('an old server’s error keeps its data', async () => {
  const content = [{ type: 'text', text: 'Refused.' }]
  const mock = await startMock({
    pay: () => ({ content, structuredContent: { limit: 5 }, isError: true }),
  })
  const { call } = await startRegistry({ servers: { s: { url: mock.url } } })
  expect(await call('s', 'pay')).toBe('server_error: Refused.\n{"limit":5}')
})

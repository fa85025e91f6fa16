import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { calling } from '../../../support/agents.js'
import { fixture, launch } from '../../../support/processes.js'
import { promptOf, resultsIn, startMcpAgent, startRegistry, toolsOf } from './support.js'

const require = createRequire(import.meta.url)
const everything = require.resolve('@modelcontextprotocol/server-everything/dist/index.js')

async function listening(transport, path) {
  const preload = pathToFileURL(fixture('mcp/on-loopback.js')).href
  const child = launch(process.execPath, ['--import', preload, everything, transport])
  const { address, port } = JSON.parse((await child.printed(/Listening at (.*)\n/))[1])
  expect(address).toBe('127.0.0.1')
  return { url: `http://${address}:${port}${path}`, child }
}

const servers = {
  stdio: async () => ({ command: process.execPath, args: [everything, 'stdio'] }),
  http: async () => ({ url: (await listening('streamableHttp', '/mcp')).url }),
  sse: async () => ({ url: (await listening('sse', '/sse')).url }),
}

test.each([
  ['stdio', 'messages'],
  ['http', 'responses'],
  ['sse', 'chat'],
])(
  'an agent uses server-everything over %s, with a model that speaks %s',
  async (transport, format) => {
    const calls = Object.entries({
      echo: { message: 'héllo 🌍' },
      'get-sum': { a: 2, b: 40 },
      'get-tiny-image': {},
      'get-structured-content': { location: 'Chicago' },
      'trigger-long-running-operation': { duration: 0.2, steps: 2 },
      'trigger-sampling-request': { prompt: 'Name a colour.' },
      list_resources: {},
      read_resource: { uri: 'demo://resource/dynamic/text/1' },
      list_prompts: {},
      get_prompt: { name: 'args-prompt', arguments: { city: 'Oslo' } },
    }).map(([name, args]) => ({ name: `mcp__all__${name}`, args }))
    const missing = { name: 'mcp__all__read_resource', args: { uri: 'demo://nothing' } }

    const all = { ...(await servers[transport]()), allowSampling: true }
    const script = [{ calls: [...calls, missing] }, 'Teal.', 'Done.']
    const { model, runtime, say } = await startMcpAgent(
      script,
      { servers: { all } },
      {},
      { format },
    )
    expect((await runtime.mcpServers()).servers).toMatchObject([{ status: 'ready', transport }])

    expect(resultsIn(await say('Go'))).toEqual([
      'Echo: héllo 🌍',
      'The sum of 2 and 40 is 42.',
      expect.stringContaining('[image]'),
      expect.stringContaining('"temperature"'),
      expect.stringContaining('Long running operation completed'),
      expect.stringContaining('Teal.'),
      expect.stringMatching(/"resources":\[\{.*"resourceTemplates":\[\{/),
      expect.stringContaining('Resource 1: This is a plaintext resource'),
      expect.stringContaining('"name":"args-prompt"'),
      expect.stringMatching(/^\[user\]\n.*Oslo/),
      expect.stringMatching(/^server_error: .*demo:\/\/nothing/),
    ])
    expect(toolsOf(model.requests[0])).toEqual(
      expect.arrayContaining(calls.map(({ name }) => name)),
    )
    expect(model.requests[1].last.text).toContain('Name a colour.')
    if (format === 'messages') expect(promptOf(model.requests[0])).toContain('Everything Server')
  },
)

test.each(['stdio', 'http', 'sse'])(
  'a person answers server-everything over %s',
  async (transport) => {
    const script = [calling('mcp__all__trigger-elicitation-request'), 'Done.']
    const { runtime, post, outcome } = await startMcpAgent(script, {
      servers: { all: await servers[transport]() },
    })
    const id = await post('Go')
    await runtime.settle()
    await runtime.answer((await runtime.requests())[0].id, { result: { name: 'Ada' } })
    expect(resultsIn(await outcome(id))).toEqual([expect.stringContaining('Name: Ada')])
  },
)

test.each([
  ['streamableHttp', '/mcp'],
  ['sse', '/sse'],
])(
  'over %s, a server that dies in a call is a transport error and not a timeout',
  async (transport, path) => {
    const { url, child } = await listening(transport, path)
    const { registry, call } = await startRegistry()
    await registry.addServer({ name: 'all', url, timeoutMs: '1h' })

    const onUpdate = () => child.kill()
    const result = await call(
      'all',
      'trigger-long-running-operation',
      { duration: 600, steps: 6000 },
      { onUpdate },
    )
    expect(result).toMatch(/^transport_error: /)
    await expect.poll(() => registry.get('all').error?.kind).toBe('transport_error')
  },
)

import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { Server } from '@modelcontextprotocol/sdk/server/index.js'
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js'
import { CallToolRequestSchema, ListToolsRequestSchema } from '@modelcontextprotocol/sdk/types.js'
import { createMcpHandler } from '@modelcontextprotocol/server'
import { onTestFinished } from 'vitest'
import { mcp } from 'wakelog'
import { createMcpRegistry } from 'wakelog/mcp'
import { modernServer } from '../../../fixtures/mcp/modern-server.js'
import { startAgent } from '../../../support/agents.js'
import { fixture } from '../../../support/processes.js'
import { recordingLogger } from '../../../support/runtimes.js'

/** An HTTP server on loopback that can go away and come back on its port. */
export async function listenOnLoopback(handle, host = '127.0.0.1') {
  const server = createServer(handle)
  const listen = (port) => once(server.listen(port, host), 'listening')
  const stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections())
  await listen(0)
  const { port } = server.address()
  onTestFinished(async () => void (await stop()))
  return { origin: `http://${host}:${port}`, stop, start: () => listen(port) }
}

/**
 * An MCP server over Streamable HTTP, with sessions. A tool is a function, or `{ run }` with the
 * fields of its listing. `intercept` may answer a request in its place, and then returns true.
 */
export async function startMock(
  tools,
  { instructions, intercept, pageSize = 100, stream = true, json = false } = {},
) {
  const sessions = new Map()
  const mock = { tools, calls: [], requests: [], sessions, opened: 0 }

  async function open() {
    const server = new Server(
      { name: 'mock', version: '1' },
      { capabilities: { tools: { listChanged: true } }, instructions },
    )
    server.setRequestHandler(ListToolsRequestSchema, ({ params }) => {
      const from = Number(params?.cursor ?? 0)
      const all = Object.entries(mock.tools).map(([name, tool]) => ({
        inputSchema: { type: 'object' },
        ...tool,
        name,
      }))
      const end = from + pageSize
      return { tools: all.slice(from, end), nextCursor: end < all.length ? String(end) : undefined }
    })
    server.setRequestHandler(CallToolRequestSchema, async ({ params }, extra) => {
      mock.calls.push(params.name)
      const tool = mock.tools[params.name]
      if (!tool) throw Object.assign(new Error(`Unknown tool: ${params.name}`), { code: -32602 })
      const progress = (value) =>
        extra.sendNotification({
          method: 'notifications/progress',
          params: { progressToken: params._meta.progressToken, progress: value },
        })
      const sample = (text) =>
        server.createMessage(
          {
            messages: [{ role: 'user', content: { type: 'text', text } }],
            systemPrompt: 'You are sampled.',
            maxTokens: 50,
          },
          { relatedRequestId: extra.requestId },
        )
      const elicit = (question, options) =>
        server.elicitInput(question, { relatedRequestId: extra.requestId, ...options })
      const given = await (tool.run ?? tool)(params.arguments, {
        ...extra,
        progress,
        sample,
        elicit,
      })
      return typeof given === 'string' ? { content: [{ type: 'text', text: given }] } : given
    })

    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      enableJsonResponse: json,
      onsessioninitialized: (id) => void (mock.opened++, sessions.set(id, { transport, server })),
      onsessionclosed: (id) => void sessions.delete(id),
    })
    await server.connect(transport)
    return transport
  }

  const { origin, stop, start } = await listenOnLoopback(async (request, response) => {
    mock.requests.push(request)
    if (await intercept?.(request, response)) return
    if (request.method === 'GET' && !stream) return void response.writeHead(405).end()
    const id = request.headers['mcp-session-id']
    if (id && !sessions.has(id)) return void response.writeHead(404).end()
    await (id ? sessions.get(id).transport : await open()).handleRequest(request, response)
  })
  return Object.assign(mock, {
    origin,
    url: `${origin}/mcp`,
    start,
    stop: () => (sessions.clear(), stop()),
  })
}

/** An MCP server on version 2 of the SDK. Unless `legacy` says otherwise, it refuses earlier revisions. */
export async function startModern(tools, { legacy = 'reject', intercept, ...options } = {}) {
  const mock = { tools, calls: [], listings: 0 }
  const handler = createMcpHandler(() => modernServer(mock, options), { legacy })
  const listener = getRequestListener((request) => handler.fetch(request), {
    overrideGlobalObjects: false,
  })
  const { origin, stop, start } = await listenOnLoopback(
    (request, response) => intercept?.(request, response) || listener(request, response),
  )
  onTestFinished(() => handler.close())
  return Object.assign(mock, { url: `${origin}/mcp`, notify: handler.notify, stop, start })
}

export const modernStdioServer = (env = {}) => ({
  command: process.execPath,
  args: [fixture('mcp/modern-stdio-server.js')],
  env,
})

export const readOnly = (run) => ({ run, annotations: { readOnlyHint: true } })

export const stdioServer = (env = {}, ...args) => ({
  command: process.execPath,
  args: [fixture('mcp/stdio-server.js'), ...args],
  env,
})

/** It outlives the end of its input and SIGTERM, under a shell that stays between it and us. */
export const stubbornServer = (PIDS) => ({
  command: 'sh',
  args: ['-c', '"$0" "$1"; true', process.execPath, fixture('mcp/stdio-server.js')],
  env: { PIDS, STUBBORN: '1' },
})

export const pidsIn = (file) => readFileSync(file, 'utf8').trim().split('\n').map(Number)

export function isAlive(pid) {
  try {
    process.kill(pid, 0)
    // One that has ended may wait for ever to be reaped, in a container with no init.
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

/** Calls a tool as the agent loop does, and gives the text that a model would see. */
function callerOf(registry) {
  return async (server, tool, args = {}, rest = {}) => {
    const { content } = await registry.toolProvider.call({ server, tool }, args, {
      workspace: 'default',
      signal: new AbortController().signal,
      idempotencyKey: 'key',
      onUpdate() {},
      ...rest,
    })
    return content.map((part) => part.text ?? `[${part.type}]`).join('\n')
  }
}

export async function startRegistry(options = {}) {
  const logger = recordingLogger()
  const registry = await createMcpRegistry({ logger, ...options })
  onTestFinished(() => registry.close())
  return { registry, logger, call: callerOf(registry) }
}

/** An agent with all MCP tools, in a test runtime, once its servers have settled. */
export async function startMcpAgent(
  script,
  config,
  agent = {},
  { format = 'messages', ...options } = {},
) {
  const started = await startAgent(
    format,
    script,
    { tools: mcp.tools(), ...agent },
    { mcp: config, ...options },
  )
  const statuses = async () =>
    (await started.runtime.mcpServers()).servers.map(({ status }) => status)
  while ((await statuses()).includes('connecting'))
    await new Promise((resolve) => setTimeout(resolve, 10))
  return started
}

export const toolsOf = (request) =>
  (request.body.tools ?? []).map((tool) => tool.name ?? tool.function.name)

export const promptOf = (request) => request.body.system.map(({ text }) => text).join('\n')

export const resultsIn = (outcome) => outcome.result.toolCalls.map(({ result }) => result)

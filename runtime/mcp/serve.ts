/** Wakelog as an MCP server. Each request stands alone, so any node can answer it. */
import { Server } from '@modelcontextprotocol/sdk/server/index.js'
import { WebStandardStreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/webStandardStreamableHttp.js'
import {
  CallToolRequestSchema,
  ErrorCode,
  ListToolsRequestSchema,
  McpError,
  type CallToolResult,
} from '@modelcontextprotocol/sdk/types.js'
import { CfWorkerJsonSchemaValidator } from '@modelcontextprotocol/sdk/validation/cfworker'
import type { AgentsClient } from '../../client/index.js'
import { clientOnBehalf, type App } from '../../client/on-behalf.js'
import { quote, toFailure } from '../../protocol/errors.js'
import { longestBody, type Limits } from '../../protocol/limits.js'
import { validate } from '../../protocol/schema.js'
import { entityTools } from './entity-tools.js'
import { implementation } from './version.js'

const instructions =
  'Wakelog runs long-lived agents, called entities, each at a URL such as /chat/a. Call list_types to see what can be spawned, and ask_entity to talk to one.'

export async function serveMcp(request: Request, app: App, limits: Limits): Promise<Response> {
  const client = clientOnBehalf(request, app, 'mcp')
  const server = new Server(implementation(), {
    capabilities: { tools: {} },
    instructions,
    jsonSchemaValidator: new CfWorkerJsonSchemaValidator(),
  })
  server.setRequestHandler(ListToolsRequestSchema, () => ({
    tools: entityTools.map(({ name, description, inputSchema, readOnly }) => ({
      name,
      description,
      inputSchema,
      annotations: { readOnlyHint: readOnly },
    })),
  }))
  server.setRequestHandler(CallToolRequestSchema, ({ params }) =>
    call(client, params.name, params.arguments ?? {}, request.signal),
  )

  const transport = new WebStandardStreamableHTTPServerTransport({
    enableJsonResponse: true,
    maxRequestBodySize: longestBody(limits),
  })
  await server.connect(transport)
  try {
    return await transport.handleRequest(request)
  } finally {
    await server.close()
  }
}

async function call(
  client: AgentsClient,
  name: string,
  args: object,
  signal: AbortSignal,
): Promise<CallToolResult> {
  const tool = entityTools.find((each) => each.name === name)
  if (!tool) throw new McpError(ErrorCode.InvalidParams, `Unknown tool ${quote(name)}.`)
  try {
    const checked = validate(tool.inputSchema, args, `The call of "${name}"`)
    const result = { ...(await tool.run(client, checked as never, signal)) }
    const isError = 'error' in result && result.error !== undefined
    return {
      content: [{ type: 'text', text: JSON.stringify(result) }],
      structuredContent: result,
      isError,
    }
  } catch (error) {
    const { code, message } = toFailure(error, 'INTERNAL')
    return { content: [{ type: 'text', text: `${code}: ${message}` }], isError: true }
  }
}

/** The requests behind each kind of tool. */
import type { Client } from '@modelcontextprotocol/sdk/client/index.js'
import type { RequestOptions } from '@modelcontextprotocol/sdk/shared/protocol.js'
import {
  CallToolResultSchema,
  ErrorCode,
  McpError,
  ResultSchema,
} from '@modelcontextprotocol/sdk/types.js'
import type { JsonObject } from '../../protocol/json.js'
import type { ToolResult } from '../agent/tool.js'
import type { ListedTool } from './catalog.js'
import { fromCall, fromListing, fromPrompt, fromResource } from './content.js'
import { Fault, sentence, toFault } from './faults.js'

/** Past this, a server is taken to be going round in circles. */
const MOST_PAGES = 200

/** The SDK's own `listTools` refuses the whole list for one odd tool. */
export async function listTools(client: Client, options: RequestOptions): Promise<unknown[]> {
  const tools: unknown[] = []
  if (!client.getServerCapabilities()?.tools) return tools

  let params = {}
  for (let pages = 0; pages < MOST_PAGES; pages++) {
    const page = await client.request({ method: 'tools/list', params }, ResultSchema, options)
    tools.push(...(Array.isArray(page.tools) ? (page.tools as unknown[]) : []))
    if (!page.nextCursor) return tools
    params = { cursor: page.nextCursor }
  }
  throw new Fault('server_error', `Its list of tools had not ended after ${MOST_PAGES} pages.`)
}

export async function perform(
  client: Client,
  { method, name }: ListedTool,
  args: JsonObject,
  idempotencyKey: string,
  options: RequestOptions,
): Promise<ToolResult> {
  switch (method) {
    case 'tools/call': {
      const params = { name, arguments: args, _meta: { 'wakelog/idempotencyKey': idempotencyKey } }
      return fromCall(await client.request({ method, params }, CallToolResultSchema, options))
    }
    case 'resources/list': {
      const page = await client.listResources(args, options)
      // Templates are optional, and go with the first page.
      const templates = args.cursor
        ? undefined
        : await client.listResourceTemplates({}, options).catch(() => undefined)
      return fromListing({ ...page, resourceTemplates: templates?.resourceTemplates })
    }
    case 'resources/read':
      return fromResource(await client.readResource(args as { uri: string }, options))
    case 'prompts/list':
      return fromListing(await client.listPrompts(args, options))
    case 'prompts/get':
      return fromPrompt(await client.getPrompt(args as { name: string }, options))
  }
}

/** What a request threw, by its kind. */
export function requestFault(error: unknown): Fault {
  if (error instanceof Error && 'issues' in error) {
    return new Fault('transport_error', 'Its answer does not fit the protocol.')
  }
  if (!(error instanceof McpError)) return toFault(error)

  const message = sentence(error.message.replace(/^(MCP error -?\d+: )+/, ''))
  const mayBeTool = [ErrorCode.InvalidParams, ErrorCode.MethodNotFound].includes(error.code)
  const isMissing = mayBeTool && /^unknown tool|^tool\b.*\bnot found/i.test(message)
  return new Fault(isMissing ? 'tool_not_found' : 'server_error', message)
}

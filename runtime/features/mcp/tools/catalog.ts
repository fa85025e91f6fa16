/** What a server offers, as tools that every model provider accepts. */
import { isObject, type JsonObject } from '../../../../support/json.js'
import { exposedName } from './names.js'
import type { McpToolInfo } from '../wire.js'
import { matches } from '../../../../support/patterns.js'
import { shorten } from '../../../agent/context/text.js'
import { toParameters } from './schemas.js'
import type { ServerSettings } from '../config/settings.js'

type Method = 'tools/call' | 'resources/list' | 'resources/read' | 'prompts/list' | 'prompts/get'

export interface ListedTool extends McpToolInfo {
  method: Method
  title?: string
  parameters: JsonObject
  /** The schema as the server sent it. `parameters` is the form that models are shown. */
  inputSchema?: unknown
  /** The server says that a call changes nothing. */
  readOnly: boolean
}

const LONGEST_DESCRIPTION = 20_000

const cursor = { type: 'string', description: 'The nextCursor of the page before.' }

/** Models reach a server's resources and prompts through these tools, which Wakelog adds. */
const synthetic = [
  {
    name: 'list_resources',
    method: 'resources/list',
    description: 'Lists the resources of this MCP server, and the templates of further URIs.',
    parameters: { properties: { cursor } },
  },
  {
    name: 'read_resource',
    method: 'resources/read',
    description: 'Reads a resource of this MCP server.',
    parameters: { properties: { uri: { type: 'string' } }, required: ['uri'] },
  },
  {
    name: 'list_prompts',
    method: 'prompts/list',
    description: 'Lists the prompts of this MCP server, with their arguments.',
    parameters: { properties: { cursor } },
  },
  {
    name: 'get_prompt',
    method: 'prompts/get',
    description: 'Gets a prompt of this MCP server, filled in with its arguments.',
    parameters: {
      properties: {
        name: { type: 'string' },
        arguments: { type: 'object', additionalProperties: { type: 'string' } },
      },
      required: ['name'],
    },
  },
] as const

/** A tool that cannot be used is left out and reported, and the others stay. */
export function toCatalog(
  settings: ServerSettings,
  listed: unknown[],
  capabilities: Record<string, unknown>,
  report: (tool: string, why: string) => void,
): ListedTool[] {
  const tools = new Map<string, ListedTool>()
  const add = (tool: Omit<ListedTool, 'exposedName'>) => {
    const name = exposedName(settings.name, tool.name)
    // The server's own tools are added first, so they win over a synthetic one of the same name.
    if (!tools.has(name) && isOffered(settings, tool.name))
      tools.set(name, { ...tool, exposedName: name })
  }

  for (const each of listed) {
    if (!isObject(each) || typeof each.name !== 'string') continue
    const { name, title, description, annotations, execution } = each
    const parameters = toParameters(each.inputSchema)
    if (!parameters)
      report(name, 'its input schema is not the JSON Schema of an object, or is too large')
    else if (isObject(execution) && execution.taskSupport === 'required')
      report(name, 'it runs only as a task')
    else {
      add({
        name,
        method: 'tools/call',
        title: typeof title === 'string' ? title : undefined,
        description:
          typeof description === 'string' ? shorten(description, LONGEST_DESCRIPTION) : '',
        parameters,
        inputSchema: each.inputSchema,
        readOnly: isObject(annotations) && annotations.readOnlyHint === true,
      })
    }
  }
  for (const tool of synthetic) {
    const parameters = toParameters(tool.parameters)
    if (parameters && capabilities[tool.method.replace(/\/.*/, '')])
      add({ ...tool, parameters, readOnly: true })
  }
  return [...tools.values()]
}

function isOffered({ allow = ['*'], deny = [] }: ServerSettings, tool: string): boolean {
  return isAmong(allow, tool) && !isAmong(deny, tool)
}

export function isAmong(patterns: readonly string[], tool: string): boolean {
  return patterns.some((pattern) => matches(pattern, tool))
}

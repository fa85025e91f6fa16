/** All tools, from one set of options. */
import { defineTool, type AgentTool, type HandlerContext } from '../../runtime/authoring.js'
import type { WorkerArgs } from '../args.js'
import {
  createMemory,
  readMemoryOptions,
  type MemoryMode,
  type MemoryOptions,
} from '../memory/memory.js'
import { createMemoryTools } from '../memory/tools.js'
import { badOption, checkChoice, checkOptions, type Fields } from '../options.js'
import { createSkills, type SkillOptions } from '../skills/skills.js'
import { createBashTool, type BashOptions } from './bash.js'
import type { ToolContext } from './calls.js'
import { createEditTool } from './files/edit.js'
import type { FileOptions } from './files/folder.js'
import { createGlobTool } from './files/glob.js'
import { createGrepTool } from './files/grep.js'
import { createNotebookEditTool } from './files/notebook-edit.js'
import { createReadTool } from './files/read.js'
import { createWriteTool } from './files/write.js'
import { canonicalName, TOOL_NAMES, type ToolName } from './names.js'
import { checkMessageOptions, createSendMessageTool, type MessageOptions } from './send-message.js'
import { createSleepTool } from './sleep.js'
import { checkSpawnOptions, createSpawnWorkerTool, type Subagent } from './spawn-worker.js'
import { createTaskTools } from './tasks.js'
import { createToolSearchTool } from './tool-search.js'
import { createApiCallTool } from './web/api-call.js'
import type { ApiOptions } from './web/api-exchange.js'
import { createFetchUrlTool, type FetchOptions } from './web/fetch-url.js'
import { createWebSearchTool, type SearchOptions } from './web/web-search.js'

/** The options of all tools. */
export interface ToolOptions {
  /** For `bash`, the file tools and skills. The default is that of the process. */
  workingDirectory?: string
  /** The server's data, which is hidden from the file tools. */
  dataDir?: string
  /** Turns single tools off, as in `{ bash: false }`. `'*': false` leaves only those set to true. */
  tools?: Partial<Record<ToolName | 'brave_search' | '*' | (string & {}), boolean>>
  /** Tools of your own, which workers can be given by name. One replaces a built-in of its name. */
  extraTools?: readonly AgentTool[]
  bash?: BashOptions
  files?: FileOptions
  fetch?: FetchOptions
  search?: SearchOptions
  /** With none, there is no `api_call`. */
  api?: ApiOptions
  memory?: MemoryOptions | MemoryMode
  skills?: SkillOptions
  messages?: MessageOptions
  /** The MCP servers whose tools the built-in types have. The default is all. */
  mcp?: readonly string[]
  /** Kinds of worker that `spawn_worker` offers by name. */
  subagents?: Record<string, Subagent>
  /** Spawn arguments for every worker, such as `model`. */
  workerArgs?: Partial<WorkerArgs>
  /** How deep workers may spawn workers. The default is 5. */
  maxDepth?: number
}

export const toolFields = {
  workingDirectory: 'text',
  dataDir: 'text',
  tools: 'object',
  extraTools: 'list',
  bash: 'object',
  files: 'object',
  fetch: 'object',
  search: 'object',
  api: 'object',
  memory: ['object', 'text'],
  skills: 'object',
  messages: 'object',
  mcp: 'texts',
  subagents: 'object',
  workerArgs: 'object',
  maxDepth: 'count',
} satisfies Fields<ToolOptions>

/** The names of the tools in `ctx.electricTools`, which `horton` has. */
const SCHEDULE_TOOLS = [
  'list_schedules',
  'upsert_cron_schedule',
  'upsert_future_send',
  'delete_schedule',
]

/** `read`, `write`, `edit`, `glob`, `grep` and `notebook_edit`. */
export function createFileTools(options?: FileOptions): AgentTool[] {
  return [
    createReadTool,
    createWriteTool,
    createEditTool,
    createGlobTool,
    createGrepTool,
    createNotebookEditTool,
  ].map((create) => create(options))
}

/** The tools that need no `ctx`: those that work on this machine and the network. */
export function createLocalTools(options: ToolOptions = {}): AgentTool[] {
  checkOptions('tools', options, toolFields)
  const { workingDirectory, dataDir, api, extraTools = [] } = options
  const own = [
    createBashTool({ workingDirectory, ...options.bash }),
    ...createFileTools({ workingDirectory, dataDir, ...options.files }),
    createFetchUrlTool(options.fetch),
    createWebSearchTool(options.search),
    ...(api ? [createApiCallTool(api)] : []),
    createSkills({ workingDirectory, ...options.skills }).tool,
  ]
  checkToolToggles(options)
  return choose([...own, ...extraTools.map((tool) => defineTool(tool))], options)
}

/** Every tool. The task tools are among them if the entity's state has `taskState`. */
export function createTools(ctx: ToolContext, options: ToolOptions = {}): AgentTool[] {
  const { api, subagents, workerArgs, maxDepth, extraTools = [] } = options
  const { tasks } = ctx.state as HandlerContext['state']
  // An entity's own secrets come before those of the server.
  const withSecrets = api && { ...api, env: { ...(api.env ?? process.env), ...ctx.secrets } }
  const workerTools = toolNames(options)

  const tools = [
    ...createLocalTools({ ...options, api: withSecrets }),
    ...createMemoryTools(createMemory(ctx, options.memory)),
    ...(tasks ? createTaskTools(tasks) : []),
    createSpawnWorkerTool(ctx, { subagents, workerArgs, maxDepth, workerTools }),
    createSendMessageTool(ctx, options.messages),
    createSleepTool(ctx),
    createToolSearchTool(),
  ]
  return choose([...tools, ...extraTools], options)
}

/** Throws what `createTools` would, with no entity at hand. */
export function checkToolOptions(options: ToolOptions): void {
  createLocalTools(options)
  readMemoryOptions(options.memory)
  checkMessageOptions(options.messages)
  const { subagents, maxDepth } = options
  checkSpawnOptions({ subagents, maxDepth, workerTools: knownNames(options) })
}

/** The names of the tools that `createTools` gives with these options. */
export function toolNames(options: ToolOptions): string[] {
  const { mode } = readMemoryOptions(options.memory)
  const absent = [
    ...(options.api ? [] : ['api_call']),
    ...(mode === 'read-write' ? [] : ['memorize', 'forget']),
    ...(mode === 'off' ? ['recall'] : []),
  ]
  const extra = (options.extraTools ?? []).map(({ name }) => name)
  const names = [...TOOL_NAMES.filter((name) => !absent.includes(name)), ...extra]
  return [...new Set(names)].filter((name) => isOn(name, options))
}

export function knownNames({ extraTools = [] }: ToolOptions): string[] {
  return [...TOOL_NAMES, ...extraTools.map(({ name }) => name)]
}

/** The tools that the options leave on. Of two with one name, the later wins. */
export function choose(tools: readonly AgentTool[], options: ToolOptions): AgentTool[] {
  const byName = new Map(tools.map((tool) => [tool.name, tool]))
  return [...byName.values()].filter(({ name }) => isOn(name, options))
}

function isOn(name: string, { tools = {} }: ToolOptions): boolean {
  const [, set] = Object.entries(tools).find(([key]) => canonicalName(key) === name) ?? []
  return set ?? tools['*'] ?? true
}

function checkToolToggles(options: ToolOptions): void {
  const known = [...knownNames(options), ...SCHEDULE_TOOLS, '*']
  for (const [name, value] of Object.entries(options.tools ?? {})) {
    checkChoice('builtins.tools has the unknown tool', canonicalName(name), known)
    if (value !== undefined && typeof value !== 'boolean')
      throw badOption(`builtins.tools.${name} must be true or false.`)
  }
}

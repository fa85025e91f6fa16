/** The tools of one run: those of the server's that it names, and its caller's own. */
import {
  defineTool,
  type AgentTool,
  type DeclaredTool,
  type RunArgs,
  type ToolSource,
} from '../../../authoring.js'
import { toolOptionsFor, type AssistantOptions } from '../../../../entities/assistant.js'
import { checkListed, type ListedSkill } from '../../../../entities/skills/listed.js'
import { refusal, type ToolContext } from '../../../../entities/tools/calls.js'
import { checkToolNames, mcpTools, notOn } from '../../../../entities/tools/choices.js'
import { canonicalName } from '../../../../entities/tools/names.js'
import { choose, createTools, type ToolOptions } from '../../../../entities/tools/toolset.js'
import { createApiCallTool } from '../../../../entities/tools/web/api-call.js'
import type { ApiService } from '../../../../entities/tools/web/api-services.js'

type Secrets = Readonly<Record<string, string>>

const namesIn = ({ tools }: RunArgs) =>
  tools?.filter((tool) => typeof tool === 'string').map(canonicalName)

const declaredIn = ({ tools = [] }: RunArgs) =>
  tools.filter((tool): tool is DeclaredTool => typeof tool !== 'string').map(toTool)

function toTool({ description = '', parameters = { type: 'object' }, ...rest }: DeclaredTool) {
  return defineTool({ ...rest, description, parameters })
}

/** Throws what `toolsOf` would, with no entity at hand. */
export function checkTools(args: RunArgs, options: AssistantOptions): void {
  const named = namesIn(args) ?? []
  const added = apiCallOf(args, options, {}).map(({ name }) => name)
  checkToolNames([...named, ...(args.api ? ['api_call'] : [])], options, added)

  const all = [...new Set(named), ...declaredIn(args).map(({ name }) => name)]
  const twice = all.find((name, index) => all.indexOf(name) < index)
  if (twice) throw refusal(`tools: "${twice}" is given twice. Rename one.`)
  checkListed('skills', args.skills ?? [], options.skills?.allowedHosts ?? [])
}

export function toolsOf(
  ctx: ToolContext,
  args: RunArgs,
  options: AssistantOptions,
): { tools: (AgentTool | ToolSource)[]; toolOptions: ToolOptions } {
  // These `args` are passed on to workers, so the skills' secret headers are added only afterwards.
  const granted = toolOptionsFor({ ...ctx, args: args as never }, options)
  const list = args.skills?.map((each) => withHeaders('skills', each, ctx.secrets) as ListedSkill)
  const skills = list ? { ...granted.skills, list } : granted.skills
  // It may message only its family: any other entity could be told to use tools that it lacks.
  const own = { ...granted, skills, messages: { reach: 'family' } as const }

  const api = apiCallOf(args, own, ctx.secrets)
  const available = choose([...createTools(ctx, own), ...api], own)
  const named = namesIn(args)
  const missing = named?.find((name) => !available.some((tool) => tool.name === name))
  if (missing) throw notOn(missing)

  // Services and skills bring the tool that they need.
  const wanted = named && [...named, args.api && 'api_call', args.skills && 'skill_page']
  const servers = args.mcp ?? (named ? [] : undefined)
  const tools = [
    ...available.filter(({ name }) => wanted?.includes(name) ?? true),
    ...declaredIn(args),
    ...mcpTools(servers, own),
  ]
  return { tools, toolOptions: own }
}

/** The caller chose these addresses, so their credentials come from the run's secrets alone. */
function apiCallOf({ api }: RunArgs, options: ToolOptions, secrets: Secrets): AgentTool[] {
  if (!api) return []
  const services = api.services.map((each) => withHeaders('api', each, secrets) as ApiService)
  const { onRequest, onResponse } = options.api ?? {}
  return choose([createApiCallTool({ services, env: secrets, onRequest, onResponse })], options)
}

function withHeaders(place: string, owner: { name: string }, secrets: Secrets): object {
  const headers = secrets[`${place}.${owner.name}.headers`]
  return headers === undefined ? owner : { ...owner, headers: JSON.parse(headers) as unknown }
}

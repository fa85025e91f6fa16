/** What the built-in types have in common: their options, their gates and one run. */
import {
  defineAgent,
  type AgentConfig,
  type EntityDefinition,
  type PermissionRule,
  type Permissions,
  type RunResult,
} from '../runtime/authoring.js'
import type { ArgsSchema, AssistantArgs, Origin } from './args.js'
import { badOption, checkOptions, type Fields } from './options.js'
import { describeSurroundings } from './prompt.js'
import { tenantOptions } from './tenants.js'
import type { ToolContext } from './tools/calls.js'
import { checkToolOptions, toolFields, type ToolOptions } from './tools/toolset.js'

/** The options of a built-in type. */
export interface AssistantOptions extends ToolOptions {
  /** After these rules comes one that asks for approval of `bash`. `open` does without it. */
  permissions?: AgentConfig['permissions']
  /** More options of `useAgent`, such as `model`, `thinking`, `budget` or `hooks`. */
  agent?: Omit<AgentConfig, 'systemPrompt' | 'tools' | 'permissions' | 'history' | 'output'>
  /** Options for one entity, which replace those above: a tenant's services, or its own folder. */
  configure?: (entity: Origin & { workspace: string }) => ToolOptions | undefined
}

/** The definition of a built-in type. */
export type Builtin<State, Args, Reply = string> = EntityDefinition<
  State,
  ArgsSchema<Args>,
  Record<never, never>,
  undefined,
  Promise<Reply | undefined>
>

export type AssistantContext = ToolContext & { args: AssistantArgs }

/** Higher than the defaults, since work on a project takes more turns and time than a chat. */
export const RUN_LIMITS = { maxTurns: 200, runTimeout: '2h' }

const SET_BY_TYPE = ['systemPrompt', 'tools', 'permissions', 'history', 'output']

const ASK_FOR_BASH: PermissionRule = { tool: 'bash', action: 'ask' }

export const assistantFields = {
  ...toolFields,
  permissions: ['object', 'text'],
  agent: 'object',
  configure: 'code',
} satisfies Fields<AssistantOptions>

export function checkAssistantOptions(options: AssistantOptions): void {
  checkOptions('builtins', options, assistantFields)
  const { permissions, agent = {}, configure, ...tools } = options
  const taken = SET_BY_TYPE.find((key) => key in agent)
  if (taken) throw badOption(`builtins.agent cannot have "${taken}". The type sets that itself.`)
  defineAgent({ ...agent, systemPrompt: '', permissions })
  checkToolOptions(tools)
}

/** The options of the tools of one entity. */
export function toolOptionsFor(ctx: AssistantContext, options: AssistantOptions): ToolOptions {
  const { permissions, agent, configure, ...shared } = options
  const { workspace, tags, args } = ctx
  const { model, skills } = args
  const origin = configure && (args.origin ?? { tags, args: { ...args, history: undefined } })
  const granted = (origin && configure({ ...origin, workspace })) ?? {}

  const own = workspace === 'default' ? { ...shared, ...granted } : tenantOptions(shared, granted)
  return {
    ...own,
    skills: skills ? { ...own.skills, list: skills } : own.skills,
    // A task run's model may be an object, which cannot be passed on. Its workers use the default.
    workerArgs: { ...own.workerArgs, ...(typeof model === 'string' && { model }), skills, origin },
  }
}

/** Permissions under which `bash` asks for approval, unless the given ones say otherwise. */
export function askingForBash(given: AgentConfig['permissions'] = {}): Permissions {
  const { mode = 'rules', rules = [] }: Permissions =
    typeof given === 'string' ? { mode: given } : given
  return { mode, rules: mode === 'rules' ? [...rules, ASK_FOR_BASH] : rules }
}

/** What every run of a built-in type has, whatever its prompt and its tools. */
export function agentConfig(
  { args }: AssistantContext,
  { agent, permissions }: AssistantOptions,
): Omit<AgentConfig, 'systemPrompt'> {
  return {
    ...RUN_LIMITS,
    ...agent,
    model: args.model ?? agent?.model,
    profile: (args.model ?? agent?.model) === agent?.model ? agent?.profile : undefined,
    permissions: askingForBash(permissions),
  }
}

/** One run of a conversation that may last for days, with the date and the memory as notes. */
export async function runAssistant(
  ctx: AssistantContext,
  options: AssistantOptions,
  toolOptions: ToolOptions,
  own: AgentConfig,
): Promise<RunResult> {
  const surroundings = await describeSurroundings(ctx, own.tools ?? [], toolOptions)
  const systemPrompt = `${own.systemPrompt}\n\n${surroundings.prompt}`
  const notes = { ...surroundings.notes, ...options.agent?.notes }
  return ctx.useAgent({ ...agentConfig(ctx, options), ...own, systemPrompt, notes }).run()
}

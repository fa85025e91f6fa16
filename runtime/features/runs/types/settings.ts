/** From what a run's caller asks for to an agent's config. A caller can narrow, and never widen. */
import {
  parseDuration,
  type AgentConfig,
  type GatedCall,
  type RunArgs,
  type RunModel,
  type SourceMessage,
  type InputPart,
} from '../../../authoring.js'
import { matches } from '../../../../support/patterns.js'
import { askingForBash, RUN_LIMITS, type AssistantOptions } from '../../../../entities/assistant.js'
import { refusal } from '../../../../entities/tools/calls.js'
import { matchesHost } from '../../../../entities/tools/web/address-rule.js'
import { parseUrl } from '../../../../entities/tools/web/request.js'

type Own = NonNullable<AssistantOptions['agent']>

/** Stands in for a missing key, because with none the loop would read the server's variable. */
const NO_KEY = 'none'

/** The SDKs send these to any address, and a gateway's key is often among them. */
const HEADER_VARIABLES = ['ANTHROPIC_CUSTOM_HEADERS', 'OPENAI_CUSTOM_HEADERS']

/** Throws unless each address that the caller chose for the model or a service is at these hosts. */
export function checkAddresses(args: RunArgs, hosts: boolean | readonly string[]): void {
  const { baseUrl } = modelOf(args)
  const variable = HEADER_VARIABLES.find((name) => process.env[name])
  if (baseUrl !== undefined && variable)
    throw refusal(`A run cannot choose the model's baseUrl while the server has ${variable} set.`)
  const services = args.api?.services.map((service) => service.baseUrl) ?? []
  for (const given of baseUrl === undefined ? services : [baseUrl, ...services]) {
    const url = parseUrl(given)
    if (hosts === true || (hosts || []).some((host) => matchesHost(url, host))) continue
    throw refusal(
      `A run cannot use ${url.host}. Add it to builtins.runs.allowedHosts to allow that.`,
    )
  }
}

function modelOf({ model = {} }: RunArgs): RunModel {
  return typeof model === 'string' ? { model } : model
}

export function agentSettings(
  args: RunArgs,
  { agent = {}, permissions }: AssistantOptions,
  apiKey?: string,
): Omit<AgentConfig, 'systemPrompt'> {
  return {
    ...agent,
    ...modelSettings(modelOf(args), agent, apiKey),
    ...limits(args, agent),
    temperature: args.temperature ?? agent.temperature,
    output: args.outputSchema,
    approval: approval(args, agent),
    approvalTimeout: args.approvalTimeout ?? agent.approvalTimeout,
    permissions: withDenials(args, permissions),
  }
}

function modelSettings(given: RunModel, own: Own, apiKey?: string): Partial<AgentConfig> {
  const provider = (given.provider ?? own.provider) as AgentConfig['provider']
  // An AI SDK model is its own provider, so nothing of a caller's choice can be added to it.
  const isSame =
    typeof own.model === 'object'
      ? (given.provider ?? given.baseUrl ?? apiKey) === undefined
      : given.provider === undefined || given.provider === (own.provider ?? 'anthropic')
  const key = given.baseUrl === undefined ? apiKey : apiKey?.trim() || NO_KEY
  return {
    provider,
    model: given.model ?? (isSame ? own.model : undefined),
    baseUrl: given.baseUrl ?? (isSame ? own.baseUrl : undefined),
    profile: isSame && (given.model ?? given.baseUrl) === undefined ? own.profile : undefined,
    getApiKey: key === undefined ? (isSame ? own.getApiKey : undefined) : () => key,
    // A fallback would take the caller's key to another address.
    fallback: key === undefined && isSame ? own.fallback : undefined,
  }
}

function limits(args: RunArgs, own: Own): Partial<AgentConfig> {
  const least = (...given: (number | undefined)[]) =>
    given.filter((each) => each !== undefined).sort((a, b) => a - b)[0]
  const times = [args.runTimeout, own.runTimeout].map((each) =>
    each === undefined ? each : parseDuration(each, 'runTimeout'),
  )
  const budget = typeof own.budget === 'object' ? own.budget : { tokens: own.budget }
  const tokens = least(args.budget, budget.tokens)
  return {
    maxTurns: least(args.maxTurns, own.maxTurns) ?? RUN_LIMITS.maxTurns,
    maxTokens: least(args.maxTokens, own.maxTokens),
    runTimeout: least(...times) ?? RUN_LIMITS.runTimeout,
    budget: tokens === undefined ? undefined : { ...budget, tokens },
  }
}

function approval({ approval: names }: RunArgs, { approval: own }: Own): AgentConfig['approval'] {
  if (!names) return own
  if (typeof own !== 'function') return [...(own ?? []), ...names]
  return (call: GatedCall) => names.some((name) => matches(name, call.toolName)) || own(call)
}

/** The first rule that matches decides, so the caller's come first, and they can only deny. */
function withDenials({ deny = [], plan, tools }: RunArgs, own: AgentConfig['permissions']) {
  const { mode, rules = [] } = askingForBash(own)
  // A planner gives its workers every MCP server, and a run that names its tools has none.
  const unnamed = plan && tools ? [{ tool: 'mcp__*', reason: 'The run does not have it.' }] : []
  const denials = [...deny, ...unnamed].map((rule) => ({ ...rule, action: 'deny' as const }))
  return mode === 'open' ? { rules: denials } : { mode, rules: [...denials, ...rules] }
}

/** `task` or `messages`, as the agent loop takes them. */
export function conversationOf({ task, messages = [], systemPrompt }: RunArgs): {
  prompts: string[]
  history: SourceMessage[]
  input: string | InputPart[]
} {
  if ((task === undefined) === (messages.length === 0))
    throw refusal('Give either "task" or "messages".')
  const system = messages.filter(({ role }) => role === 'system').map(({ content }) => content)
  if (!system.every((content) => typeof content === 'string'))
    throw refusal('messages: the content of a system message must be a string.')

  const said = messages.filter(({ role }) => role !== 'system')
  const last = said.pop() ?? { role: 'user', content: task ?? '' }
  if (last.role !== 'user') throw refusal("messages: the last one must be the user's.")
  if ((typeof last.content === 'string' ? last.content.trim() : last.content).length === 0)
    throw refusal('The task is empty.')

  const prompts = systemPrompt === undefined ? system : [systemPrompt, ...system]
  return { prompts, history: said as SourceMessage[], input: last.content }
}

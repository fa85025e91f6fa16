/** Every gate option, and those of the entity's ancestors, as one decision on a call. */
import { messageOf, quote } from '../../../protocol/errors.js'
import { isObject } from '../../../support/json.js'
import { defaultLimits } from '../../../protocol/limits.js'
import { matches } from '../../../support/patterns.js'
import type { Untyped } from '../../handler/define/definition.js'
import type { AgentConfig } from '../config.js'
import { inheritedBy } from '../loop/inheritance.js'
import type { Run } from '../run.js'
import { ownTools } from './sources.js'
import type { AgentTool, CallContext } from './tool.js'
import { toStorable } from './storable.js'

/** What happens to a call. */
export type Action = 'allow' | 'ask' | 'deny'

/** An action, with a reason for the person who is asked or for the model that is denied. */
export type Decision = Action | { action: Action; reason?: string }

/** A call as a gate sees it. `args` have passed the tool's schema. */
export interface GatedCall {
  toolName: string
  args: Untyped
}

/** In a pattern, `*` stands for any text. */
export type PermissionRule = {
  tool: string
  /** Patterns by argument, such as `{ path: '*.env' }` or `{ 'to.domain': 'example.com' }`. */
  args?: Record<string, string>
  action: Action
  reason?: string
}

/** What an agent may do. */
export interface Permissions {
  /**
   * `open` allows everything. Otherwise the first rule that matches decides, and a call that none
   * matches is allowed under `rules`, the default, and denied under `locked`.
   */
  mode?: 'open' | 'rules' | 'locked'
  rules?: readonly PermissionRule[]
}

/** Rules of which the first that matches decides. It is JSON, so children can inherit it. */
export type Policy = PermissionRule[]

type Ruling = Exclude<Decision, string>

const strictestFirst: Action[] = ['deny', 'ask', 'allow']

/** The gates that are written as data. */
function ownPolicies({ permissions = {}, approval }: AgentConfig): Policy[] {
  const { mode = 'rules', rules = [] }: Permissions =
    typeof permissions === 'string' ? { mode: permissions } : permissions
  const locked: Policy = [{ tool: '*', action: 'deny', reason: 'No rule allows it.' }]
  return [
    mode === 'open' ? [] : [...rules, ...(mode === 'locked' ? locked : [])],
    askFor(typeof approval === 'object' ? approval : []),
  ]
}

/** A function cannot travel, so a descendant asks about every call that it could have stopped. */
export function policiesForChildren(config: AgentConfig): Policy[] {
  const { approval, hooks, tools = [] } = config
  const asksAll = typeof approval === 'function' || hooks?.gateBeforeTool !== undefined
  const names = ownTools(tools).flatMap((tool) =>
    tool.needsApproval || tool.gate ? tool.name : [],
  )
  return [...ownPolicies(config), askFor(asksAll ? ['*'] : names)].filter(
    ({ length }) => length > 0,
  )
}

function askFor(tools: readonly string[]): Policy {
  return tools.map((tool) => ({ tool, action: 'ask' }))
}

/** The strictest of all gates wins. One that throws, or that makes no sense, denies. */
export async function decide(
  run: Run,
  tool: AgentTool,
  args: unknown,
  context: CallContext,
): Promise<Ruling> {
  const { config, session } = run
  const { approval, hooks } = config
  const { needsApproval } = tool
  const call = { toolName: tool.name, args }
  const policies = [...inheritedBy(session.claim).policies, ...ownPolicies(config)]
  const rulings: Ruling[] = policies.flatMap(
    (rules) => rules.find((rule) => applies(rule, tool, args)) ?? [],
  )

  try {
    const asks =
      (typeof needsApproval === 'function' ? await needsApproval(args, context) : needsApproval) ||
      (typeof approval === 'function' && (await approval(call)))
    if (asks) rulings.push({ action: 'ask' })
    rulings.push(toRuling((await tool.gate?.(args)) ?? 'allow'))
    rulings.push(toRuling((await hooks?.gateBeforeTool?.(call)) ?? 'allow'))
  } catch (error) {
    rulings.push({ action: 'deny', reason: `A gate failed: ${messageOf(error)}` })
  }

  const [{ action, reason } = { action: 'deny' as const }] = strictestFirst.flatMap((each) =>
    rulings.filter((ruling) => ruling.action === each),
  )
  return { action, reason }
}

function toRuling(decision: Decision): Ruling {
  const ruling = typeof decision === 'string' ? { action: decision } : decision
  if (strictestFirst.includes(ruling.action)) return ruling
  throw new Error(`It returned ${quote(decision)}. Return "allow", "ask" or "deny".`)
}

/** In a list, one item is enough to stop a call, and every item is needed to allow it. */
function applies(rule: PermissionRule, { name, aliases = [] }: AgentTool, args: unknown): boolean {
  if (![name, ...aliases].some((each) => matches(rule.tool, each))) return false
  return Object.entries(rule.args ?? {}).every(([path, pattern]) => {
    const values = path
      .split('.')
      .reduce<unknown[]>((found, key) => found.flatMap((each) => valuesAt(each, key)), [args])
    const fits = (value: unknown) => value !== undefined && matches(pattern, asText(value))
    return rule.action === 'allow' ? values.length > 0 && values.every(fits) : values.some(fits)
  })
}

function valuesAt(holder: unknown, key: string): unknown {
  const value: unknown =
    holder instanceof Map ? holder.get(key) : isObject(holder) ? holder[key] : undefined
  return value instanceof Set ? [...value] : value
}

/** A date or a bigint that the schema has made is compared as its text, with no quotes. */
function asText(value: unknown): string {
  if (typeof value === 'string') return value
  const { json } = toStorable(() => value, defaultLimits)
  return typeof json === 'string' ? json : JSON.stringify(json ?? null)
}

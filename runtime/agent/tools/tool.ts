import { messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import type { ModelMessage } from '../../../protocol/log/models.js'
import type { Timeline } from '../../../protocol/log/timeline.js'
import type { Infer, InferInput, Schema } from '../../../protocol/schema.js'
import { checkRetryPolicy, parseDuration } from '../../../protocol/values.js'
import { parseLimit, type Limit, type LimitOptions } from '../../../protocol/work/permits.js'
import type { Duration } from '../../../support/durations.js'
import { isObject, type Json, type JsonObject } from '../../../support/json.js'
import type { RetryPolicy } from '../../../support/retry.js'
import type { Untyped } from '../../handler/define/definition.js'
import type { ToolSpec } from '../providers/provider.js'
import type { Decision, OnBehalf } from './permissions.js'
import { asParameters, schemaForModel } from './schemas/model-schema.js'

export { errorResult, toToolResult, type ToolResult } from './result.js'

/** Something that a model can call. */
export interface AgentTool<Params = Untyped> {
  /** Up to 64 letters, digits, `_` and `-`. */
  name: string
  /** Other names under which a model may call it, and a permission rule may name it. */
  aliases?: readonly string[]
  /** For people. */
  label?: string
  /** For the model. */
  description: string
  /** The schema of an object. A call that does not fit goes back to the model as an error. */
  parameters: Schema
  /**
   * Returns a `ToolResult`, a string or any JSON value. What it throws, the model is told. Without
   * it, a call opens a request, and the answer is the result.
   */
  execute?(
    toolCallId: string,
    params: Params,
    signal: AbortSignal,
    onUpdate: (progress: unknown) => void,
    call: OnBehalf & {
      idempotencyKey: string
      /** Who approved the call, if it needed that: a subject, a token's id, or `operator`. */
      approvedBy?: string
      agent?: CallingAgent
      /** The conversation before the reply that made the call. @internal */
      messages?: () => ModelMessage[]
    },
  ): unknown
  /** Without `execute`: makes the result from the answer to the request. @internal */
  readAnswer?(toolCallId: string, params: Params, answer: unknown): unknown
  /** In place of `execute`: a runner that has a tool of this name makes each call. */
  runner?: boolean
  /** If it is cut off half-way it is run again. Otherwise the model hears "outcome unknown". */
  retrySafe?: boolean
  /** For a `retrySafe` tool: how often it is tried when it throws or times out. */
  retry?: RetryPolicy
  /** Each attempt waits for a permit of this limit. */
  limit?: LimitOptions
  /** It may run at the same time as other such calls of the same reply. */
  concurrencySafe?: boolean
  /** If a call fails or is denied, those that come after it in the same reply do not run. */
  stopsSiblings?: boolean
  /** A person must approve each call, or those for which this returns true. */
  needsApproval?: boolean | ((params: Params, call?: CallContext) => boolean | Promise<boolean>)
  /** Decides on each call, together with the agent's other gates. Returning nothing allows it. */
  gate?(params: Params, call?: CallContext): Decision | undefined | Promise<Decision | undefined>
  /** How long a call may take, waits not counted. Without `execute`, how long its request is open. */
  timeout?: Duration
}

/** What `needsApproval` and `gate` are told of an agent's call besides its arguments. */
export interface CallContext extends OnBehalf {
  toolCallId: string
  /** The conversation before the reply that made the call. @internal */
  messages: () => ModelMessage[]
}

/** What a tool is told of the agent that calls it. */
export interface CallingAgent {
  runId: string
  /** All that it has in this run, those from its sources too. */
  tools: readonly AgentTool[]
  /** Such as `mcp.tools()`. */
  sources: readonly ToolSource[]
  /** The entity's completed calls, oldest first: all of this wake's, and recent earlier ones. */
  recentCalls(): Pick<Timeline['toolCalls'], 'run_id' | 'tool_name' | 'details'>[]
}

/** Stands in `tools` for the tools that a provider of the host has when a run starts. */
export interface ToolSource {
  /** The names of those tools, as a pattern that permission rules understand. */
  name: string
  /** A key of the host's `toolProviders`. A host that lacks it supplies no tools. */
  provider: string
  /** Which of its tools are wanted. */
  selection: Json
}

/** Tells a marker such as `mcp.tools()` from a tool, in a list that holds both. */
export function isToolSource(tool: AgentTool | ToolSource): tool is ToolSource {
  return 'provider' in tool && 'selection' in tool
}

export function ownTools(tools: readonly (AgentTool | ToolSource)[] = []): AgentTool[] {
  return tools.filter((tool): tool is AgentTool => !isToolSource(tool))
}

/**
 * A tool whose type has its name and its arguments, for a definition's `toolTypes`. They are in a
 * key that only the compiler sees, and that is optional, so that any tool can stand for any other.
 */
type TypedTool<Name extends string, Args> = string extends Name
  ? AgentTool
  : AgentTool & { readonly [Key in `~args:${Name}`]?: Args }

/** Makes a tool whose parameters are typed from its schema. */
export function defineTool<const Parameters extends Schema, const Name extends string = string>(
  tool: Omit<AgentTool<Infer<NoInfer<Parameters>>>, 'name' | 'parameters'> & {
    name: Name
    parameters: Parameters
  },
): TypedTool<Name, InferInput<Parameters>>
export function defineTool(tool: AgentTool): AgentTool {
  toSpec(tool)
  return tool
}

/** Every provider accepts such a name. */
const TOOL_NAME = /^[\w-]{1,64}$/

export function toSpecs(tools: readonly AgentTool[]): ToolSpec[] {
  const specs = tools.map(toSpec)
  const names = specs.map(({ name }) => name)
  const twice = names.find((name, index) => names.indexOf(name) < index)
  if (twice) throw badTool(twice, 'is given twice. Rename one')
  return specs
}

function toSpec(tool: AgentTool): ToolSpec {
  if (!isObject(tool)) throw badTool(tool, 'is not an object. Make it with defineTool()')
  const { name, description = '', parameters: schema, retry, timeout } = tool
  if (typeof name !== 'string' || !TOOL_NAME.test(name)) {
    throw badTool(name, 'has a name that models refuse. Use up to 64 letters, digits, "_" and "-"')
  }
  if (tool.runner && tool.execute) throw badTool(name, 'has both runner and execute. Keep one')
  if (retry && !tool.retrySafe) throw badTool(name, 'has a retry, so it must be marked retrySafe')
  if (retry) checkRetryPolicy(retry, `The retry of the tool "${name}"`)
  if (timeout !== undefined) parseDuration(timeout, `The timeout of the tool "${name}"`)
  if (limitOf(tool) && !tool.execute)
    throw badTool(name, 'has a limit and no execute. Put the limit on the code that does its work')
  if (typeof description !== 'string') throw badTool(name, 'needs a string as its description')
  return { name, description: description.toWellFormed(), parameters: toParameters(name, schema) }
}

export function limitOf({ name, limit }: AgentTool): Limit | undefined {
  return limit === undefined ? undefined : parseLimit(limit, `The limit of the tool "${name}"`)
}

function toParameters(name: string, schema: Schema | undefined): JsonObject {
  let parameters: JsonObject | undefined
  try {
    parameters = schema && asParameters(schemaForModel(schema))
  } catch (error) {
    throw badTool(name, `has a schema that ${messageOf(error).replace(/\.$/, '')}`)
  }
  if (parameters) return parameters
  throw badTool(name, 'needs parameters that can be written as the JSON Schema of an object')
}

export function badTool(name: unknown, fault: string): WakelogError {
  return new WakelogError('ERR_CONFIG', `The tool ${quote(name)} ${fault}.`)
}

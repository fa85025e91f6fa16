import type { Duration } from '../../support/durations.js'
import type { Failure } from '../../protocol/errors.js'
import type { Json } from '../../support/json.js'
import type { InputPart, Usage } from '../../protocol/log/models.js'
import type { Schema } from '../../protocol/schema.js'
import type { Untyped } from '../handler/define/definition.js'
import type { Budget } from './loop/budget.js'
import type { CompactionOptions } from './context/compaction.js'
import type { SourceMessage } from './context/sources.js'
import type { GatedCall, Permissions } from './tools/gates.js'
import type { Hooks } from './loop/hooks.js'
import type { OffloadOptions } from './context/offload.js'
import type {
  ModelChoice,
  ModelEvent,
  ModelOption,
  ModelRequest,
  ProviderOptions,
  Thinking,
  ToolChoice,
} from './providers/provider.js'
import type { ModelRetry } from './model/retry.js'
import type { TestResponses } from './loop/test-responses.js'
import type { ToolSource } from './tools/sources.js'
import type { AgentTool } from './tools/tool.js'

/** What `ctx.useAgent` takes. */
export interface AgentConfig extends ModelChoice {
  systemPrompt: string
  tools?: readonly (AgentTool | ToolSource)[]
  /** The default is `auto`. One tool is demanded until a call of it has succeeded, and `required` in every turn. */
  toolChoice?: ToolChoice
  /** Called before each reply is asked for, with the run's calls so far. What it gives holds for that turn. */
  prepareTurn?: (state: {
    turn: number
    toolCalls: ToolCallSummary[]
  }) => TurnSettings | undefined | void | Promise<TurnSettings | undefined | void>
  /**
   * Facts that change, such as the date, by name. Each joins the conversation when it is new or has
   * changed, and leaves it when its name is no longer given.
   */
  notes?: Record<string, string>
  /** Passed on to an AI SDK model. */
  providerOptions?: ProviderOptions
  /** Messages that the conversation begins with, if it has not begun. They are compacted like any. */
  history?: readonly SourceMessage[]
  /** Asked before each model call. If it gives nothing, the provider's variable is read. */
  getApiKey?: (
    provider: string,
    target: { model: string; baseUrl: string },
  ) => string | undefined | Promise<string | undefined>
  /** Sees the body of each request to a built-in provider. It may change it, or return another. */
  onPayload?: (body: Untyped, model: { provider: string; model: string }) => unknown
  /** Stands between the loop and the provider, which `next` calls. */
  streamFn?: (
    request: ModelRequest,
    next: (request: ModelRequest) => AsyncIterable<ModelEvent>,
  ) => AsyncIterable<ModelEvent>
  /** Answers in place of a model. */
  testResponses?: TestResponses
  /** Calls of one reply that run at once, if that is to be fewer than `limits.parallelTools`. */
  parallelTools?: number
  /** Replies of the model in one run. The default is 50. */
  maxTurns?: number
  /** Fails a run that has made one call with one result this often. By default the model is only told. */
  maxRepeats?: number
  /** Output tokens in one model call. It is raised once in a run, if a reply is cut off at it. */
  maxTokens?: number
  temperature?: number
  thinking?: Thinking | false
  /** How long one model call may take. The default is 20 minutes, or four times `stallTimeout`. */
  turnTimeout?: Duration
  /** How long a model may send nothing. The default is 5 minutes. */
  stallTimeout?: Duration
  /** How long a run's model and tool calls may take, waits not counted. The default is 30 minutes. */
  runTimeout?: Duration
  /** Tokens for one run, or for it and all of the children under it. */
  budget?: number | Budget
  /** The schema of the answer, which the run gives as `result`. */
  output?: Schema
  /** The calls that a person must approve: names of tools, with `*` for any text, or a function. */
  approval?: readonly string[] | ((call: GatedCall) => boolean | Promise<boolean>)
  /** How long an approval stays open. The default is for ever. */
  approvalTimeout?: Duration
  permissions?: Permissions | 'open' | 'locked'
  hooks?: Hooks
  /** How the conversation is shortened as it nears the model's window. */
  compaction?: CompactionOptions | false
  /** Shows the model a preview of each long tool result, and lets it fetch the rest. */
  offload?: OffloadOptions | boolean
  /** How a failed model call is tried again. */
  retry?: ModelRetry | false
  /** Models to go on with, in order, when one keeps failing. A name is of the same provider. */
  fallback?: ModelOption | readonly ModelOption[]
}

/** What `prepareTurn` may give. */
export interface TurnSettings {
  /** The names of the tools that the model may call. The default is all. */
  activeTools?: readonly string[]
  toolChoice?: ToolChoice
  /** A name is of the agent's provider. */
  model?: ModelOption
}

/** One tool call of a run. */
export interface ToolCallSummary {
  id: string
  name: string
  args: Json
  result: string
  isError: boolean
  /** Its result asked for the run to end. */
  terminate?: true
}

/** How a run ended. */
export interface RunResult {
  status: 'completed' | 'failed'
  /** The model's last answer. */
  text: string
  /** The answer as a value, if there is an `output` schema. */
  result?: Json
  toolCalls: ToolCallSummary[]
  usage: Usage
  /** The tools that the model called, and that no runner was there for. */
  capabilitiesMissing?: string[]
  error?: Failure & { retryable: boolean }
}

/** The agent loop of an entity. */
export interface Agent {
  /**
   * Has the model answer the wake, and `input` if it is given, calling tools as it goes. It does not
   * throw when a model or a tool fails.
   */
  run(input?: string | InputPart[]): Promise<RunResult>
}

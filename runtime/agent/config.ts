/** The options of an agent, and the result of its run. Types only. */
import type { Failure } from '../../protocol/errors.js'
import type { InputPart, ModelMessage, Usage } from '../../protocol/log/models.js'
import type { Schema } from '../../protocol/schema.js'
import type { LimitOptions } from '../../protocol/work/permits.js'
import type { Duration } from '../../support/durations.js'
import type { Json } from '../../support/json.js'
import type { RetryPolicy } from '../../support/retry.js'
import type { Untyped } from '../handler/define/definition.js'
import type { SourceMessage } from './context/sources.js'
import type {
  ModelChoice,
  ModelEvent,
  ModelOption,
  ModelRequest,
  ProviderOptions,
  Thinking,
  ToolChoice,
} from './providers/provider.js'
import type { Decision, GatedCall, Permissions } from './tools/permissions.js'
import type { AgentTool, ToolSource } from './tools/tool.js'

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
  /**
   * With `background`, the model is told that a call awaits approval, and the conversation goes on.
   * The answer is a wake, whose run makes the call. The default is `blocking`: the run waits.
   */
  approvalMode?: 'blocking' | 'background'
  /** How long an approval stays open. The default is for ever. */
  approvalTimeout?: Duration
  permissions?: Permissions | 'open' | 'locked'
  hooks?: Hooks
  /** How the conversation is shortened as it nears the model's window. */
  compaction?: CompactionOptions | false
  /** Shows the model a preview of each long tool result, and lets it fetch the rest. */
  offload?: OffloadOptions | boolean
  /** Each request to a model waits for a permit of this limit. */
  limit?: LimitOptions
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

/** A cap on input and output tokens together. */
export interface Budget {
  tokens: number
  /** With `tree`, one count is shared by this wake and every entity spawned under it. */
  scope?: 'run' | 'tree'
}

/** When the conversation is shortened, and how. */
export interface CompactionOptions {
  /** `auto`, the default, clears old tool results if that halves the conversation, or summarises. */
  strategy?: 'auto' | 'clear' | 'summarize' | 'drop'
  /** The tokens that the conversation is kept within. The default is the model's window. */
  contextWindow?: number
  /** The share of the window at which it happens. The default is 0.85. */
  threshold?: number
  /** Messages that stay as they are. The default is 6. A result keeps its call with it. */
  keepLast?: number
  /** Writes the summary in place of the agent's model. */
  summarize?: (messages: ModelMessage[]) => string | Promise<string>
}

/** When a result is offloaded, and what stands in for it. */
export interface OffloadOptions {
  /** The default is 2,048. */
  thresholdBytes?: number
  /** The default is 500. */
  previewChars?: number
  /** Writes the preview. If it throws, the usual one is used. */
  summarize?: (result: { toolName: string; text: string }) => string | Promise<string>
}

/** A failed model call, as `retryOn` is shown it. */
export interface ModelFailure extends Failure {
  /** The HTTP status, if there was one. */
  status?: number
  /** What happens if `retryOn` returns nothing. */
  retryable: boolean
  /** 1 for the first. */
  attempt: number
}

/** How a failed model call is tried again. The default is 4 attempts, with exponential pauses. */
export interface ModelRetry extends Partial<RetryPolicy> {
  retryOn?: (failure: ModelFailure) => boolean | undefined
}

/** Lets a test response show streamed text, reasoning and tool calls. No tool is run. */
export interface TestBridge {
  onTextStart(): void
  onTextDelta(delta: string): void
  onTextEnd(): void
  onReasoningStart(): void
  onReasoningDelta(delta: string): void
  onReasoningEnd(): void
  onToolCallStart(name: string, args: unknown): void
  /** Ends the oldest open call of that name. */
  onToolCallEnd(name: string, result: unknown, isError?: boolean): void
}

/** Texts, taken in turn by the number of earlier runs, or a function of the latest message. */
export type TestResponses =
  | readonly string[]
  | ((message: string, bridge: TestBridge) => string | void | Promise<string | void>)

/** A turn that has ended: one reply of the model, and the calls that it made. */
export interface Turn {
  turn: number
  text: string
  toolCalls: ToolCallSummary[]
  /** Of the run so far. */
  usage: Usage
}

export interface HookEvents {
  preRun: object
  /** After every run, except one that is cancelled while it waits out of memory. */
  postRun: Omit<RunResult, 'status'> & { status: RunResult['status'] | 'cancelled' }
  preTurn: { turn: number }
  postTurn: Turn
  /** Before a call that the gates have let through. */
  preToolCall: { id: string; name: string; args: Json }
  /** After every call, a refused one too. */
  postToolCall: ToolCallSummary
  /** After a turn that would be followed by another. Returning true completes the run there. */
  stop: Turn
}

export type Hook<Event> = (event: Event & { runId: string }) => unknown

/** Code that is called at points of a run. Each call is a step, so a replay does not repeat it. */
export type Hooks = {
  [Name in keyof HookEvents]?: Hook<HookEvents[Name]> | readonly Hook<HookEvents[Name]>[]
} & {
  /** Decides on each call. Returning nothing allows it. */
  gateBeforeTool?: (call: GatedCall) => Decision | undefined | Promise<Decision | undefined>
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
  /** It has not run, and waits for a background approval. */
  awaitsApproval?: true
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

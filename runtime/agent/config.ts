import type { Failure } from '../../protocol/errors.js'
import type { Json } from '../../protocol/json.js'
import type { Usage } from '../../protocol/models.js'
import type { ModelChoice } from './providers/provider.js'
import type { TestResponses } from './test-responses.js'
import type { AgentTool } from './tool.js'

/** What `ctx.useAgent` takes. */
export interface AgentConfig extends ModelChoice {
  systemPrompt: string
  tools?: readonly AgentTool[]
  /** Asked before each model call. If it gives nothing, the provider's variable is read. */
  getApiKey?: (provider: string) => string | undefined | Promise<string | undefined>
  /** Answers in place of a model. */
  testResponses?: TestResponses
  /** Model calls in one run. The default is 50. */
  maxTurns?: number
  /** Output tokens in one model call. */
  maxTokens?: number
  temperature?: number
}

export const agentConfigKeys = [
  'systemPrompt',
  'model',
  'provider',
  'baseUrl',
  'tools',
  'getApiKey',
  'testResponses',
  'maxTurns',
  'maxTokens',
  'temperature',
] satisfies (keyof AgentConfig)[]

/** One tool call of a run. */
export interface ToolCallSummary {
  id: string
  name: string
  args: Json
  result: string
  isError: boolean
}

/** How a run ended. */
export interface RunResult {
  status: 'completed' | 'failed'
  /** The model's last answer. */
  text: string
  result?: Json
  toolCalls: ToolCallSummary[]
  usage: Usage
  error?: Failure
}

/** The agent loop of an entity. */
export interface Agent {
  /**
   * Has the model answer the wake, and `input` if it is given, calling tools as it goes. It does not
   * throw when a model or a tool fails.
   */
  run(input?: string): Promise<RunResult>
}

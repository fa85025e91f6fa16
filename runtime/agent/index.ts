/** What `wakelog` exports of the agent loop. */
export type * from '../../protocol/log/models.js'
export type { Agent, AgentConfig, RunResult, ToolCallSummary, TurnSettings } from './config.js'
export type { LanguageModel } from '../../protocol/language-model.js'
export type { ModelFeature, ModelProfile } from './providers/profiles.js'
export type {
  FinishReason,
  GeneratingProvider,
  ModelChoice,
  ModelEvent,
  ModelOption,
  ModelRequest,
  ProviderName,
  ProviderOptions,
  StreamingProvider,
  Thinking,
  ToolChoice,
  ToolSpec,
} from './providers/provider.js'
export type { TestBridge, TestResponses } from './loop/test-responses.js'
export { defineTool, type AgentTool, type ToolResult } from './tools/tool.js'
export { mcp } from '../features/mcp/tools/source.js'
export { isToolSource, type ToolSource } from './tools/sources.js'
export { defineAgent } from './check-config.js'
export type { CallingAgent } from './tools/calling-agent.js'
export type { Budget } from './loop/budget.js'
export type { CompactionOptions } from './context/compaction.js'
export type { ContextEntry, ContextEntryInput } from './context/entries.js'
export type {
  ContextConfig,
  ContextSource,
  SourceMessage,
  TimelineMessage,
  TimelineOptions,
} from './context/sources.js'
export type { Action, Decision, GatedCall, PermissionRule, Permissions } from './tools/gates.js'
export type { Hooks, Turn } from './loop/hooks.js'
export type { OffloadOptions } from './context/offload.js'
export type { ModelFailure, ModelRetry } from './model/retry.js'

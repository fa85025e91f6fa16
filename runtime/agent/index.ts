/** What `wakelog` exports of the agent loop. */
export type * from '../../protocol/models.js'
export type { Agent, AgentConfig, RunResult, ToolCallSummary } from './config.js'
export type {
  FinishReason,
  GeneratingProvider,
  ModelChoice,
  ModelEvent,
  ModelRequest,
  ProviderName,
  StreamingProvider,
  ToolSpec,
} from './providers/provider.js'
export type { TestBridge, TestResponses } from './test-responses.js'
export { defineTool, type AgentTool, type ToolResult } from './tool.js'

/** `wakelog/client` */
export { createAgentsClient, type AgentsClient, type EntityObservation } from './client.js'
export type { LiveCollection, RowChange, Unsubscribe } from './live/collection.js'
export type { Connection } from './live/connection.js'
export { entityTypes, requests, type RequestsSource, type TypesSource } from './live/lists.js'
export type { SendOptions, WaitOptions } from './messages.js'
export type { Observation } from './live/observation.js'
export type { ObserveOptions } from './live/observe-stream.js'
export * from './runtime-client.js'
export type { SharedWrite, WriteSharedOptions } from './shared.js'
export type { SharedWritten } from '../protocol/api/shared.js'
export type { EventBatch, ReadOptions } from './live/stream.js'
export { foldEvents, readTimeline } from './timeline/read.js'
export type * from './timeline/types.js'
export type { ClientOptions } from './transport.js'
export type { CollectionsAt, CollectionsOf, LiveTimeline, ToolCallAt } from './typed.js'

export type { Access, Auth, Grant, Scope, TokenInfo, TokenOptions } from '../protocol/api/access.js'
export type { Claims, Principal } from '../protocol/api/identity.js'
export type { Duration } from '../support/durations.js'
export type {
  AwaitedLimit,
  EntityCount,
  EntityInfo,
  EntityPage,
  EntityQuery,
  EntityStatus,
  Outcome,
  OutcomeStatus,
  SpawnOptions,
  Tags,
  TypeInfo,
} from '../protocol/api/entities.js'
export { WakelogError, type ErrorCode, type Failure } from '../protocol/errors.js'
export { collectionOf, type Row, type StreamEvent } from '../protocol/log/events.js'
export type { Attachment, StorageOptions } from '../protocol/api/files.js'
export type { Json, JsonObject } from '../support/json.js'
export type { Usage } from '../protocol/log/models.js'
export type { Queued, QueueReason } from '../protocol/api/queue.js'
export type { Answer, RequestInfo, RequestNotice, RequestStatus } from '../protocol/api/requests.js'
export type { FailureInfo, FailurePage, FailureQuery } from '../protocol/api/failures.js'
export type { ScheduleInfo, SchedulePage, When } from '../protocol/api/schedules.js'
export type { StepTiming, WakeSteps } from '../protocol/api/steps.js'
export {
  cron,
  db,
  entities,
  entity,
  stream,
  type CronSource,
  type DbSource,
  type SharedOptions,
  type EntitiesSource,
  type EntitySource,
  type Source,
  type StreamSource,
} from '../protocol/api/sources.js'
export type { WakeCondition } from '../protocol/api/conditions.js'
export type {
  PendingRetry,
  TextStatus,
  Timeline,
  TimelineName,
  ToolCallStatus,
} from '../protocol/log/timeline.js'
export type {
  McpAction,
  McpErrorKind,
  McpServerInfo,
  McpSnapshot,
  McpStatus,
  McpToolInfo,
} from '../runtime/features/mcp/wire.js'
export type { CallerTool, RunAnswer, Runs, RunWaitOptions } from './runs.js'
export type {
  DeclaredTool,
  RunArgs,
  RunModel,
  RunOptions,
  RunWebhook,
} from '../runtime/features/runs/wire/options.js'
export type {
  PendingToolCall,
  RunResponse,
  WebhookAttempt,
  WebhookDelivery,
} from '../runtime/features/runs/wire/response.js'

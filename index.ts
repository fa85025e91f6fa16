/** `wakelog`: what entities are written with, and the clients. It runs in Node, browsers and Workers. */
export * from './client/index.js'

export { parseDuration } from './protocol/values.js'
export type {
  Delivery,
  IncomingWebhook,
  RawDelivery,
  WebhookTarget,
} from './runtime/features/webhooks/config.js'
export type { Limits } from './protocol/limits.js'
export type { Logger } from './support/logger.js'
export type { RetryPolicy } from './support/retry.js'
export { describeSchema, validate, type Infer, type Schema } from './protocol/schema.js'
export type { FinishedChild, WakePayload } from './protocol/log/wakes.js'

export { defineConfig, type AgentsConfig } from './runtime/config.js'

export type { McpConfig, McpPolicy, McpServerConfig } from './runtime/features/mcp/config/config.js'

export type {
  ChildOptions,
  EntityDb,
  MembersHandle,
  StepOptions,
  HandlerContext,
  StepContext,
  Stored,
  TimelineCollections,
} from './runtime/handler/context/types.js'
export type {
  CollectionDefinition,
  EntityDefinition,
  MigrationContext,
  ReadCollection,
  StateCollection,
  StateDefinition,
  StateOf,
  Wake,
  WakeCauseEvent,
} from './runtime/handler/define/definition.js'
export type { EntityHandle } from './runtime/handler/context/handles.js'
export type { RecordedRun } from './runtime/handler/context/recorded-runs.js'
export type { StreamHandle } from './runtime/handler/context/stream-handle.js'
export type { SharedHandle } from './runtime/handler/context/shared.js'
export {
  createEntityRegistry,
  defineEntity,
  type EntityRegistry,
  type RegisteredType,
} from './runtime/handler/define/registry.js'

export * from './runtime/agent/index.js'

export type { RuntimeHandlerOptions } from './runtime/workers/worker/options.js'
export {
  createRuntimeHandler,
  type RuntimeHandler,
} from './runtime/workers/worker/runtime-handler.js'

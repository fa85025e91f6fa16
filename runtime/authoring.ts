/**
 * The part of `wakelog` that entities are written with. The built-in types import this and not
 * `index.ts`, which also has the config, and so their own options.
 */
export * from '../client/index.js'

export { parseDuration } from '../protocol/values.js'
export type {
  Delivery,
  IncomingWebhook,
  RawDelivery,
  WebhookTarget,
} from './features/webhooks/config.js'
export type { OnRequest, RequestWebhook } from './features/webhooks/on-request/config.js'
export type { Limits } from '../protocol/limits.js'
export type { Logger } from '../support/logger.js'
export type { LimitOptions } from '../protocol/work/permits.js'
export type { RetryPolicy } from '../support/retry.js'
export { describeSchema, validate, type Infer, type Schema } from '../protocol/schema.js'
export type { FinishedChild, WakePayload } from '../protocol/log/wakes.js'

export { mcp } from './features/mcp/tools/source.js'
export type { McpConfig, McpPolicy, McpServerConfig } from './features/mcp/config/config.js'

export type { HandlerContext, Stored } from './authoring/context.js'
export type { StepContext } from './handler/journal/step-work.js'
export type { StepOptions } from './handler/journal/steps.js'
export type { MembersHandle } from './handler/context/coordination.js'
export type { EntityDb, TimelineCollections } from './handler/context/state.js'
export type { ChildOptions } from './handler/context/spawn.js'
export type {
  CollectionDefinition,
  ReadCollection,
  StateCollection,
  StateDefinition,
  StateOf,
  Wake,
  WakeCauseEvent,
} from './handler/define/definition.js'
export type {
  EntityDefinition,
  MigrationContext,
  PreviousDefinition,
} from './authoring/definition.js'
export type { Answering, PublicOptions, TrimToolCall } from './handler/define/rules.js'
export type { StepInfo, WakeInfo, WakeOutcome } from './handler/middleware.js'
export type { EntityHandle } from './handler/context/entity-handle.js'
export type { RecordedRun } from './handler/context/recorded-runs.js'
export type { StreamHandle } from './handler/context/stream-handle.js'
export type { SharedHandle } from './handler/context/shared.js'
export {
  createEntityRegistry,
  defineEntity,
  type EntityRegistry,
  type RegisteredType,
} from './authoring/registry.js'

export * from './agent/index.js'

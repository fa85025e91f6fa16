/** `wakelog`: what entities are written with, and the clients. It runs in Node, browsers and Workers. */
export * from './client/index.js'

export type { Limits } from './protocol/limits.js'
export type { Logger } from './protocol/log.js'
export type { RetryPolicy } from './protocol/retry.js'
export type { Infer, Schema } from './protocol/schema.js'
export type { FinishedChild, WakePayload } from './protocol/wakes.js'

export { defineConfig, type AgentsConfig } from './runtime/config.js'

export type {
  ChildOptions,
  EntityDb,
  MembersHandle,
  StepOptions,
  HandlerContext,
  StepContext,
  Stored,
} from './runtime/handler/context-types.js'
export type {
  CollectionDefinition,
  EntityDefinition,
  ReadCollection,
  StateCollection,
  StateDefinition,
  Wake,
} from './runtime/handler/definition.js'
export type { EntityHandle } from './runtime/handler/handles.js'
export type { RecordedRun } from './runtime/handler/recorded-runs.js'
export type { SharedHandle } from './runtime/handler/shared.js'
export {
  createEntityRegistry,
  defineEntity,
  type EntityRegistry,
  type RegisteredType,
} from './runtime/handler/registry.js'

export * from './runtime/agent/index.js'

/** `wakelog/client` */
export { createAgentsClient, type AgentsClient } from './client.js'
export type { LiveCollection, RowChange, Unsubscribe } from './collection.js'
export type { SendOptions, WaitOptions } from './messages.js'
export type { Observation } from './observation.js'
export {
  createRuntimeServerClient,
  type RuntimeEntityInfo,
  type RuntimeServerClient,
} from './runtime-client.js'
export type { EventBatch, ReadOptions } from './stream.js'
export type { ClientOptions } from './transport.js'
export type { LiveTimeline } from './typed.js'

export type { Duration } from '../protocol/durations.js'
export type {
  EntityInfo,
  EntityPage,
  EntityQuery,
  EntityStatus,
  Outcome,
  OutcomeStatus,
  SpawnOptions,
  Tags,
  TypeInfo,
} from '../protocol/entities.js'
export { WakelogError, type ErrorCode, type Failure } from '../protocol/errors.js'
export type { Row, StreamEvent } from '../protocol/events.js'
export type { Json, JsonObject } from '../protocol/json.js'
export type { Answer, RequestInfo, RequestStatus } from '../protocol/requests.js'
export type { ScheduleInfo, When } from '../protocol/schedules.js'
export {
  cron,
  db,
  entities,
  entity,
  type CronSource,
  type DbSource,
  type EntitiesSource,
  type EntitySource,
  type Source,
  type WakeCondition,
} from '../protocol/sources.js'
export type { Timeline, TimelineName } from '../protocol/timeline.js'

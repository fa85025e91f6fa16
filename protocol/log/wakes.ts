import type { Principal } from '../api/identity.js'
import type { EntityStatus } from '../api/entities.js'
import type { RequestInfo } from '../api/requests.js'
import type { Operation } from './events.js'
import type { Json } from '../../support/json.js'

/** The message type of a message that names none. */
export const DEFAULT_MESSAGE_TYPE = 'message'

/** The `from` of a caller who has claimed none. */
export const DEFAULT_SENDER = 'user'

/** How the sender and the id of a message from an incoming webhook begin. */
export const WEBHOOK_SENDER = 'webhook:'

/** A child whose run has ended. */
export interface FinishedChild {
  url: string
  type: string
  run_status: 'completed' | 'failed' | 'cancelled'
  response?: string
  error?: string
}

/** The row of the timeline that waits for a request, beyond the wake that wrote it. */
export interface WaitingRow {
  type: string
  key: string
  value: object
}

/** Why an entity was woken, when it was not by a message. */
export interface WakePayload {
  timestamp: string
  source: string
  /** True when the time ran out before anything changed. */
  timeout: boolean
  changes: { collection: string; kind: Operation; key: string }[]
  finished_child?: FinishedChild
  other_children?: { url: string; type: string; status: EntityStatus }[]
  schedule?: { id: string; payload?: Json; scheduledAt: string; missed: number }
  /** A background approval has been answered, or has expired. */
  request?: Pick<RequestInfo, 'id' | 'kind' | 'status' | 'answer' | 'answeredBy'> & {
    row: WaitingRow
  }
}

/** What a wake is about. */
export type Cause =
  | { type: 'entity_created'; principal?: Principal }
  | {
      type: 'message_received'
      from: string
      messageType: string
      payload: Json
      principal?: Principal
    }
  /** The answer to a request acts for whoever the wake that opened it acted for. */
  | { type: 'wake'; payload: WakePayload; principal?: Principal }

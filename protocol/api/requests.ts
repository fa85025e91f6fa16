import type { Json, JsonObject } from '../../support/json.js'

export const requestStatuses = ['open', 'answered', 'expired', 'cancelled'] as const

/** How far a request has come. */
export type RequestStatus = (typeof requestStatuses)[number]

/** An answer to an approval, or the result that any other request asks for. */
export type Answer = { approved: boolean; reason?: string; args?: JsonObject } | { result: unknown }

/** A durable question to the outside. */
export interface RequestInfo {
  id: string
  entityUrl: string
  /** `approval` for a tool call that waits for consent. */
  kind: string
  payload: Json
  status: RequestStatus
  answer?: JsonObject
  createdAt: string
  expiresAt?: string
}

export const APPROVAL = 'approval'

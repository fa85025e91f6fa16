import type { Json, JsonObject } from '../../support/json.js'
import { quote, WakelogError } from '../errors.js'

export const requestStatuses = ['open', 'answered', 'expired', 'cancelled'] as const

/** The JSON Schema of an answer. */
export const answerBody = {
  type: 'object',
  properties: {
    approved: { type: 'boolean' },
    reason: { type: 'string' },
    args: { type: 'object' },
    result: {},
  },
} as const

/** How far a request has come. */
export type RequestStatus = (typeof requestStatuses)[number]

/** An answer to an approval, or the result that any other request asks for. */
export type Answer = { approved: boolean; reason?: string; args?: JsonObject } | { result: unknown }

/** A durable question to the outside. */
export interface RequestInfo {
  id: string
  entityUrl: string
  /** The subject who owns the entity. */
  owner?: string
  /** `approval` for a tool call that waits for consent. */
  kind: string
  payload: Json
  status: RequestStatus
  answer?: JsonObject
  /** Who answered: a subject, a token's id, or `operator`. */
  answeredBy?: string
  createdAt: string
  expiresAt?: string
}

/** What `onRequest` is given. */
export interface RequestNotice extends RequestInfo {
  workspace: string
  /** 0 at first, and then the number of the reminder. With `id`, it tells a repeat from a new call. */
  reminder: number
}

export const APPROVAL = 'approval'
/** The kind of a call of a tool that has no `execute`. */
export const CLIENT_TOOL = 'tool'
/** The kind of a request whose payload has a `url` at which the entity's owner must sign in. */
export const SIGN_IN = 'sign_in'

/** Whether its owner sees and answers a request. `rules` are those of its type, if that is public. */
export function isForEndUser(kind: string, rules?: { requests: readonly string[] }): boolean {
  if (kind === SIGN_IN) return true
  return rules !== undefined && (kind === CLIENT_TOOL || rules.requests.includes(kind))
}

/** A request's id is `req-{stream}-{offset}`. Gives the stream, or 0, which no stream has. */
export function streamOfRequest(id: string): number {
  return Number(/^req-(\d{1,15})-\d+$/.exec(id)?.[1] ?? 0)
}

export function requestNotFound(id: string): WakelogError {
  return new WakelogError('REQUEST_NOT_FOUND', `No request ${quote(id)}. Run "agents requests".`)
}

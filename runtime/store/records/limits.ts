/** What the store keeps of limits and their permits. engine/operations/permits has the rules. */
import type { QueueRow } from '../../../protocol/api/queue.js'
import type { Rate } from '../../../protocol/work/permits.js'

/** The record of one key of a `limit`. It has no events. Its `entries` are its queues and starts. */
export interface LimitState {
  kind: 'limit'
  key: string
  /** As the latest request has given them. */
  concurrency?: number
  rate?: Rate
  /** The permits, offered or held, that count against the concurrency. */
  active: number
  /** The permits, offered or held, whose start has not been recorded yet. */
  reserved: number
  waiting: number
  /** The workspace that had the last offer. */
  lastServed?: string
  /** The recorded starts are those numbered from `firstStart` up to `nextStart`. */
  firstStart: number
  nextStart: number
  /** After a 429, no permit is given before this time. `overloads` counts them in a row. */
  blockedUntil?: number
  overloads?: number
}

/** A limit's one trigger. While it has waiters, it is on the topic `CONTENDED`, with their number. */
export interface LimitTrigger {
  kind: 'limit'
  queue?: QueueRow
}

export const CONTENDED = 'contended limits'

/** What a permit takes from its limit: a place in the concurrency, a start in the rate, or both. */
export interface Needs {
  place: boolean
  start: boolean
}

/** The order within a workspace: by priority, and then those who have had their turn before. */
export type Rank = [priority: number, isBack: 0 | 1]

/** Finds a waiter in its limit's queues. */
export interface Ticket {
  rank: Rank
  number: number
}

/** An entity's side of a permit, in the trigger of its wait. */
export interface Permit {
  key: string
  shared?: boolean
  /**
   * - `queued`: it has a `ticket`.
   * - `offered`: its `needs` are set aside, until the handler asks again.
   * - `held`: the handler has been told to go ahead.
   * - `lapsed`: it counts for nothing, but goes first if the handler asks again.
   */
  state: 'queued' | 'offered' | 'held' | 'lapsed'
  needs: Needs
  ticket?: Ticket
  /** When it was first asked for. */
  since: number
  /** How many offers have gone unused. */
  missed?: number
}

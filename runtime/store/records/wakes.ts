/** A wake as it is stored: in its mailbox, and once it has ended. */
import type { Outcome } from '../../../protocol/api/entities.js'
import type { FailureInfo } from '../../../protocol/api/failures.js'
import type { Principal } from '../../../protocol/api/identity.js'
import type { Json } from '../../../support/json.js'
import type { Cause, WaitingRow } from '../../../protocol/log/wakes.js'
import type { Checkpoint, Result, StepTime } from '../../../protocol/work/commits.js'

/** Another entity's wait, which settles when the wake that lists it ends. */
export interface Waiter {
  stream: number
  wakeId: string
  key: string
}

export interface Message {
  /** The idempotency key, if the sender gave one. */
  id?: string
  from: string
  sentBy?: string
  principal?: Principal
  messageType: string
  payload: Json
  mode?: 'steer'
  priority?: number
}

/** A wake in a mailbox. */
export interface StoredWake {
  id: string
  cause: Cause
  /** The offset of its inbox or `wakes` event, once that is written. */
  causeOffset?: number
  /** The span that caused it. */
  trace?: string
  /** Higher goes first among entities that wait for a slot or a permit. The default is 0. */
  priority?: number
  bytes: number
  /** Set once it has an outcome event. Retention keeps the events from this offset on for it. */
  begunAt?: number
  /** The offset that its handler started from, fixed by the first checkpoint. */
  start?: number
  firstWake?: boolean
  /** When it was first claimed, fixed by its first commit. */
  startedAt?: number
  checkpoints: number
  /** How many checkpoints it had when an operator accepted that a replay of them differs. */
  accepted?: number
  failures: number
  /** How often it has been queued again after it had ended as failed. */
  retries?: number
  steps?: StepTimes
  /** Its handler has asked to stop the entity, for this reason, once the wake ends. */
  stop?: string
  /** It has had waits, which its end must clear. */
  hasWaits?: boolean
  /** A row that waits for this wake, until its handler closes it. If not, the wake's end does. */
  row?: WaitingRow
  /** It is waiting out the backoff between two attempts. */
  backingOff?: boolean
  waiters?: Waiter[]
  /** Steering messages that share its outcome. */
  joined?: string[]
  /** For a wake that is retried, the journal that it failed with. */
  earlier?: Checkpoint[]
  /** The version of the state that those checkpoints were made on. Its claim drops a current one. */
  journalVersion?: number
  /** Replies to its asks that are not in the journal that it failed with, by sender and wait. */
  replies?: Record<string, Result>
  /** How often the process has died while running its code. */
  crashes?: number
  suspicion?: Suspicion
  /** The keys of the clean-ups that a cancel would have to run. */
  cleanups?: string[]
  /** Only in a clean-up wake: the cancelled wake, and what that left. */
  cancelled?: { id: string; checkpoints: number; cleanups: string[] }
}

/** What is held against a wake, since it last made progress, for the leases that were lost with it. */
export interface Suspicion {
  losses?: number
  /** How many trials it has begun, and in how many of them its node was lost. */
  trials?: number
  convictions?: number
  onTrial?: boolean
}

/** The id by which a handler and the timeline know a wake. A clean-up wake's own only fences it. */
export function publicWakeId({ id, cancelled }: StoredWake): string {
  return cancelled?.id ?? id
}

export interface StoredOutcome extends Outcome {
  forOwner?: true
  withdrawn?: true
  /** The wake's number in its mailbox. A delayed message has none yet. */
  number?: number
  /** Where the stream ended, and the version that the state was at, once the wake had ended. */
  ended?: { offset: number; version: number }
  /** What a retry of a failed wake starts from. */
  failed?: { wake: StoredWake; journal: Checkpoint[] }
  steps?: StepTimes
}

/** The longest of the `ctx.step`s that a wake has ended, and how many it has ended in all. */
export interface StepTimes {
  kept: StepTime[]
  count: number
}

/** A failed wake that is listed, under the key of its outcome. For one of format 1 it is empty. */
export interface StoredFailure {
  at?: number
  stack?: string
  /** Its last run failed, so a later one goes on from the same conversation. */
  inRun?: true
  /** Its message has left the conversation, so it cannot be retried. */
  isRewound?: true
  summary?: FailureSummary
}

/** `start` and `end` are the offsets between which the wake ran. */
export type FailureSummary = Pick<FailureInfo, 'error' | 'cause' | 'step' | 'retries'> & {
  start?: number
  end: number
}

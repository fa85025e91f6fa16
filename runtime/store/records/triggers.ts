import type { Tags } from '../../../protocol/api/entities.js'
import type { Schedule } from '../../../protocol/api/schedules.js'
import type { Condition } from '../../../protocol/api/conditions.js'
import type { WakePayload } from '../../../protocol/log/wakes.js'
import type { Result } from '../../../protocol/work/commits.js'
import type { LimitTrigger, Permit } from './limits.js'
import type { Message } from './wakes.js'

/** Deferred work of a stream's, which fires at `dueAt` or when something changes in its `topic`. */
export type Trigger = { dueAt?: number; topic?: string } & (
  | WaitTrigger
  | Subscription
  | LimitTrigger
  | { kind: 'backoff' }
  | { kind: 'cleanup' }
  | { kind: 'expiry' }
  | { kind: 'schedule'; schedule: Schedule; wake?: number }
  /** A message of format 1 has no `bytes`, and is not counted in `delayed`. */
  | { kind: 'message'; message: Message; bytes?: number }
  | { kind: 'retention'; offset: number }
  | { kind: 'staged' }
  /** A request that no wake waits for. It is due when that expires. */
  | { kind: 'request'; id: string }
  | ({ kind: 'reminder' } & Reminder)
  | Chore
)

/** Work that goes on in slices. Its `dueAt` is a lease: a node takes it up again once that is over. */
export type Chore =
  | { kind: 'sweep' }
  | { kind: 'trim'; offset: number }
  | { kind: 'erasure' }
  | ({ kind: 'notify' } & Reminder)

/** How far the app has been told of an open request. */
export interface Reminder {
  request: string
  sent: number
  /** Of the call that comes next. */
  failures: number
}

export interface WaitTrigger {
  kind: 'wait'
  for: 'time' | 'reply' | 'runs' | 'request' | 'permit'
  permit?: Permit
  /** The entity, or the key of the request, that it waits for. */
  target?: string
  result?: Result
  /** Its place among the entity's settled waits, and the end of the mailbox at that moment. */
  order?: number
  mailboxEnd?: number
}

export interface Subscription {
  kind: 'subscription'
  source: string
  condition: Condition
  tags?: Tags
  /** The numbers of the wakes that it has queued, some of which may be over. */
  wakes: number[]
  /** The changes that are held back until the debounce ends. */
  held?: WakePayload['changes']
}

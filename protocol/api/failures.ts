import type { Failure } from '../errors.js'

/** A wake that failed, and has been neither retried nor dismissed. */
export interface FailureInfo {
  entityUrl: string
  /** The id of its message or wake, which `retry` and `dismiss` take. */
  id: string
  error: Failure
  /** What woke the entity. `text` is the start of a message, or a wake's schedule or source. */
  cause: { type: 'message_received' | 'wake' | 'entity_created'; text?: string }
  /** The name of its last `ctx.step`, if that failed. */
  step?: string
  /** Where the error was thrown, and what caused it. Only the scope `admin` is shown this. */
  stack?: string
  /** How often it has been retried by hand, and failed again. */
  retries: number
  /** False once its entity has stopped, a rewind has taken it back, or retention has dropped it. */
  retryable: boolean
  /** Its run failed, and a later one has replied with its message in view. A retry would answer twice. */
  answeredSince: boolean
  /** A failure that format 1 stored has no time. */
  failedAt?: string
}

/** Which failures to list. */
export interface FailureQuery {
  /** The type of the entity. */
  type?: string
  /** From the page before. */
  cursor?: string
  limit?: number
}

/** One page of failures, newest first. `cursor` is null on the last. */
export interface FailurePage {
  failures: FailureInfo[]
  cursor: string | null
}

import type { Clock } from '../../support/clock.js'
import type { Limits } from '../../protocol/limits.js'
import type { Logger } from '../../support/logger.js'
import type { MiddlewareHost } from './middleware.js'

/** The part of `AsyncLocalStorage` that tells which step some code is running in. */
export interface AsyncStorage {
  run<Result>(store: unknown, callback: () => Result): Result
  getStore(): unknown
}

/** What handlers need from the place that they run in, be it the server or a worker. */
export interface Host extends MiddlewareHost {
  limits: Limits
  clock: Clock
  logger: Logger
  scopes: AsyncStorage
  /** Resolves after every promise callback that is ready now, and those that they make ready. */
  nextTick(): Promise<void>
  /** Names the code. With none, a replay can never tell that it is the same. */
  build?: string
  /** The default of a definition's `strictReplay`. */
  strictReplay?: boolean
  /** For tests: a handler is let go and replayed after each checkpoint where that is possible. */
  replaysAlways?: boolean
}

import type { Session } from '../../../protocol/work/claims.js'
import type { Commit } from '../../../protocol/work/commits.js'
import { deferred } from '../../../support/deferred.js'
import type { ExecutionMiddleware } from '../middleware.js'

/** Why a handler was halted: the engine refused a commit or a read, or else it was just let go. */
export type Halt = { refused?: unknown }

/**
 * Sends an execution's commits to the engine. Invariant: a commit that is refused, or made once it is
 * closed, never settles. So no code of the handler goes on from something that was not stored.
 */
export class Committer {
  readonly #halted = deferred<Halt>()
  readonly halted = this.#halted.promise
  closed = false
  /** Whether the engine has been told that the handler only waits, and no wait has settled since. */
  parked = false
  #running?: Promise<void>

  constructor(
    private readonly session: Session,
    private readonly middleware?: ExecutionMiddleware,
  ) {}

  /** Gives the end of the stream once the commit is durable. */
  async commit(commit: Commit): Promise<number> {
    if (this.closed) return never()
    try {
      this.parked = commit.parked === true
      const send = () => this.session.commit(commit)
      const committing = this.middleware?.inWakeContext(send) ?? send()
      this.#running = commit.parked ? undefined : committing.then(() => {}, never)
      return await committing
    } catch (error) {
      this.halt({ refused: error })
      return never()
    }
  }

  /** Resolves once the wake is durable and shows as running. That may take an empty commit. */
  markRunning(): Promise<void> {
    return (this.#running ??= this.commit({ effects: [] }).then(() => {}))
  }

  halt(halt: Halt): void {
    this.closed = true
    this.#halted.resolve(halt)
  }
}

/** A new promise each time, so that code that awaits it can be garbage-collected. */
export function never(): Promise<never> {
  return new Promise(() => {})
}

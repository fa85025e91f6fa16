import type { Failure } from '../../../protocol/errors.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Commit } from '../../../protocol/work/commits.js'
import { deferred } from '../../../support/deferred.js'
import type { ExecutionMiddleware } from '../middleware.js'
import type { Cleanups } from './cleanups.js'

/** Why a handler was halted. With no reason, it was just let go. */
export interface Halt {
  /** The engine refused a commit or a read. */
  refused?: unknown
  /** Its replay cannot go on, so the entity is to be paused. */
  diverged?: Failure
}

/**
 * Sends an execution's commits to the engine. Invariant: a commit that is refused, or made once it is
 * closed, never settles. So no code of the handler goes on from something that was not stored.
 */
export class Committer {
  readonly #halted = deferred<Halt>()
  readonly halted = this.#halted.promise
  closed = false
  haltedBy?: Halt
  /** Whether the engine has been told that the handler only waits, and no wait has settled since. */
  parked = false
  middleware?: ExecutionMiddleware
  /** Gives the clean-ups, while the engine is to hear of changes to them with the next commit. */
  cleanups?: () => Pick<Cleanups, 'isUnsaved' | 'takeUnsaved'> | undefined
  #running?: Promise<void>

  constructor(private readonly session: Pick<Session, 'commit'>) {}

  /** Whether there is something to commit even with no effects and no checkpoint. */
  get hasNews(): boolean {
    return this.cleanups?.()?.isUnsaved === true
  }

  /** Gives the end of the stream once the commit is durable. */
  async commit(commit: Commit): Promise<number> {
    if (this.closed) return never()
    try {
      this.parked = commit.parked === true
      const cleanups = this.cleanups?.()?.takeUnsaved()
      const send = () => this.session.commit(cleanups ? { ...commit, cleanups } : commit)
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
    if (this.hasNews) this.#running = undefined
    return (this.#running ??= this.commit({ effects: [] }).then(() => {}))
  }

  halt(halt: Halt): void {
    this.closed = true
    this.#halted.resolve((this.haltedBy ??= halt))
  }
}

/** A new promise each time, so that code that awaits it can be garbage-collected. */
export function never(): Promise<never> {
  return new Promise(() => {})
}

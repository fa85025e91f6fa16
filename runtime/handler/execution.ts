import { hasCode, messageOf, toFailure, WakelogError, type Failure } from '../../protocol/errors.js'
import { backoffMs } from '../../protocol/values.js'
import type { Execution, Session } from '../../protocol/work/claims.js'
import type { Effect, Ending, Result } from '../../protocol/work/commits.js'
import { deferred } from '../../support/deferred.js'
import type { Json } from '../../support/json.js'
import { logFailure, shownStack } from './failure-log.js'
import type { Invocation, Return } from './invocation.js'
import { LONG_JOURNAL } from './journal/checkpoints.js'
import type { Halt } from './journal/committer.js'
import type { Journal } from './journal/journal.js'
import { ExecutionMiddleware, type WakeOutcome } from './middleware.js'
import type { Residents } from './residents.js'
import { hideSecrets } from '../../support/secrets.js'

/** A handler that takes longer than this shows as running before it has committed anything. */
const SLOW_MS = 20

/**
 * One claim's work on a wake, up to its last commit. It calls the handler, or takes up one that was
 * suspended and whose plain code has gone on.
 */
export class HandlerExecution implements Execution {
  readonly done: Promise<void>
  readonly #journal: Journal
  readonly #middleware?: ExecutionMiddleware
  /** Resolves when the handler is halted, or is suspended. */
  readonly #letGo = deferred<Halt>()
  /** False for as long as wake middleware has not called `next()`. */
  #hasStarted = false
  #isSuspended = false
  #ending?: Ending

  constructor(
    private readonly invocation: Invocation,
    private readonly session: Session,
    private readonly residents: Residents,
  ) {
    this.#middleware = ExecutionMiddleware.of(invocation.host, session.claim)
    this.#journal = invocation.journal
    this.#journal.committer.middleware = this.#middleware
    void this.#journal.halted.then(this.#letGo.resolve)
    invocation.execution = this
    for (const { key, result } of session.claim.waits) if (result) this.settle(key, result)
    this.done = this.#middleware ? this.#runThrough(this.#middleware) : this.#run()
  }

  settle(key: string, result: Result): void {
    if (!this.#isSuspended) this.#journal.checkpoints.settle(key, result)
  }

  abandon(reason?: Error): void {
    if (!this.#isSuspended) this.#journal.abandon(reason)
  }

  drain(): void {
    if (this.#isSuspended) return
    this.#middleware?.drain()
    if (this.#hasStarted) this.#journal.checkpoints.drain()
    else this.abandon()
  }

  suspend(): void {
    if (this.#isSuspended) return
    const { checkpoints } = this.#journal
    const { claim, view } = this.invocation.session
    // A loop that is replayed after each of its waits would cost the square of its length.
    const isWorthKeeping = checkpoints.hasStirred || claim.journal.length >= LONG_JOURNAL
    if (!isWorthKeeping || !this.residents.keep(checkpoints, view.heapBytes)) checkpoints.suspend()
  }

  /**
   * The handler is not fenced: we only drop our references to it. With nothing pending it is garbage.
   * If a timer or a socket keeps it alive and it goes on, it asks for its wake again.
   */
  onSuspended(): void {
    if (this.#isSuspended) return
    const { invocation, session, residents } = this
    const journal = this.#journal
    this.#isSuspended = true
    journal.setSuspended(true)
    invocation.session.suspend(() => {
      let isResumed = false
      const resume = (next: Session) => {
        isResumed = true
        return new HandlerExecution(invocation, next, residents)
      }
      void Promise.allSettled([session.reclaim(journal.checkpoints.count, resume)]).then(() => {
        if (!isResumed) journal.abandon()
      })
    })
    this.#letGo.resolve({})
  }

  /**
   * The execution is under way from the start, so that it can be cancelled or drained while
   * middleware has yet to call `next()`. What middleware does after `next()` follows the last
   * commit. The entity's next wake waits for it, unless the execution was drained or abandoned.
   */
  async #runThrough(middleware: ExecutionMiddleware): Promise<void> {
    const returned = deferred<Return>()
    const ended = this.#run(returned.promise)
    const outcome = Promise.allSettled([ended]).then(() => middleware.end(this.#outcome()))
    const unwound = middleware
      .wake(() => {
        if (!this.#journal.committer.closed)
          void this.#call().then(returned.resolve, returned.reject)
        return outcome
      })
      .catch((thrown: unknown) => returned.resolve({ thrown }))
    await ended
    await Promise.race([unwound, this.#letGo.promise])
  }

  #outcome(): WakeOutcome {
    const ending = this.#ending
    if (ending?.status === 'completed') return { status: ending.status }
    if (ending) return { status: ending.status, error: ending.error }
    return { status: hasCode(this.#journal.signal.reason, 'CANCELLED') ? 'cancelled' : 'suspended' }
  }

  /** Without `returned`, it calls the handler itself. */
  async #run(returned?: Promise<Return>): Promise<void> {
    const { clock } = this.invocation.host
    const { committer } = this.#journal
    const cancel = clock.at(clock.now() + SLOW_MS, () => {
      if (!committer.parked) void committer.markRunning()
    })
    const first = await Promise.race([returned ?? this.#call(), this.#letGo.promise])
    const end = committer.haltedBy ?? first
    cancel()
    this.residents.forget(this.#journal.checkpoints)
    if (this.#isSuspended) return
    this.#journal.close()

    try {
      await (this.#middleware
        ? this.#middleware.inWakeContext(() => this.#end(end))
        : this.#end(end))
    } catch (error) {
      if (!hasCode(error, 'FENCED')) throw error
    }
  }

  /** Makes the last commit, unless the handler was let go. */
  #end(end: Return | Halt): Promise<void> | undefined {
    if ('refused' in end) return this.#refused(end.refused)
    if ('diverged' in end && end.diverged) return this.#diverged(end.diverged)
    if (!('reply' in end || 'thrown' in end)) return undefined
    if (this.invocation.isMigrating) return this.#endMigration(end)
    return 'reply' in end ? this.#complete(end.reply) : this.#fail(end.thrown)
  }

  async #finish(effects: Effect[], given: Ending, thrown?: unknown): Promise<void> {
    const { claim } = this.session
    const ending =
      'error' in given ? { ...given, error: hideSecrets(given.error, claim.secrets) } : given
    // A wake that is to go on can be cancelled before it does.
    const goesOn = ending.status === 'retrying' || ending.status === 'stuck'
    const cleanups = goesOn ? this.#journal.committer.cleanups?.()?.takeUnsaved() : undefined
    if (cleanups) await this.session.commit({ effects: [], cleanups })
    const stack = thrown ? shownStack(thrown, claim.secrets) : undefined
    await this.session.finish(effects, ending.status === 'failed' ? { ...ending, stack } : ending)
    this.#ending = ending
    logFailure(this.invocation.host.logger, claim, ending, { stack })
  }

  #call(): Promise<Return> {
    const { invocation } = this
    this.#hasStarted = true
    if (invocation.session.isSuspended) {
      invocation.session.resume(this.session)
      this.#journal.setSuspended(false)
    }
    return invocation.call()
  }

  /** After a migration the wake is claimed again. One that fails pauses the entity, losing nothing. */
  async #endMigration(end: Return): Promise<void> {
    const { session } = this
    try {
      if ('thrown' in end) throw end.thrown
      const isUnderWay = session.claim.journal.length > 0
      const checkpoint = { entries: [], effects: {}, migrated: true as const }
      const effects = this.invocation.pendingEffects()
      await session.commit(isUnderWay ? { effects, checkpoint } : { effects })
    } catch (error) {
      if (hasCode(error, 'FENCED')) return
      const message = `${session.claim.url} could not be migrated: ${messageOf(error)}. It is paused. Mend the code, and resume it.`
      const ending = { status: 'stuck', error: { code: 'MIGRATION_FAILED', message } } as const
      await this.#finish([], ending, error)
    }
  }

  async #complete(result: Json | undefined): Promise<void> {
    const { text, failure } = (!this.session.claim.cancelled && this.invocation.wake.lastRun) || {}
    const ending: Ending = failure
      ? {
          status: 'failed',
          error: toFailure(failure, 'HANDLER_FAILED'),
          text,
          recorded: true,
          rerun: this.#journal.blame(failure),
        }
      : { status: 'completed', result, text }

    try {
      await this.#finish(this.invocation.pendingEffects(), ending)
    } catch (error) {
      await this.#refused(error)
    }
  }

  /** A refused commit fails the wake, unless the cause is fencing, the store or a shutdown. */
  async #refused(error: unknown): Promise<void> {
    if (hasCode(error, 'FENCED', 'STORE_FAILED', 'STORE_FULL', 'SHUTTING_DOWN')) throw error
    await this.#fail(error)
  }

  async #fail(thrown: unknown): Promise<void> {
    const fault = { error: toFailure(thrown, 'HANDLER_FAILED'), rerun: this.#journal.blame(thrown) }
    const afterMs = this.#retryAfterMs()
    if (afterMs === undefined) await this.#finish([], { status: 'failed', ...fault }, thrown)
    else await this.#finish([], { status: 'retrying', ...fault, afterMs }, thrown)
  }

  /** Gives nothing if the wake is not to be retried. */
  #retryAfterMs(): number | undefined {
    const { retry } = this.invocation.definition
    const { url, failures, cancelled } = this.session.claim
    if (cancelled) return undefined
    try {
      return retry && failures + 1 < retry.maxAttempts ? backoffMs(retry, failures + 1) : undefined
    } catch (error) {
      this.invocation.host.logger.error({ entity: url, err: error }, 'retry.backoff failed.')
      return undefined
    }
  }

  /** A cancel is the way out of a pause, so its clean-ups fail where a handler would be paused. */
  async #diverged(error: Failure): Promise<void> {
    if (!this.session.claim.cancelled) return this.#finish([], { status: 'stuck', error })
    const message = 'The clean-ups were begun by other code than this, and the rest did not run.'
    await this.#fail(new WakelogError('CLEANUP_SKIPPED', message))
  }
}

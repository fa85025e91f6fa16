import { hasCode, messageOf, toFailure, WakelogError } from '../../protocol/errors.js'
import { backoffMs, toJson } from '../../protocol/values.js'
import type { Execution, Session } from '../../protocol/work/claims.js'
import type { Effect, Ending, Result } from '../../protocol/work/commits.js'
import { deferred } from '../../support/deferred.js'
import type { Json } from '../../support/json.js'
import { createContext, type ContextHost } from './context/context.js'
import { CurrentWake } from './context/current-wake.js'
import { toWake } from './context/wake.js'
import type { Definition } from './define/definition.js'
import { checkReply, parseArgs, parsePayload } from './define/messages.js'
import { logFailure } from './failure-log.js'
import type { Halt } from './journal/committer.js'
import { Journal } from './journal/journal.js'
import { toEffects } from './journal/scope.js'
import { ExecutionMiddleware, type WakeOutcome } from './middleware.js'
import { hideSecrets } from './secrets.js'

/** A handler that takes longer than this shows as running before it has committed anything. */
const SLOW_MS = 20

type Return = { reply: Json | undefined } | { thrown: unknown }

/** One call of a handler, from its claim to its last commit. */
export class HandlerExecution implements Execution {
  readonly done: Promise<void>
  readonly #journal: Journal
  readonly #wake: CurrentWake
  /** This execution migrates the state to the code's version, and a later one handles the wake. */
  readonly #migrating: boolean
  readonly #middleware?: ExecutionMiddleware
  /** False for as long as wake middleware has not called `next()`. */
  #hasStarted = false
  #ending?: Ending

  constructor(
    private readonly definition: Definition,
    private readonly session: Session,
    private readonly host: ContextHost,
  ) {
    this.#middleware = ExecutionMiddleware.of(host, session.claim)
    this.#journal = new Journal(session, host, this.#middleware)
    this.#wake = new CurrentWake(session, this.#journal, host.limits)
    const { version, journal } = session.claim
    this.#migrating = version !== (definition.version ?? 1) && journal.length === 0
    this.done = this.#middleware ? this.#runThrough(this.#middleware) : this.#run()
  }

  settle(key: string, result: Result): void {
    this.#journal.checkpoints.settle(key, result)
  }

  abandon(reason?: Error): void {
    this.#journal.abandon(reason)
  }

  drain(): void {
    this.#middleware?.drain()
    if (this.#hasStarted) this.#journal.checkpoints.drain()
    else this.abandon()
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
    await Promise.race([unwound, this.#journal.halted])
  }

  #outcome(): WakeOutcome {
    const ending = this.#ending
    if (ending?.status === 'completed') return { status: ending.status }
    if (ending) return { status: ending.status, error: ending.error }
    return { status: hasCode(this.#journal.signal.reason, 'CANCELLED') ? 'cancelled' : 'suspended' }
  }

  /** Without `returned`, it calls the handler itself. */
  async #run(returned?: Promise<Return>): Promise<void> {
    const { clock } = this.host
    const { committer } = this.#journal
    const cancel = clock.at(clock.now() + SLOW_MS, () => {
      if (!committer.parked) void committer.markRunning()
    })
    const end = await Promise.race([returned ?? this.#call(), this.#journal.halted])
    cancel()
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
    if (!('reply' in end || 'thrown' in end)) return undefined
    if (this.#migrating && this.#hasStarted) return this.#endMigration(end)
    return 'reply' in end ? this.#complete(end.reply) : this.#fail(end.thrown)
  }

  async #finish(effects: Effect[], given: Ending, thrown?: unknown): Promise<void> {
    const { claim } = this.session
    const ending =
      'error' in given ? { ...given, error: hideSecrets(given.error, claim.secrets) } : given
    await this.session.finish(effects, ending)
    this.#ending = ending
    const stack = thrown instanceof Error ? thrown.stack : undefined
    logFailure(this.host.logger, claim, ending, { stack })
  }

  async #call(): Promise<Return> {
    const { definition, session, host } = this
    this.#hasStarted = true
    let end: Return
    try {
      const stored = session.view.timeline('entityCreated').get('created')?.args ?? {}
      const args = definition.creationSchema ? await parseArgs(definition, stored) : stored
      for (const path of session.preload) await this.#wake.external.follow(path)
      const ctx = createContext(this.#wake, definition, args, host.clock)
      const extending = host.extendContext?.(ctx, this.#wake)
      if (extending) await extending
      end = { reply: await (this.#migrating ? this.#migrate(ctx) : this.#handle(ctx)) }
    } catch (thrown) {
      end = { thrown }
    }
    await this.#journal.end('thrown' in end)
    return end
  }

  async #handle(ctx: object): Promise<Json | undefined> {
    const { definition, session, host } = this
    const payload = parsePayload(definition, session.claim.cause)
    const wake = toWake(session, payload instanceof Promise ? await payload : payload)

    const reply = toJson(await definition.handler(ctx, wake), 'The reply', host.limits)
    if (definition.outputSchemas) await checkReply(definition, wake, reply)
    this.#wake.endOpenRuns?.()
    return reply
  }

  async #migrate(ctx: object): Promise<undefined> {
    const { version: from } = this.session.claim
    const { version = 1 } = this.definition
    if (from > version)
      throw new Error(`its state is at version ${from}, and this code is at ${version}`)

    this.#journal.refusal = new WakelogError('INVALID_VALUE', 'migrate can have no steps or waits')
    await this.definition.migrate?.(ctx, from)
    this.#journal.add({ kind: 'migrated', version })
  }

  /** After a migration the wake is claimed again. One that fails pauses the entity, losing nothing. */
  async #endMigration(end: Return): Promise<void> {
    const { session } = this
    try {
      if ('thrown' in end) throw end.thrown
      await session.commit({ effects: this.#pendingEffects() })
    } catch (error) {
      if (hasCode(error, 'FENCED')) return
      const message = `${session.claim.url} could not be migrated: ${messageOf(error)}. It is paused. Mend the code, and resume it.`
      const ending = { status: 'stuck', error: { code: 'MIGRATION_FAILED', message } } as const
      await this.#finish([], ending, error)
    }
  }

  #pendingEffects(): Effect[] {
    return toEffects(this.#journal.root.scope.pending, this.session.view)
  }

  async #complete(result: Json | undefined): Promise<void> {
    const unmade = this.#journal.replay.unmadeCalls()
    if (unmade.length > 0) return this.#diverged(unmade)

    const { text, failure } = this.#wake.lastRun ?? {}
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
      await this.#finish(this.#pendingEffects(), ending)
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
    const { retry } = this.definition
    const { url, failures } = this.session.claim
    try {
      return retry && failures + 1 < retry.maxAttempts ? backoffMs(retry, failures + 1) : undefined
    } catch (error) {
      this.host.logger.error({ entity: url, err: error }, 'retry.backoff failed.')
      return undefined
    }
  }

  async #diverged(unmade: string[]): Promise<void> {
    const { url } = this.session.claim
    const named = unmade.slice(0, 10).join(', ') + (unmade.length > 10 ? ' and more' : '')
    const message = `The handler of ${url} ended without making calls that it made before: ${named}. The entity is paused. Restore those calls and resume it, or cancel the wake.`
    await this.#finish([], { status: 'stuck', error: { code: 'REPLAY_DIVERGED', message } })
  }
}

import { deferred } from '../../support/deferred.js'
import { hasCode, messageOf, toFailure, WakelogError } from '../../protocol/errors.js'
import { clone, type Json } from '../../support/json.js'
import { backoffMs, toJson } from '../../protocol/values.js'
import { validate } from '../../protocol/schema.js'
import type { Execution, Session } from '../../protocol/work/claims.js'
import type { Effect, Ending, Result } from '../../protocol/work/commits.js'
import { hideSecrets } from './secrets.js'
import { AgentSlot } from '../agent/slot.js'
import type { AgentTool } from '../agent/tools/tool.js'
import { createContext } from './context/context.js'
import type { HandlerContext } from '../authoring/context.js'
import type { AnyDefinition, Wake } from './define/definition.js'
import { logFailure } from './failure-log.js'
import type { Host } from './host.js'
import { Journal, type Halt } from './journal/journal.js'
import { ExecutionMiddleware, type WakeOutcome } from './middleware.js'
import { schemaFor } from './define/messages.js'
import { Outside } from './context/external.js'
import { RecordedRuns } from './context/recorded-runs.js'
import { toEffects } from './journal/scope.js'
import { SharedState } from './context/shared.js'
import { toWake } from './context/wake.js'

/** A handler that takes longer than this shows as running before it has committed anything. */
const SLOW_MS = 20

type Return = { reply: Json | undefined } | { thrown: unknown }

/** One call of a handler, from its claim to its last commit. */
export class HandlerExecution implements Execution {
  readonly done: Promise<void>
  readonly #journal: Journal
  readonly #agent: AgentSlot
  readonly #shared: SharedState
  /** Most wakes need neither of these. */
  #outside?: Outside
  #runs?: RecordedRuns
  /** The state is at another version than the code. That is put right only between wakes. */
  readonly #migrating: boolean
  readonly #middleware?: ExecutionMiddleware
  /** False for as long as wake middleware has not called `next()`. */
  #hasStarted = false
  #ending?: Ending

  constructor(
    private readonly definition: AnyDefinition,
    private readonly session: Session,
    private readonly host: Host,
  ) {
    this.#middleware = ExecutionMiddleware.of(host.around, session.claim, host.scopes)
    this.#journal = new Journal(session, host, this.#middleware)
    this.#shared = new SharedState(this.#journal, () => this.#openOutside(), host.limits)
    const parts = { session, host, journal: this.#journal, shared: this.#shared }
    this.#agent = new AgentSlot(parts)
    const { version, journal } = session.claim
    this.#migrating = version !== (definition.version ?? 1) && journal.length === 0
    this.done = this.#middleware ? this.#runThrough(this.#middleware) : this.#run()
  }

  settle(key: string, result: Result): void {
    this.#journal.settle(key, result)
  }

  abandon(reason?: Error): void {
    this.#journal.halt({}, reason)
  }

  drain(): void {
    if (this.#hasStarted) this.#journal.drain()
    else this.abandon()
  }

  /**
   * The execution is under way from the start, so that it can be cancelled or drained while
   * middleware has yet to call `next()`. What middleware does after `next()` follows the last
   * commit. It holds up the entity's next wake, but not a handler that has been let go.
   */
  async #runThrough(middleware: ExecutionMiddleware): Promise<void> {
    const returned = deferred<Return>()
    const ended = this.#run(returned.promise)
    const outcome = Promise.allSettled([ended]).then(() => middleware.end(this.#outcome()))
    const unwound = middleware
      .wake(() => {
        if (!this.#journal.isClosed) void this.#call().then(returned.resolve, returned.reject)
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
    return { status: hasCode(this.#journal.abortReason, 'CANCELLED') ? 'cancelled' : 'suspended' }
  }

  async #run(returned?: Promise<Return>): Promise<void> {
    const { clock } = this.host
    const cancel = clock.at(clock.now() + SLOW_MS, () => this.#journal.showRunning())
    const end = await Promise.race([returned ?? this.#call(), this.#journal.halted])
    cancel()
    this.#journal.close()

    try {
      await (this.#middleware?.inWakeContext(() => this.#end(end)) ?? this.#end(end))
    } catch (error) {
      if (!hasCode(error, 'FENCED')) throw error
    }
  }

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
    logFailure(this.host.logger, claim, ending, {
      stack: thrown instanceof Error ? thrown.stack : undefined,
    })
  }

  async #call(): Promise<Return> {
    const { definition, session, host } = this
    this.#hasStarted = true
    let end: Return
    try {
      const args = definition.creationSchema ? await this.#readArgs() : this.#storedArgs()
      for (const path of session.preload) await this.#openOutside().follow(path)
      const hostTools: AgentTool[] = []
      const ctx = createContext({
        definition,
        session,
        host,
        args,
        hostTools,
        journal: this.#journal,
        agent: this.#agent,
        shared: this.#shared,
        outside: () => this.#openOutside(),
        runs: () => (this.#runs ??= new RecordedRuns(session, this.#journal, this.#agent)),
      })
      if (host.createElectricTools) hostTools.push(...(await host.createElectricTools(ctx)))
      end = { reply: await (this.#migrating ? this.#migrate(ctx) : this.#handle(ctx)) }
    } catch (thrown) {
      end = { thrown }
    }
    await this.#journal.end('thrown' in end)
    return end
  }

  async #handle(ctx: HandlerContext): Promise<Json | undefined> {
    const { definition, session, host } = this
    const payload = this.#readPayload()
    const wake = toWake(session, payload instanceof Promise ? await payload : payload)

    const reply = toJson(await definition.handler(ctx as never, wake), 'The reply', host.limits)
    if (definition.outputSchemas) await this.#checkReply(wake, reply)
    this.#runs?.endAll()
    return reply
  }

  async #migrate(ctx: HandlerContext): Promise<undefined> {
    const { version: from } = this.session.claim
    const { version = 1 } = this.definition
    if (from > version)
      throw new Error(`its state is at version ${from}, and this code is at ${version}`)

    this.#journal.refuseCalls(
      new WakelogError('INVALID_VALUE', 'migrate can have no steps or waits'),
    )
    await this.definition.migrate?.(ctx as never, from)
    this.#journal.add({ kind: 'migrated', version })
  }

  /** After a migration the wake is claimed again. One that fails pauses the entity, losing nothing. */
  async #endMigration(end: Return): Promise<void> {
    const { session } = this
    try {
      if ('thrown' in end) throw end.thrown
      await session.commit({ effects: toEffects(this.#journal.root.scope.pending, session.view) })
    } catch (error) {
      if (hasCode(error, 'FENCED')) return
      const message = `${session.claim.url} could not be migrated: ${messageOf(error)}. It is paused. Mend the code, and resume it.`
      await this.#finish(
        [],
        { status: 'stuck', error: { code: 'MIGRATION_FAILED', message } },
        error,
      )
    }
  }

  #openOutside(): Outside {
    return (this.#outside ??= new Outside(this.session, this.#journal))
  }

  #storedArgs(): object {
    return this.session.view.timeline('entityCreated').get('created')?.args ?? {}
  }

  /** Arguments are stored as they were given. An entity keeps them even if its schema moves on. */
  async #readArgs(): Promise<object> {
    const stored = this.#storedArgs()
    const schema = this.definition.creationSchema
    if (!schema || !('~standard' in schema)) return stored
    try {
      return (await validate(schema, clone(stored), 'The arguments')) as object
    } catch {
      return stored
    }
  }

  #readPayload(): unknown {
    const { cause } = this.session.claim
    if (cause.type !== 'message_received') return undefined
    const schema = schemaFor(this.definition.inboxSchemas, cause.messageType)
    const payload = clone(cause.payload)
    return schema && '~standard' in schema ? validate(schema, payload, 'The payload') : payload
  }

  async #checkReply(wake: Wake, reply: Json | undefined): Promise<void> {
    const isMessage = wake.type === 'message_received'
    const schema = isMessage && schemaFor(this.definition.outputSchemas, wake.summary)
    if (schema) await validate(schema, reply, `The reply to "${wake.summary}"`)
  }

  async #complete(result: Json | undefined): Promise<void> {
    const { session } = this
    const leftovers = this.#journal.leftovers()
    if (leftovers.length > 0) return this.#diverged(leftovers)

    const { text, failure } = this.#agent.lastRun ?? {}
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
      await this.#finish(toEffects(this.#journal.root.scope.pending, session.view), ending)
    } catch (error) {
      await this.#refused(error)
    }
  }

  /** A commit that the engine refuses fails the wake. Trouble with the store is not the wake's. */
  async #refused(error: unknown): Promise<void> {
    const passing = hasCode(error, 'FENCED', 'STORE_FAILED', 'STORE_FULL', 'SHUTTING_DOWN')
    if (passing) throw error
    await this.#fail(error)
  }

  async #fail(thrown: unknown): Promise<void> {
    const { claim } = this.session
    const { retry } = this.definition
    const fault = { error: toFailure(thrown, 'HANDLER_FAILED'), rerun: this.#journal.blame(thrown) }
    const failures = claim.failures + 1
    const afterMs = retry && failures < retry.maxAttempts ? this.#backoff(failures) : undefined
    await this.#finish(
      [],
      afterMs === undefined
        ? { status: 'failed', ...fault }
        : { status: 'retrying', ...fault, afterMs },
      thrown,
    )
  }

  #backoff(failures: number): number | undefined {
    const { retry } = this.definition
    try {
      return retry && backoffMs(retry, failures)
    } catch (error) {
      this.host.logger.error(
        { entity: this.session.claim.url, err: error },
        'retry.backoff failed.',
      )
      return undefined
    }
  }

  async #diverged(leftovers: string[]): Promise<void> {
    const { url } = this.session.claim
    const named = leftovers.slice(0, 10).join(', ') + (leftovers.length > 10 ? ' and more' : '')
    const message = `The handler of ${url} ended without making calls that it made before: ${named}. The entity is paused. Restore those calls and resume it, or cancel the wake.`
    await this.#finish([], { status: 'stuck', error: { code: 'REPLAY_DIVERGED', message } })
  }
}

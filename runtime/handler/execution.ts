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
import type { HandlerContext } from './context/types.js'
import type { AnyDefinition, Wake } from './define/definition.js'
import { logFailure } from './failure-log.js'
import type { Host } from './host.js'
import { Journal, type Halt } from './journal/journal.js'
import { schemaFor } from './define/messages.js'
import { Outside } from './context/outside.js'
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
  #ending?: Ending

  constructor(
    private readonly definition: AnyDefinition,
    private readonly session: Session,
    private readonly host: Host,
  ) {
    this.#journal = new Journal(session, host)
    this.#shared = new SharedState(this.#journal, () => this.#openOutside(), host.limits)
    const parts = { session, host, journal: this.#journal, shared: this.#shared }
    this.#agent = new AgentSlot(parts)
    const { version, journal } = session.claim
    this.#migrating = version !== (definition.version ?? 1) && journal.length === 0
    this.done = this.#journal.spans.inWake(() => this.#run())
  }

  settle(key: string, result: Result): void {
    this.#journal.settle(key, result)
  }

  abandon(reason?: Error): void {
    this.#journal.halt({}, reason)
  }

  drain(): void {
    this.#journal.drain()
  }

  async #run(): Promise<void> {
    const { clock } = this.host
    const cancel = clock.at(clock.now() + SLOW_MS, () => this.#journal.showRunning())
    const end: Return | Halt = await Promise.race([this.#call(), this.#journal.halted])
    cancel()
    this.#journal.close()

    try {
      if (this.#migrating && ('reply' in end || 'thrown' in end)) await this.#endMigration(end)
      else if ('reply' in end) await this.#complete(end.reply)
      else if ('thrown' in end) await this.#fail(end.thrown)
      else if ('refused' in end) await this.#refused(end.refused)
    } catch (error) {
      if (!hasCode(error, 'FENCED')) throw error
    } finally {
      this.#journal.spans.end(this.#ending, this.#journal.abortReason)
    }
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

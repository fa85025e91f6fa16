import { quote, WakelogError } from '../../protocol/errors.js'
import { timelineChange, timelineTypes } from '../../protocol/log/timeline.js'
import { toJson } from '../../protocol/values.js'
import type { Checkpoint, Effect } from '../../protocol/work/commits.js'
import { parseLimit } from '../../protocol/work/permits.js'
import { clone, type Json } from '../../support/json.js'
import { Cancellation } from './cancellation.js'
import { createContext, tagsIn, type ContextHost } from './context/context.js'
import { CurrentWake } from './context/current-wake.js'
import { toWake } from './context/wake.js'
import type { Definition } from './define/definition.js'
import { checkReply, parseArgs, parsePayload } from './define/messages.js'
import { Journal } from './journal/journal.js'
import { toEffects } from './journal/scope.js'
import { Differences, toPause, toWarning, type Difference } from './replay/differences.js'
import type { Dry, LookAhead } from './replay/dry.js'
import { Past } from './replay/past.js'
import { planVersion, type VersionPlan } from './replay/versions.js'
import { ResumableSession, type HandlerSession } from './resumable-session.js'
import { hideSecrets } from '../../support/secrets.js'

export type Return = { reply: Json | undefined } | { thrown: unknown }

export interface InvocationOptions {
  /** Gives the way to run this wake's handler a second time. */
  lookAhead(invocation: Invocation, past: Past): LookAhead
  dry?: Dry
}

/** The one warning of an entity's replays. A later wake's replaces it. */
const WARNING_KEY = 'replay'

/** One call of a handler, with its `ctx` and its journal. It may outlast the execution that began it. */
export class Invocation {
  readonly session: ResumableSession
  readonly journal: Journal
  readonly wake: CurrentWake
  /** There are none unless the wake has a journal. */
  differences?: Differences
  /** This call migrates the state to the code's version, and a later one handles the wake. */
  isMigrating = false
  /**
   * The execution that has it. This is no callback: V8 allocates a function that is assigned to a
   * property in its old generation, where it would hold the whole wake until a full collection.
   */
  execution?: { onSuspended(): void }
  #returned?: Promise<Return>
  #hasWarned = false

  constructor(
    public definition: Definition,
    session: HandlerSession,
    readonly host: ContextHost,
    private readonly options: InvocationOptions,
  ) {
    this.session = new ResumableSession(session, host.scopes)
    this.journal = new Journal(this.session, host, () => this.execution?.onSuspended())
    this.wake = new CurrentWake(this.session, this.journal, host.limits)
  }

  /** Calls the handler, unless that has been done. It resolves once its steps have ended too. */
  call(): Promise<Return> {
    return (this.#returned ??= this.#call())
  }

  /** What the handler has collected since its last checkpoint. */
  pendingEffects(): Effect[] {
    return toEffects(this.journal.calls.root.scope.pending, this.session.view)
  }

  async #call(): Promise<Return> {
    const { session, journal, wake, host } = this
    const { claim } = session
    const cancellation = claim.cancelled && new Cancellation(wake, host, claim.cancelled)
    if (this.definition.limit || journal.checkpoints.permits) {
      try {
        await this.#takePermit()
      } catch (thrown) {
        return { thrown }
      }
      if (journal.committer.closed) return { reply: undefined }
    }
    let plan: VersionPlan
    try {
      plan =
        claim.journal.length === 0
          ? planVersion(this.definition, claim)
          : await this.#prepareReplay(cancellation?.dry ?? this.options.dry)
    } catch (refused) {
      journal.committer.halt({ refused })
      return { thrown: refused }
    }
    this.definition = plan.definition
    this.isMigrating = plan.migrates === true
    if (journal.committer.closed) return { reply: undefined }

    if (cancellation && !this.isMigrating) {
      void this.#run().then(() => journal.checkpoints.markDirty())
      await cancellation.run()
      await session.attached()
      return { reply: undefined }
    }
    const end = await this.#run()
    const attaching = session.attached()
    if (attaching) await attaching
    if ('reply' in end) journal.replay?.end()
    if (!this.options.dry) this.differences?.flush()
    return end
  }

  /** Halts the execution if the wake has to wait. Clean-ups and migrations need no permit. */
  async #takePermit(): Promise<void> {
    const { definition, session, journal } = this
    const { claim, view } = session
    if (claim.cancelled) return
    if (claim.journal.length === 0 && planVersion(definition, claim).migrates) return

    const args = clone(await parseArgs(definition, this.#storedArgs))
    const entity = { args, tags: tagsIn(view.rows(timelineTypes.tags)), owner: clone(claim.owner) }
    const given =
      typeof definition.limit === 'function' ? definition.limit(entity) : definition.limit
    const what = `The limit of the type ${quote(claim.type)}`
    const limit = given === undefined || given === null ? undefined : parseLimit(given, what)
    if (!this.options.dry) await journal.checkpoints.needPermits().enterWake(limit)
  }

  get #storedArgs(): object {
    return this.session.view.timeline('entityCreated').get('created')?.args ?? {}
  }

  async #run(): Promise<Return> {
    const { definition, session, journal, wake, host } = this
    let end: Return
    try {
      const stored = this.#storedArgs
      const args = definition.creationSchema ? await parseArgs(definition, stored) : stored
      for (const path of session.preload) await wake.external.follow(path)
      const ctx = createContext(wake, definition, args)
      const extending = host.extendContext?.(ctx, wake)
      if (extending) await extending
      end = { reply: await (this.isMigrating ? this.#migrate(ctx) : this.#handle(ctx)) }
    } catch (thrown) {
      end = { thrown }
    }
    await journal.end('thrown' in end)
    return end
  }

  async #handle(ctx: object): Promise<Json | undefined> {
    const { definition, session, host } = this
    const payload = parsePayload(definition, session.claim.cause)
    const wake = toWake(session, payload instanceof Promise ? await payload : payload)

    this.journal.ticks.release()
    const reply = toJson(await definition.handler(ctx, wake), 'The reply', host.limits)
    this.wake.checkEnd?.()
    if (definition.outputSchemas) await checkReply(definition, wake, reply)
    this.wake.endOpenRuns?.()
    return reply
  }

  async #migrate(ctx: object): Promise<undefined> {
    const { version: from } = this.session.claim
    const { version = 1 } = this.definition
    if (from > version)
      throw new Error(`its state is at version ${from}, and this code is at ${version}`)

    this.journal.refusal = new WakelogError('INVALID_VALUE', 'migrate can have no steps or waits')
    await this.definition.migrate?.(ctx, from)
    this.journal.add({ kind: 'migrated', version })
  }

  async #prepareReplay(dry: Dry | undefined): Promise<VersionPlan> {
    const { session, journal, host, options } = this
    const { claim } = session
    const past = await Past.load(session, host.limits)
    const plan = planVersion(this.definition, claim, past)
    // Only the journal of another build calls for a second run.
    const isForeign = ({ build, entries }: Checkpoint) =>
      entries.length > 0 && (build === undefined || build !== host.build)
    if (claim.accepted !== undefined || claim.journal.some(isForeign)) past.keepStart()
    if (plan.migrates) return plan

    const isStrict = !claim.cancelled && (plan.definition.strictReplay ?? host.strictReplay)
    const differences = (this.differences = new Differences(isStrict === true, {
      pause: (difference) => {
        if (journal.replay?.isDry) journal.checkpoints.markDirty()
        else journal.committer.halt({ diverged: toPause(claim.url, difference) })
      },
      warn: (found) => this.#warn(found),
    }))
    past.applyMigrations()
    journal.startReplay({ past, differences, dry, lookAhead: options.lookAhead(this, past) })
    if (plan.difference)
      differences.tolerate(plan.difference, { isAccepted: claim.accepted !== undefined })
    return plan
  }

  /** Writes the wake's one warning, unless an earlier execution has. */
  #warn(found: Difference[]): void {
    const { session, journal, host } = this
    const { url, wakeId, secrets } = session.claim
    const earlier = session.view.timeline('runtimeWarnings').get(WARNING_KEY)
    if (this.#hasWarned || earlier?.wake_id === wakeId) return
    this.#hasWarned = true

    const message = hideSecrets(toWarning(url, found), secrets)
    const row = { key: WARNING_KEY, message, wake_id: wakeId }
    journal.emit([timelineChange('runtimeWarnings', row, earlier ? 'update' : 'insert')])
    host.logger.warn({ entity: url, wake: wakeId, code: 'REPLAY_DIFFERS' }, message)
  }
}

import { v5 as uuid } from 'uuid'
import { overLimit } from '../../../protocol/limits.js'
import type { Change } from '../../../protocol/log/events.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Wait } from '../../../protocol/work/commits.js'
import type { Limit } from '../../../protocol/work/permits.js'
import { PausableClock, type Clock } from '../../../support/clock.js'
import type { MaybePromise } from '../../../support/deferred.js'
import type { Host } from '../host.js'
import type { StepLabel } from '../middleware.js'
import { Replay, type ReplayOptions } from '../replay/replay.js'
import { Call, Caller, type Traits, type Value, type Work } from './call.js'
import { Checkpoints } from './checkpoints.js'
import { Cleanups } from './cleanups.js'
import { Committer, never, type Halt } from './committer.js'
import { anchorOf, callName, type CallKind } from './keys.js'
import { Lookups } from './lookups.js'
import { writeOf } from './marks.js'
import { OpenCalls } from './open-calls.js'
import { Scope, type Pending } from './scope.js'
import { StepWork, type JournalStepOptions, type StepInput } from './step-work.js'
import { Ticks } from './ticks.js'
import { askedBy, callSite } from './traits.js'

/**
 * The steps and waits of one call of a handler, both known as calls, and how each is made.
 * `Checkpoints` commits and delivers their results, and a `Replay` stands in for what is recorded.
 */
export class Journal {
  readonly calls: OpenCalls
  readonly ticks: Ticks
  readonly committer: Committer
  readonly lookups: Lookups
  readonly checkpoints: Checkpoints
  /** Resolves if the handler is halted before its end. Its open calls then never settle. */
  readonly halted: Promise<Halt>
  /** While it is set, making a call throws it. */
  refusal?: Error
  /** The caller of code that is in no step. Only the clean-ups of a cancel have another root. */
  readonly #handler: Caller
  /** The keys of the waits that an earlier execution has begun. */
  #openWaits?: Set<string>
  #cleanups?: Cleanups
  #clock?: PausableClock
  #controller?: AbortController

  constructor(
    readonly session: Pick<Session, 'claim' | 'view' | 'read' | 'commit'>,
    readonly host: Host,
    onSuspended: () => void,
  ) {
    this.#handler = new Caller(new Scope('', undefined, session.view))
    const ticks = (this.ticks = new Ticks(host))
    const calls = (this.calls = new OpenCalls(this.#handler, ticks))
    const committer = (this.committer = new Committer(session))
    calls.time = session.claim.startedAt
    this.halted = committer.halted
    this.lookups = new Lookups(host, ticks, committer)
    this.checkpoints = new Checkpoints(session, host, calls, committer, this.lookups, onSuspended)
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  /** For the time limits of steps. It stands still while the handler is suspended. */
  get clock(): Clock {
    return (this.#clock ??= new PausableClock(this.host.clock))
  }

  get cleanups(): Cleanups {
    if (this.#cleanups) return this.#cleanups
    // In the middle of a replay the list is one of the past, and after a cancel it is fixed.
    this.committer.cleanups = () =>
      this.replaying || this.session.claim.cancelled ? undefined : this.#cleanups
    return (this.#cleanups = new Cleanups(
      () => this.checkpoints.markDirty(),
      (key) => this.replay?.recorded.hasLastingNote(key) === true,
    ))
  }

  /** The scope of the code that is running. */
  get scope(): Scope {
    return this.#caller().scope
  }

  get replay(): Replay | undefined {
    return this.checkpoints.replay
  }

  get replaying(): boolean {
    return this.replay?.isOver === false
  }

  startReplay(options: ReplayOptions): void {
    const { session, host, calls, ticks, lookups, checkpoints, committer } = this
    const signals = { markDirty: () => checkpoints.markDirty(), isClosed: () => committer.closed }
    checkpoints.replay = new Replay(
      { claim: session.claim, host, calls, ticks, lookups, ...signals },
      options,
    )
    checkpoints.markDirty()
  }

  /** Collects an effect for the next commit of the running code's scope. */
  add(pending: Pending): void {
    const { scope, ticks, committer, checkpoints } = this
    if (this.#isTooLate(scope)) return
    scope.add(pending, ticks.current)
    if (pending.kind === 'write' && ticks.current.cause !== 'journal')
      this.replay?.noteLateWrite(scope, writeOf(pending.type, pending.key, pending.shared))
    checkpoints.noteActivity()
    if (!committer.parked || checkpoints.hasStirred) return
    // Parking again is a commit, which brings back a handler that is suspended.
    checkpoints.hasStirred = true
    committer.parked = false
    checkpoints.markDirty()
  }

  /** Writes to the stream now. This is no checkpoint, and a throw does not roll it back. */
  emit(changes: Change[], onWritten?: () => void): void {
    const effects = changes.map((change) => ({ kind: 'change', change }) as const)
    void this.committer.commit({ effects }).then(onWritten)
  }

  /** Joins a signal to that of the running step, for the steps inside it. Gives the joint signal. */
  addSignal(signal: AbortSignal): AbortSignal {
    const caller = this.#caller()
    return (caller.signal = AbortSignal.any([caller.signal ?? this.signal, signal]))
  }

  step(
    name: string,
    code: (step: StepInput) => unknown,
    options: JournalStepOptions = {},
  ): Promise<Value> {
    const { source, input } = options
    return this.#open('step', name, { source, input }, new StepWork(this, code, options))
  }

  /** A wait that the user's code defines, so a replay may find it asking something else. */
  usersWait(name: string, wait: Wait): Promise<Value> {
    return this.wait(name, wait, { asked: askedBy(wait) })
  }

  wait(name: string, wait: Wait, traits: Traits = {}): Promise<Value> {
    const start = (call: Call) => {
      const activate = () => void (call.state = 'active')
      if (this.#isOpenWait(call)) activate()
      else this.checkpoints.begin(call, activate, wait)
    }
    return this.#open('wait', name, traits, { start })
  }

  /** Inside a step: runs what users know as a step, a model call or a tool call through middleware. */
  around<Value>(label: StepLabel, code: () => MaybePromise<Value>): MaybePromise<Value> {
    const { middleware } = this.committer
    if (!middleware) return code()
    const caller = this.#caller()
    // A request to a model is never continued, whatever else its step has journaled.
    const reentered = label.kind !== 'model' && caller.reentered
    // Middleware may call `next()` after a cancel, and from another async context.
    return middleware.step({ ...label, reentered }, async () =>
      this.committer.closed ? never() : this.host.scopes.run(caller, code),
    )
  }

  /** Inside a step: makes one request to a service, which counts against the limit. */
  request<Value>(
    limit: Limit | undefined,
    code: (onReceived?: () => void) => MaybePromise<Value>,
  ): MaybePromise<Value> {
    return limit ? this.checkpoints.needPermits().request(this.#caller(), limit, code) : code()
  }

  /** An id that is the same on every replay of this wake, and unlike any other. */
  stableId(key: string): string {
    const { uid, wakeId } = this.session.claim
    return uuid(JSON.stringify([wakeId, key]), uid)
  }

  /** The keys of the failed calls that led the handler to this error, which a retry makes again. */
  blame(error: unknown): string[] {
    return this.calls.blame(error, this.calls.root)
  }

  /** A root's code has ended. Gives a promise if it has left steps or lookups running. */
  end(threw: boolean, root = this.#handler): Promise<unknown> | undefined {
    const closing = this.checkpoints.close(root, threw)
    return this.lookups.pending ? Promise.all([closing, this.lookups.pending]) : closing
  }

  /** Lets the handler go at once. With a reason, its signal fires. */
  abandon(reason?: Error): void {
    if (reason) (this.#controller ??= new AbortController()).abort(reason)
    this.committer.halt({})
  }

  /** While it is suspended, no timer of ours may keep the handler in memory. */
  setSuspended(isSuspended: boolean): void {
    if (isSuspended) this.checkpoints.permits?.stopRenewing()
    if (isSuspended) return this.#clock?.pause()
    this.#clock?.resume()
    this.checkpoints.permits?.askAgain()
    this.committer.parked = false
    this.checkpoints.markDirty()
  }

  /** A step has ended, and so have the clean-ups that it has added. */
  endCleanups(scope: Scope): void {
    if (!this.#cleanups?.endWith(scope) || scope.rolledBack) return
    this.#warn(
      'A clean-up that is added inside a step or a tool ends with it. Withdraw it there, or call ctx.onCancel in the handler.',
    )
  }

  /** From here on, nothing that the handler does has any effect. */
  close(): void {
    this.committer.closed = true
    this.replay?.close()
    this.checkpoints.permits?.stopRenewing()
  }

  #open(kind: CallKind, name: string, traits: Traits, work: Work): Promise<Value> {
    if (this.refusal) throw this.refusal
    const { calls, checkpoints, replay } = this
    const caller = this.#caller()
    if (this.#isTooLate(caller.scope)) return never()
    this.#checkLength()

    const ordinal = caller.scope.nextKey(callName(kind, name))
    const call = new Call(kind, ordinal, caller, traits, work, () => checkpoints.markDirty())
    const mayBeRetried = calls.hasFailures || replay?.recorded.hasRetries
    if (mayBeRetried && (traits.source ?? traits.asked)) traits.site = callSite()
    replay?.identify(call)
    caller.scope.anchor((call.anchor = anchorOf(call.key)), this.ticks.current)
    calls.add(call)
    checkpoints.noteActivity()
    checkpoints.markDirty()

    if (replay) replay.place(call)
    else calls.held.add(call)
    if (calls.held.has(call)) checkpoints.tryStart(call)
    return call.promise
  }

  #checkLength(): void {
    const { limits } = this.host
    const { url, cancelled } = this.session.claim
    if (this.checkpoints.count < limits.checkpoints || this.replaying || cancelled) return
    const error = overLimit(`This wake of ${url} has too many checkpoints`, 'checkpoints', limits)
    error.message += ` To go on in a new wake, keep your place in state, send a message to ctx.entityUrl, and return.`
    throw error
  }

  #isOpenWait({ key }: Call): boolean {
    this.#openWaits ??= new Set(this.session.claim.waits.map((wait) => wait.key))
    return this.#openWaits.has(key)
  }

  /** The step whose code is running, or else the handler. */
  #caller(): Caller {
    // The storage may hold a step of another wake, from which this one's promises descend.
    const stored = this.host.scopes.getStore()
    let outermost = stored
    while (outermost instanceof Caller && outermost.outer) outermost = outermost.outer
    const isOurs = outermost === this.calls.root || outermost === this.#handler
    return isOurs ? (stored as Caller) : this.#handler
  }

  /** A late use of `ctx` is only logged: a throw could come from a timer, and end the process. */
  #isTooLate(scope: Scope): boolean {
    if (scope.ended && !this.#controller?.signal.aborted && !this.session.claim.cancelled) {
      this.#warn(
        'ctx was used after its handler or step had ended, and that was ignored. Is an await missing?',
      )
    }
    return scope.ended || this.committer.closed
  }

  #warn(message: string): void {
    this.host.logger.warn({ entity: this.session.claim.url }, message)
  }
}

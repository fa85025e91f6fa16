import { v5 as uuid } from 'uuid'
import type { Change } from '../../../protocol/log/events.js'
import { toJson } from '../../../protocol/values.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Entry, Wait } from '../../../protocol/work/commits.js'
import type { MaybePromise } from '../../../support/deferred.js'
import type { Host } from '../host.js'
import type { ExecutionMiddleware, StepLabel } from '../middleware.js'
import { Call, Caller, type Value } from './call.js'
import { Checkpoints } from './checkpoints.js'
import { Committer, never, type Halt } from './committer.js'
import { recordError } from './errors.js'
import { callName, type CallKind } from './keys.js'
import { Lookups } from './lookups.js'
import { OpenCalls } from './open-calls.js'
import { Replay } from './replay.js'
import { Scope, type Pending } from './scope.js'

/** What the code of a step is given. */
export interface StepContext {
  /** The same for every attempt at this step, and for no other. Pass it to outside services. */
  idempotencyKey: string
  /** Fires when the wake is cancelled, and at the timeout of this step or of what it is inside. */
  signal: AbortSignal
}

export interface StepInput extends StepContext {
  /** An earlier execution began this step and was cut off. Known only with `announce`. */
  interrupted: boolean
}

export interface JournalStepOptions {
  /** Its beginning is committed before its code runs. */
  announce?: boolean
  /** If it was cut off while running, the calls inside it are not replayed: it starts afresh. */
  atMostOnce?: boolean
  /** All of its work is in the calls that it makes, so it may be let go between two of them. */
  resumable?: boolean
  /** Its effects are committed even if it throws. */
  keepEffects?: boolean
}

/**
 * The steps and waits of one execution, both known as calls. It decides whether a call runs or gets
 * what was recorded. `Checkpoints` decides when each call's result is committed and delivered.
 */
export class Journal {
  readonly root: Caller
  readonly replay: Replay
  readonly committer: Committer
  readonly lookups: Lookups
  readonly checkpoints: Checkpoints
  /** Resolves if the handler is halted before its end. Its open calls then never settle. */
  readonly halted: Promise<Halt>
  /** While it is set, making a call throws it. */
  refusal?: Error
  readonly #calls: OpenCalls
  /** The keys of the waits that an earlier execution has begun. */
  readonly #begunWaits = new Set<string>()
  #controller?: AbortController

  constructor(
    private readonly session: Session,
    private readonly host: Host,
    private readonly middleware?: ExecutionMiddleware,
  ) {
    this.root = new Caller(new Scope('', undefined, session.view))
    const replay = (this.replay = Replay.of(session.claim.journal))
    const calls = (this.#calls = new OpenCalls(this.root))
    const committer = (this.committer = new Committer(session, middleware))
    this.halted = committer.halted
    this.lookups = new Lookups(host, committer)
    this.checkpoints = new Checkpoints(session, host, replay, calls, committer, this.lookups)

    for (const { key, result } of session.claim.waits) {
      this.#begunWaits.add(key)
      if (result) this.checkpoints.settle(key, result)
    }
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  /** The scope of the code that is running. */
  get scope(): Scope {
    return this.#caller().scope
  }

  get replaying(): boolean {
    return this.replay.next !== undefined
  }

  /** Collects an effect for the next commit of the running code's scope. */
  add(pending: Pending): void {
    if (this.#isTooLate(this.scope)) return
    this.scope.add(pending)
    this.checkpoints.noteActivity()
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
    return this.#open('step', name, (call) => {
      call.inContext = this.middleware?.snapshot()
      const past = this.replay.find(call.key)
      const enter = (interrupted: boolean) => void this.#enter(call, code, options, interrupted)

      if (past?.hasChildren && (past.waiting || !options.atMostOnce || !past.begun)) {
        // The calls inside it are in the journal, so its code must run again to make them.
        call.state = 'recorded'
        if (this.replay.hasPassed(past.first)) enter(false)
        else call.onBegun = () => enter(false)
        return
      }

      this.checkpoints.startOrHold(call, () => {
        const start = () => enter(past?.begun ?? false)
        // An insert into shared state may be a lock, so it must be committed before the step runs.
        const announce = options.announce || call.caller.scope.chain().some(hasSharedInsert)
        if (announce) return this.#begin(call, start)
        // Outside work must not rest on a message that could still be lost.
        call.state = 'active'
        void Promise.all([this.committer.markRunning(), this.lookups.pending]).then(start)
      })
    })
  }

  wait(name: string, wait: Wait): Promise<Value> {
    return this.#open('wait', name, (call) => {
      const activate = () => void (call.state = 'active')
      this.checkpoints.startOrHold(call, () =>
        this.#begunWaits.has(call.key) ? activate() : this.#begin(call, activate, wait),
      )
    })
  }

  /** Inside a step: runs what users know as a step, a model call or a tool call through middleware. */
  around<Value>(label: StepLabel, code: () => MaybePromise<Value>): MaybePromise<Value> {
    if (!this.middleware) return code()
    const caller = this.#caller()
    // A request to a model is never continued, whatever else its step has journaled.
    const reentered = label.kind !== 'model' && caller.reentered
    // Middleware may call `next()` after a cancel, and from another async context.
    return this.middleware.step({ ...label, reentered }, async () =>
      this.committer.closed ? never() : this.host.scopes.run(caller, code),
    )
  }

  /** An id that is the same on every replay of this wake, and unlike any other. */
  stableId(key: string): string {
    const { uid, wakeId } = this.session.claim
    return uuid(JSON.stringify([wakeId, key]), uid)
  }

  /** The keys of the failed calls that led the handler to this error, which a retry makes again. */
  blame(error: unknown): string[] {
    return this.#calls.blame(error, this.root)
  }

  /** The handler's code has ended. Gives a promise if it has left steps or lookups running. */
  end(threw: boolean): Promise<unknown> | undefined {
    const closing = this.#closeCaller(this.root, threw)
    return this.lookups.pending ? Promise.all([closing, this.lookups.pending]) : closing
  }

  /** Lets the handler go at once. With a reason, its signal fires. */
  abandon(reason?: Error): void {
    if (reason) (this.#controller ??= new AbortController()).abort(reason)
    this.committer.halt({})
  }

  /** From here on, nothing that the handler does has any effect. */
  close(): void {
    this.committer.closed = true
    this.checkpoints.clearStallTimer()
  }

  /** Makes a call. `start` is called unless the journal holds its result. */
  #open(kind: CallKind, name: string, start: (call: Call) => void): Promise<Value> {
    if (this.refusal) throw this.refusal
    const caller = this.#caller()
    if (this.#isTooLate(caller.scope)) return never()

    const key = caller.scope.nextKey(callName(kind, name))
    const call = new Call(kind, key, caller, () => this.checkpoints.markDirty())
    this.#calls.add(call)
    this.checkpoints.noteActivity()
    this.checkpoints.markDirty()

    const past = this.replay.find(key)
    if (!past?.ending) start(call)
    else if (this.replay.hasPassed(past.last)) this.#calls.deliver(call, past.ending)
    else call.state = 'recorded'
    return call.promise
  }

  /** Journals that a call has begun. */
  #begin(call: Call, onBegun: () => void, wait?: Wait): void {
    call.onBegun = onBegun
    this.checkpoints.queue({ call, entry: { key: call.key }, wait })
  }

  /** Runs a step's code in a scope of its own, and queues its result for the next checkpoint. */
  async #enter(
    call: Call,
    code: (step: StepInput) => unknown,
    { resumable = false, keepEffects = false }: JournalStepOptions,
    interrupted: boolean,
  ): Promise<void> {
    if (this.committer.closed) return
    const { key, caller } = call
    const scope = new Scope(key, caller.scope, this.session.view)
    const inner = (call.inner = new Caller(scope, caller, resumable))
    inner.reentered = this.replay.find(key)?.hasChildren ?? false
    call.state = 'active'

    const signal = inner.signal ?? this.signal
    const input = { idempotencyKey: this.stableId(key), signal, interrupted }
    const run = () => this.host.scopes.run(inner, () => code(input))
    let entry: Entry
    try {
      const given: unknown = await (call.inContext ? call.inContext(run) : run())
      entry = { key, result: { value: toJson(given, "The step's result", this.host.limits) } }
    } catch (error) {
      const blame = this.#calls.blame(error, inner)
      entry = { key, result: { error: recordError(error) }, blame }
    }

    await this.#closeCaller(inner, entry.blame !== undefined && !keepEffects)
    this.checkpoints.queue({ call, entry })
  }

  /** A caller's code has ended. If it has left calls open, gives a promise of their end. */
  #closeCaller(caller: Caller, rollBack: boolean): Promise<void> | undefined {
    caller.scope.ended = true
    caller.scope.rolledBack = rollBack
    if (rollBack) caller.scope.drop()
    if (caller.calls.size === 0) return undefined

    this.checkpoints.markDirty()
    return new Promise((resolve) => this.#calls.closing.set(caller, resolve))
  }

  /** The step whose code is running, or else the handler. */
  #caller(): Caller {
    // The storage may hold a step of another wake, from which this one's promises descend.
    const stored = this.host.scopes.getStore()
    let outermost = stored
    while (outermost instanceof Caller && outermost.outer) outermost = outermost.outer
    return outermost === this.root ? (stored as Caller) : this.root
  }

  /** A late use of `ctx` is only logged: a throw could come from a timer, and end the process. */
  #isTooLate(scope: Scope): boolean {
    if (scope.ended && !this.#controller?.signal.aborted) {
      const message =
        'ctx was used after its handler or step had ended, and that was ignored. Is an await missing?'
      this.host.logger.warn({ entity: this.session.claim.url }, message)
    }
    return scope.ended || this.committer.closed
  }
}

function hasSharedInsert({ pending }: Scope): boolean {
  return pending.some((each) => each.kind === 'write' && each.claims && each.shared !== undefined)
}

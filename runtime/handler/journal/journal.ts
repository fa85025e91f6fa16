import { v5 as uuid } from 'uuid'
import { deferred, type Deferred, type MaybePromise } from '../../../support/deferred.js'
import type { Change } from '../../../protocol/log/events.js'
import { clone, type Json } from '../../../support/json.js'
import { toJson } from '../../../protocol/values.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Entry, Result, Wait } from '../../../protocol/work/commits.js'
import { Call, Caller, type Value } from './call.js'
import { Checkpoints } from './checkpoints.js'
import type { Host } from '../host.js'
import { callName, type CallKind } from './keys.js'
import { Lookups } from './lookups.js'
import { recordError, reviveError } from './errors.js'
import { Replay } from './replay.js'
import { Scope, type Pending } from './scope.js'
import type { ExecutionMiddleware, StepLabel } from '../middleware.js'

/** What a step's code is given. */
export interface StepInput {
  /** The same for every attempt at this step, and for no other. Pass it to outside services. */
  readonly idempotencyKey: string
  /** Fires when the wake is cancelled. */
  readonly signal: AbortSignal
  /** An earlier attempt was cut off. Known only for a step that is announced. */
  readonly interrupted: boolean
}

export interface StepOptions {
  /** Makes a checkpoint before the code runs. */
  announce?: boolean
  /** Once cut off, it is not replayed from the inside, unless it was only waiting. */
  atMostOnce?: boolean
  /** All of its work is in the calls that it makes, so it may be left between two of them. */
  resumable?: boolean
  /** Its effects are committed even if it throws. */
  keepEffects?: boolean
}

/** Why a handler was stopped short: it was let go, or one of its commits was refused. */
export type Halt = { refused?: unknown }

/**
 * The steps and waits of one wake. It decides whether a call runs or returns what was recorded;
 * `Checkpoints` decides when each call's result is committed and handed back.
 */
export class Journal {
  readonly root: Caller
  /** Resolves if the handler is stopped short. Its open calls then never settle. */
  readonly halted: Promise<Halt>
  beforeResuming?: () => Promise<void>
  readonly #lookups: Lookups
  readonly #halt: (halt: Halt) => void
  readonly #replay: Replay
  readonly #checkpoints: Checkpoints
  readonly #knownWaits = new Set<string>()
  /** For a failed call, it and the calls inside it that a retry must make again. */
  readonly #blame = new Map<string | Error, string[]>()
  /** Callers whose code has ended, and who wait for their steps to end. */
  readonly #closing = new Map<Caller, Deferred<void>>()
  #refusal?: Error
  #controller?: AbortController
  #closed = false

  constructor(
    private readonly session: Session,
    private readonly host: Host,
    private readonly middleware?: ExecutionMiddleware,
  ) {
    const { promise, resolve } = deferred<Halt>()
    this.halted = promise
    this.#halt = resolve
    this.#lookups = new Lookups(() => host.nextTick())
    this.root = new Caller(new Scope('', undefined, session.view))
    this.#replay = Replay.of(session.claim.journal)
    this.#checkpoints = new Checkpoints(session, host, this.#replay, this.root, {
      commit: (commit) =>
        middleware
          ? middleware.inWakeContext(() => session.commit(commit))
          : session.commit(commit),
      deliver: (call, entry) => this.#deliver(call, entry),
      quiet: () => this.#releaseClosing(),
      beforeResuming: () => this.beforeResuming?.(),
      lookups: () => this.#lookups.pending,
      halt: (halt) => this.halt(halt),
    })

    for (const { key, result } of session.claim.waits) {
      this.#knownWaits.add(key)
      if (result) this.settle(key, result)
    }
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  /** The scope of the code that is running. */
  get scope(): Scope {
    return this.#caller().scope
  }

  /** Whether there are checkpoints still to pass. */
  get replaying(): boolean {
    return this.#replay.next !== undefined
  }

  get isClosed(): boolean {
    return this.#closed
  }

  /** Why the handler was cut off, if it was. */
  get abortReason(): unknown {
    return this.#controller?.signal.reason as unknown
  }

  recordedNote(key: string): Json | undefined {
    return this.#replay.notes.get(key)
  }

  /** A read from the engine. No checkpoint is made and no step starts while it is under way. */
  lookUp<Value>(lookup: Promise<Value>): Promise<Value> {
    return this.#lookups.add(lookup)
  }

  /** Collects an effect for the next commit of the running code's scope. */
  add(pending: Pending): void {
    if (this.#isLate(this.scope)) return
    this.scope.add(pending)
    this.#checkpoints.noteActivity()
  }

  /** Writes to the stream now. It is no checkpoint, and a throw does not take it back. */
  emit(changes: Change[], onWritten?: () => void): void {
    const effects = changes.map((change) => ({ kind: 'change', change }) as const)
    void this.#checkpoints.emit(effects).then(onWritten)
  }

  /** The steps that the running step makes get this signal too. Gives what they are given. */
  passOn(signal: AbortSignal): AbortSignal {
    const caller = this.#caller()
    return (caller.signal = AbortSignal.any([caller.signal ?? this.signal, signal]))
  }

  /** Shows the wake as running, unless a commit has already done so. */
  showRunning(): void {
    if (!this.#checkpoints.parked) void this.#checkpoints.running()
  }

  step(
    name: string,
    code: (info: StepInput) => unknown,
    options: StepOptions = {},
  ): Promise<Value> {
    return this.#open('step', name, (call) => {
      call.inContext = this.middleware?.snapshot()
      const past = this.#replay.find(call.key)
      const enter = (interrupted: boolean) => void this.#enter(call, code, options, interrupted)

      if (past?.hasChildren && (past.waiting || !options.atMostOnce || !past.begun)) {
        // The calls inside it are in the journal, so its code must run to make them.
        call.state = 'recorded'
        if (this.#replay.isPassed(past.first)) enter(false)
        else call.onBegun = () => enter(false)
        return
      }

      this.#checkpoints.hold(call, () => {
        const interrupted = past?.begun ?? false
        // A claim on a shared row must hold before anything is done on the strength of it.
        const announce = options.announce || call.caller.scope.chain().some(hasClaim)
        if (announce) return this.#checkpoints.begin(call, () => enter(interrupted))
        // Outside work must not rest on a message that could still be lost.
        call.state = 'active'
        void Promise.all([this.#checkpoints.running(), this.#lookups.pending]).then(() =>
          enter(interrupted),
        )
      })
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
      this.#closed ? new Promise<never>(() => {}) : this.host.scopes.run(caller, code),
    )
  }

  wait(name: string, wait: Wait): Promise<Value> {
    return this.#open('wait', name, (call) => {
      this.#checkpoints.hold(call, () => {
        if (this.#knownWaits.has(call.key)) call.state = 'active'
        else this.#checkpoints.begin(call, () => (call.state = 'active'), wait)
      })
    })
  }

  settle(key: string, result: Result): void {
    this.#checkpoints.settle(key, result)
  }

  /** An id that is the same on every replay of this wake, and unlike any other. */
  stableId(key: string): string {
    const { uid, wakeId } = this.session.claim
    return uuid(JSON.stringify([wakeId, key]), uid)
  }

  /** The failed calls that led a caller to this error, which a retry makes again. */
  blame(error: unknown, caller = this.root): string[] {
    const culprits: unknown[] = [...caller.failures]
    for (const queue = [error]; queue.length > 0 && culprits.length < 1000;) {
      const each = queue.pop()
      culprits.push(each)
      if (each instanceof Error) queue.push(each.cause)
      if (each instanceof AggregateError) queue.push(...(each.errors as unknown[]))
    }
    return [...new Set(culprits.flatMap((each) => this.#blame.get(each as Error) ?? []))]
  }

  /** The handler's code has ended. Gives a promise if steps of its own are still at work. */
  end(threw: boolean): Promise<unknown> | undefined {
    const closing = this.#close(this.root, threw)
    const lookups = this.#lookups.pending
    return lookups ? Promise.all([closing, lookups]) : closing
  }

  /** From here on, making a call throws. */
  refuseCalls(refusal: Error): void {
    this.#refusal = refusal
  }

  leftovers(): string[] {
    return this.#replay.leftovers()
  }

  drain(): void {
    this.#checkpoints.drain()
  }

  halt(halt: Halt, reason?: Error): void {
    if (reason) (this.#controller ??= new AbortController()).abort(reason)
    this.close()
    this.#halt(halt)
  }

  /** From here on, nothing that the handler does has any effect. */
  close(): void {
    this.#closed = true
    this.#lookups.close()
    this.#checkpoints.close()
  }

  #open(kind: CallKind, name: string, start: (call: Call) => void): Promise<Value> {
    if (this.#refusal) throw this.#refusal
    const caller = this.#caller()
    if (this.#isLate(caller.scope)) return new Promise(() => {})

    const key = caller.scope.nextKey(callName(kind, name))
    const call = new Call(kind, key, caller, () => this.#checkpoints.markDirty())
    caller.failures = []
    this.#checkpoints.open(call)

    const past = this.#replay.find(key)
    if (!past?.ending) start(call)
    else if (this.#replay.isPassed(past.last)) this.#deliver(call, past.ending)
    else call.state = 'recorded'
    return call.promise
  }

  async #enter(
    call: Call,
    code: (info: StepInput) => unknown,
    { resumable = false, keepEffects = false }: StepOptions,
    interrupted: boolean,
  ): Promise<void> {
    if (this.#closed) return
    const scope = new Scope(call.key, call.caller.scope, this.session.view)
    const inner = (call.inner = new Caller(scope, call.caller, resumable))
    inner.reentered = this.#replay.find(call.key)?.hasChildren ?? false
    call.state = 'active'

    const signal = inner.signal ?? this.signal
    const info = { idempotencyKey: this.stableId(call.key), signal, interrupted }
    let entry: Entry
    try {
      const run = () => this.host.scopes.run(inner, () => code(info))
      const given: unknown = await (call.inContext ? call.inContext(run) : run())
      const value = toJson(given, "The step's result", this.host.limits)
      entry = { key: call.key, result: { value } }
    } catch (error) {
      entry = {
        key: call.key,
        result: { error: recordError(error) },
        blame: this.blame(error, inner),
      }
    }

    await this.#close(inner, entry.blame !== undefined && !keepEffects)
    this.#checkpoints.end(call, entry)
  }

  #close(caller: Caller, rollBack: boolean): Promise<void> | undefined {
    caller.scope.ended = true
    caller.scope.rolledBack = rollBack
    if (rollBack) caller.scope.drop()
    if (caller.calls.size === 0) return undefined

    const closing = deferred()
    this.#closing.set(caller, closing)
    this.#checkpoints.markDirty()
    return closing.promise
  }

  /** Steps at work are waited for. Whatever only waits is dropped with the code that began it. */
  #releaseClosing(): boolean {
    const ready = [...this.#closing].filter(([caller]) => !caller.working)
    for (const [caller, closing] of ready) {
      this.#closing.delete(caller)
      this.#checkpoints.forget(caller)
      closing.resolve()
    }
    return ready.length > 0
  }

  #deliver(call: Call, { key, result, blame = [] }: Entry): void {
    this.#checkpoints.remove(call)
    if (!result || !('error' in result)) return call.resolve(clone(result?.value))

    const error = reviveError(result.error)
    this.#blame.set(key, [key, ...blame]).set(error, [key, ...blame])
    call.caller.failures.push(key)
    call.reject(error)
  }

  #caller(): Caller {
    // The storage may hold a step of another wake, from which this one's promises descend.
    const stored = this.host.scopes.getStore()
    let outermost = stored
    while (outermost instanceof Caller && outermost.outer) outermost = outermost.outer
    return outermost === this.root ? (stored as Caller) : this.root
  }

  /** Throwing here could come from a stray timer and end the process, so it is only reported. */
  #isLate(scope: Scope): boolean {
    if (scope.ended && !this.#controller?.signal.aborted) {
      const message =
        'ctx was used after its handler or step had ended, and that was ignored. Is an await missing?'
      this.host.logger.warn({ entity: this.session.claim.url }, message)
    }
    return scope.ended || this.#closed
  }
}

function hasClaim({ pending }: Scope): boolean {
  return pending.some((each) => each.kind === 'write' && each.claims && each.shared !== undefined)
}

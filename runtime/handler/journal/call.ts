import type { Json } from '../../../support/json.js'
import type { AsyncSnapshot } from '../middleware.js'
import type { CallKind } from './keys.js'
import type { Scope } from './scope.js'

export type Value = Json | undefined

/** A promise that knows when somebody has begun to wait for it. */
class Watched extends Promise<Value> {
  onAwaited?: () => void

  static override get [Symbol.species](): PromiseConstructor {
    return Promise
  }

  override then<Fulfilled = Value, Rejected = never>(
    onValue?: ((value: Value) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onError?: ((error: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    this.onAwaited?.()
    this.onAwaited = undefined
    return super.then(onValue, onError)
  }
}

/** The code of the handler or of a step, as the maker of calls. */
export class Caller {
  /** Its calls that have not ended. */
  readonly calls = new Set<Call>()
  /** Its calls that have failed since it last made one. */
  failures: string[] = []
  /** What its steps are given in place of the wake's signal, if it has a time limit. */
  signal?: AbortSignal
  /** An earlier execution entered this step too, and journaled calls inside it. */
  reentered = false

  constructor(
    readonly scope: Scope,
    readonly outer?: Caller,
    /** A step that may be left between two of its calls, and entered again. */
    readonly resumable = true,
  ) {
    this.signal = outer?.signal
  }

  /** Whether it, and all around it, may be left at its next call. */
  get canBeLeft(): boolean {
    return this.resumable && (this.outer?.canBeLeft ?? true)
  }

  /** Whether it can do nothing until a wait settles. */
  get parked(): boolean {
    let waits = false
    for (const call of this.calls) {
      if (call.parked) waits = true
      else if (call.kind === 'step' || call.state === 'due') return false
    }
    return waits
  }

  /** Whether a step of its own is at work. One that only waits does not count. */
  get working(): boolean {
    for (const call of this.calls) if (call.kind === 'step' && !call.parked) return true
    return false
  }
}

/**
 * - `recorded`: its result is further on in the journal.
 * - `held`: it is to start, but not yet.
 * - `due`: it has an entry for the next checkpoint.
 * - `active`: a step whose code runs, or a wait that the engine knows of.
 */
export type CallState = 'recorded' | 'held' | 'due' | 'active'

/** A step or a wait that has been called and has not ended. */
export class Call {
  state: CallState = 'held'
  /** A step's own code, once that has been entered. */
  inner?: Caller
  /** What a held call does when its time comes. */
  start?: () => void
  /** What it does when the checkpoint that says it has begun is passed. */
  onBegun?: () => void
  awaited = false
  /** With middleware: the async context of the call. A step's code starts later, from elsewhere. */
  inContext?: AsyncSnapshot
  /** How many effects its caller had collected when it was made. */
  readonly place: number
  readonly promise: Promise<Value>
  resolve!: (value: Value) => void
  reject!: (error: Error) => void

  constructor(
    readonly kind: CallKind,
    readonly key: string,
    readonly caller: Caller,
    onAwaited: () => void,
  ) {
    this.place = caller.scope.collected
    const promise = new Watched((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
    promise.onAwaited = () => {
      this.awaited = true
      onAwaited()
    }
    this.promise = promise
  }

  get parked(): boolean {
    if (this.state !== 'active') return false
    if (this.kind === 'wait') return this.awaited
    return this.inner !== undefined && !this.inner.scope.ended && this.inner.parked
  }

  /** Whether leaving the handler now would cut this call off. */
  get atWork(): boolean {
    if (this.state === 'due') return true
    if (this.state !== 'active' || this.kind === 'wait' || this.parked) return false
    return !this.isBetweenCalls || [...(this.inner?.calls ?? [])].some((call) => call.atWork)
  }

  /** Whether this is a step whose own code only waits for the calls that it has made. */
  get isBetweenCalls(): boolean {
    const { inner } = this
    return inner !== undefined && inner.resumable && !inner.scope.ended && inner.calls.size > 0
  }
}

/** The tree of one execution: the handler makes calls, and the code of each step may make more. */
import type { Json } from '../../../support/json.js'
import type { Entry } from '../../../protocol/work/commits.js'
import type { Limit } from '../../../protocol/work/permits.js'
import type { CallKind } from './keys.js'
import type { Scope } from './scope.js'
import type { Tick } from './ticks.js'

export type Value = Json | undefined

/** A promise that reports when it is first awaited. */
class ObservedPromise extends Promise<Value> {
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

/** Code that makes calls: the handler, or one step. */
export class Caller {
  /** Its calls that have not ended. */
  readonly calls = new Set<Call>()
  /** The keys to blame for its calls that have failed since it last made one. */
  failures: string[] = []
  /** What its steps get in place of the wake's signal, if it or a step around it has a timeout. */
  signal?: AbortSignal
  /** An earlier execution entered this step too, and journaled calls inside it. */
  reentered = false

  constructor(
    readonly scope: Scope,
    readonly outer?: Caller,
    /** It may be let go between two of its calls, since a replay can enter it again. */
    readonly resumable = true,
  ) {
    this.signal = outer?.signal
  }

  /** Whether it, and every step around it, may be let go at its next call. */
  get canBeLetGo(): boolean {
    return this.resumable && (this.outer?.canBeLetGo ?? true)
  }

  /** Whether it can do nothing until a wait settles. */
  get parked(): boolean {
    let waits = false
    for (const call of this.calls) {
      if (call.parked || (call.isQueued && this.scope.ended)) waits = true
      else if (call.isUnparkedStep || call.state === 'due') return false
    }
    return waits
  }

  /** Whether it has an open step that is not parked. */
  get hasUnparkedStep(): boolean {
    for (const call of this.calls) if (call.isUnparkedStep) return true
    return false
  }

  /** Whether a step somewhere inside it has yet to get its permit. */
  get hasQueuedStep(): boolean {
    for (const call of this.calls) if (call.isQueued || call.inner?.hasQueuedStep) return true
    return false
  }
}

/**
 * - `recorded`: it goes on when the replay reaches its entry in the journal.
 * - `held`: it starts once the replay is over and it has its permits, or not at all if the execution is being drained.
 * - `due`: its beginning or its result waits for the next checkpoint.
 * - `active`: a step whose code runs, or a wait that the engine knows of.
 */
export type CallState = 'recorded' | 'held' | 'due' | 'active'

/** What tells a call from another of its name. Its first entry in the journal holds this. */
export type Traits = Pick<Entry, 'source' | 'input' | 'asked' | 'site' | 'loose' | 'raced'>

/** What a call does if the journal has no result for it. */
export interface Work {
  start(call: Call): void
  /** For a step: runs its code again, to replay the calls inside it. */
  reenter?(call: Call): void
  /** If it was cut off while running, the calls inside it are not replayed: it starts afresh. */
  atMostOnce?: boolean
  /** All of its work is in the calls that it makes, so it may be let go between two of them. */
  resumable?: boolean
  limit?: Limit
  /** Its limit counts the requests that it makes with `Journal.request`. */
  makesRequests?: boolean
}

/** A step or a wait that has been called and has not ended. */
export class Call {
  state: CallState = 'held'
  /** Its key in the journal. That is its `ordinal`, unless a replay knows it for another. */
  key: string
  /** The tick in which it was made. */
  tick?: Tick
  /** What the effects that have led up to it know it by. */
  anchor = ''
  /** Set once the journal has an entry of it. */
  isJournaled = false
  hasToldInput = false
  /** It is held, and can do nothing until the engine offers a permit. */
  isQueued = false
  /** A step's own code, once that has been entered. */
  inner?: Caller
  /** Runs once the checkpoint that holds the call's beginning is committed or replayed. */
  onBegun?: () => void
  /** A wait that nobody awaits does not park its caller. */
  #awaited = false
  /** How many effects its caller had collected when it was made. */
  readonly position: number
  readonly promise: Promise<Value>
  resolve!: (value: Value) => void
  reject!: (error: Error) => void

  constructor(
    readonly kind: CallKind,
    /** The key that it gets by counting the calls of its name. */
    readonly ordinal: string,
    readonly caller: Caller,
    readonly traits: Traits,
    readonly work: Work,
    onAwaited: () => void,
  ) {
    this.key = ordinal
    this.position = caller.scope.collected
    const promise = new ObservedPromise((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
    promise.onAwaited = () => {
      this.#awaited = true
      onAwaited()
    }
    this.promise = promise
  }

  /** Whether it is an awaited wait or queued step, or a step that can do nothing until a wait settles. */
  get parked(): boolean {
    if (this.state !== 'active') return this.isQueued && this.#awaited
    if (this.kind === 'wait') return this.#awaited
    return this.inner !== undefined && !this.inner.scope.ended && this.inner.parked
  }

  get isUnparkedStep(): boolean {
    return this.kind === 'step' && !this.isQueued && !this.parked
  }

  /** Whether letting the handler go now would lose work of this call's. */
  get busy(): boolean {
    if (this.state === 'due') return true
    if (this.state !== 'active' || this.kind === 'wait' || this.parked) return false
    return !this.isBetweenCalls || [...(this.inner?.calls ?? [])].some((call) => call.busy)
  }

  /** Whether this is a resumable step whose own code only awaits the calls that it has made. */
  get isBetweenCalls(): boolean {
    const { inner } = this
    return inner !== undefined && inner.resumable && !inner.scope.ended && inner.calls.size > 0
  }
}

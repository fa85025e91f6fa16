/** Middleware around wakes and steps: what it is told, and how one execution passes through it. */
import type { Failure } from '../../protocol/errors.js'
import type { Claim } from '../../protocol/work/claims.js'
import { deferred } from '../../support/deferred.js'
import type { Around } from '../../support/middleware.js'

/** What middleware is told of an execution, which is one call of a handler. It holds no secret. */
export interface WakeInfo {
  readonly workspace: string
  /** The entity's URL: `/type/id`. */
  readonly url: string
  /** The entity's type. */
  readonly type: string
  /** The same for every execution of the wake. */
  readonly wakeId: string
  /** What the handler gets as `wake.type`. */
  readonly cause: 'entity_created' | 'message_received' | 'wake'
  /** Counts from 1, and grows each time that the wake has failed and is retried. */
  readonly attempt: number
  /** True if an earlier execution has left a journal, which this one replays first. */
  readonly resumed: boolean
}

/** How an execution ended, as `next()` gives it to wake middleware. */
export interface WakeOutcome {
  /**
   * After `retrying`, `stuck` (the entity is paused) and `suspended` (the handler was let go, as at
   * a wait or a shutdown), another execution continues the same wake.
   */
  readonly status: 'completed' | 'failed' | 'retrying' | 'stuck' | 'cancelled' | 'suspended'
  readonly error?: Failure
}

/** What middleware is told of one attempt at a `ctx.step`, a model call or a tool call. */
export interface StepInfo extends WakeInfo {
  readonly kind: 'step' | 'model' | 'tool'
  /** The name of the step, the model or the tool. */
  readonly name: string
  /** True if an earlier execution was let go inside it. Its code runs again, its own steps do not. */
  readonly reentered: boolean
  /** Of a model call. */
  readonly provider?: string
  /** Of a tool call. */
  readonly toolCallId?: string
}

export type StepLabel = Omit<StepInfo, keyof WakeInfo | 'reentered'>

export interface MiddlewareHost {
  /** The plugins' middleware. */
  around?: { wake?: Around<WakeInfo>; step?: Around<StepInfo> }
  /** An `AsyncLocalStorage`. */
  scopes: object
}

/** Runs code with the values that every `AsyncLocalStorage` had when the snapshot was taken. */
export type AsyncSnapshot = <Result>(code: () => Result) => Result

/** What a step's `next()` rejects with if the execution ends before the step does. */
export class StepAborted extends Error {
  override readonly name = 'AbortError'

  constructor(readonly status: WakeOutcome['status']) {
    super(`The step had not ended when its handler was ${status}.`)
  }
}

/** A claim holds secrets, so it is kept beside an info, which a plugin may well log whole. */
const claims = new WeakMap<WakeInfo, Claim>()

export function claimOf(info: WakeInfo): Claim {
  return claims.get(info) as Claim
}

/** One execution's way through the middleware. Invariant: by `end()`, every `next()` settles. */
export class ExecutionMiddleware {
  /**
   * The async context that wake middleware gave the handler. Commits are made in it, whatever set
   * them off, so that the wakes that they cause belong to this wake's trace.
   */
  inWakeContext: AsyncSnapshot = (code) => code()
  /** Rejects the `next()` of each step that has not ended. */
  readonly #openSteps = new Set<(error: StepAborted) => void>()
  /** For each step whose middleware has not ended: gives its caller the outcome of its code. */
  readonly #releases = new Set<() => void>()
  #isDraining = false
  #aborted?: StepAborted

  constructor(
    private readonly around: NonNullable<MiddlewareHost['around']>,
    private readonly claim: Claim,
    private readonly storage: object,
  ) {}

  /** Gives nothing if there is no middleware, or all of it is idle. */
  static of({ around, scopes }: MiddlewareHost, claim: Claim): ExecutionMiddleware | undefined {
    const isActive = around?.wake?.isIdle() === false || around?.step?.isIdle() === false
    return around && isActive ? new ExecutionMiddleware(around, claim, scopes) : undefined
  }

  snapshot(): AsyncSnapshot {
    // It is a static method of `AsyncLocalStorage`, which this folder may not import.
    return (this.storage.constructor as unknown as { snapshot(): AsyncSnapshot }).snapshot()
  }

  /** Rejects only if a middleware throws before `execute` has been called. */
  async wake(execute: () => Promise<WakeOutcome>): Promise<unknown> {
    const work = () => {
      this.inWakeContext = this.snapshot()
      return execute()
    }
    return this.around.wake ? this.around.wake(this.#info({}), work) : work()
  }

  async step<Value>(
    label: StepLabel & Pick<StepInfo, 'reentered'>,
    code: () => Promise<Value>,
  ): Promise<Value> {
    if (!this.around.step) return code()

    const result = deferred<Value>()
    let running: Promise<Value> | undefined
    const release = () => void running?.then(result.resolve, result.reject)
    const work = () =>
      new Promise<Value>((resolve, reject) => {
        if (this.#aborted) throw this.#aborted
        this.#openSteps.add(reject)
        running = code()
        void running.then(resolve, reject).then(() => this.#openSteps.delete(reject))
        if (this.#isDraining) release()
      })
    this.#releases.add(release)
    void this.around
      .step(this.#info(label), work)
      // Only middleware hears of the abort. The step's caller sees what it would see with none.
      .then(release, (error) => (error instanceof StepAborted ? release() : result.reject(error)))
      .then(() => this.#releases.delete(release))
    return result.promise
  }

  /** Steps stop waiting for what follows `next()`: one that is cut off there would run again. */
  drain(): void {
    this.#isDraining = true
    for (const release of this.#releases) release()
  }

  end(outcome: WakeOutcome): WakeOutcome {
    this.#aborted = new StepAborted(outcome.status)
    for (const reject of this.#openSteps) reject(this.#aborted)
    return outcome
  }

  #info<Fields>(fields: Fields): WakeInfo & Fields {
    const { workspace, url, type, wakeId, cause, failures, journal } = this.claim
    const execution = { attempt: failures + 1, resumed: journal.length > 0 }
    const info = { workspace, url, type, wakeId, cause: cause.type, ...execution, ...fields }
    claims.set(info, this.claim)
    return info
  }
}

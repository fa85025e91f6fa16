import { WakelogError } from '../../../protocol/errors.js'
import { deferred } from '../../../support/deferred.js'
import { Caller } from '../../handler/journal/call.js'
import type { Run } from '../run.js'

/** How often it looks whether its step only waits. */
const SAMPLE_MS = 1000

export interface TimeLimit {
  milliseconds: number
  error(): Error
  /** It counts from the last `touch()`. */
  sliding?: boolean
}

export function runLimit(milliseconds: number): TimeLimit {
  const message = 'The run took longer than its time limit. Raise runTimeout to allow more.'
  return { milliseconds, error: () => new WakelogError('ERR_RUN_TIMEOUT', message) }
}

/** Times the work of the step that makes it, waits not counted, and ends that work at a limit. */
export class Stopwatch {
  /** Fires at a limit, and when the wake is cancelled. */
  readonly signal: AbortSignal
  readonly #controller = new AbortController()
  readonly #expiry = deferred<never>()
  readonly #caller: unknown
  #counted = 0
  #countedAt: number
  #touched = 0
  #cancel?: () => void

  constructor(
    private readonly run: Run,
    private readonly limits: TimeLimit[],
  ) {
    const { host, journal } = run
    this.signal = this.#controller.signal
    this.#caller = host.scopes.getStore()
    this.#countedAt = host.clock.now()
    this.#expiry.promise.catch(() => {})
    // A handler that is let go must leave no timer and no request behind. One that only waits will be
    // entered again, so its signal stays quiet.
    void journal.halted.then(() => {
      const isCutOff = this.#cancel && (journal.signal.aborted || !this.#waits)
      if (isCutOff) this.#controller.abort(journal.signal.reason)
      this.stop()
    })
    this.#check()
  }

  get #waits(): boolean {
    return this.#caller instanceof Caller && this.#caller.parked
  }

  get elapsed(): number {
    const now = this.run.host.clock.now()
    if (!this.#waits) this.#counted += now - this.#countedAt
    this.#countedAt = now
    return this.#counted
  }

  touch(): void {
    this.#touched = this.elapsed
  }

  /** Rejects at a limit, even if the work ignores the signal. */
  race<Value>(work: Value | Promise<Value>): Promise<Value> {
    return Promise.race([this.#expiry.promise, work])
  }

  stop(): void {
    this.#cancel?.()
    this.#cancel = undefined
  }

  #check(): void {
    const { elapsed } = this
    const left = ({ milliseconds, sliding }: TimeLimit) =>
      milliseconds - elapsed + (sliding ? this.#touched : 0)

    const error = this.limits.find((limit) => left(limit) <= 0)?.error()
    if (error) {
      this.#expiry.reject(error)
      return this.#controller.abort(error)
    }
    const { clock } = this.run.host
    const next = Math.min(SAMPLE_MS, ...this.limits.map(left))
    this.#cancel = clock.at(clock.now() + next, () => this.#check())
  }
}

import { WakelogError } from '../../../protocol/errors.js'
import { deferred } from '../../../support/deferred.js'
import { Caller } from '../../handler/journal/call.js'
import type { Run } from '../run.js'

/** How often a stopwatch checks whether its step is parked in a durable wait. */
const SAMPLE_MS = 1000

export interface TimeLimit {
  milliseconds: number
  error(): Error
  /** An idle timeout: the limit counts from the last `touch()`. */
  sliding?: boolean
}

export function runLimit(milliseconds: number): TimeLimit {
  const message = 'The run took longer than its time limit. Raise runTimeout to allow more.'
  return { milliseconds, error: () => new WakelogError('ERR_RUN_TIMEOUT', message) }
}

/** Times the step in which it is created, durable waits excluded, and aborts it at a time limit. */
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
    this.#countedAt = journal.clock.now()
    this.#expiry.promise.catch(() => {})
    // A halted handler must leave no timer or HTTP request behind. A step that is only waiting will be
    // replayed, so its signal is not aborted.
    void journal.halted.then(() => {
      const isCutOff = this.#cancel && (journal.signal.aborted || !this.#isWaiting)
      if (isCutOff) this.#controller.abort(journal.signal.reason)
      this.stop()
    })
    this.#check()
  }

  get #isWaiting(): boolean {
    return this.#caller instanceof Caller && this.#caller.parked
  }

  get elapsed(): number {
    const now = this.run.journal.clock.now()
    if (!this.#isWaiting) this.#counted += now - this.#countedAt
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
    const { clock } = this.run.journal
    const next = Math.min(SAMPLE_MS, ...this.limits.map(left))
    this.#cancel = clock.at(clock.now() + next, () => this.#check())
  }
}

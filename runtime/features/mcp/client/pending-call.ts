import type { RequestOptions } from '@modelcontextprotocol/client'
import type { Clock } from '../../../../support/clock.js'
import { Fault } from '../errors.js'

/** The longest that a timer takes. It puts the SDK's own timeout out of the way. */
const NEVER_MS = 2 ** 31 - 1

/** Work on a connection, which fails once it has been silent for too long. */
export class PendingCall {
  /** Why it was ended from our side. */
  fault?: Fault
  readonly #controller = new AbortController()
  #cancelTimer?: () => void
  #holds = 0
  #ended = false

  constructor(
    private readonly clock: Clock,
    private readonly silenceMs: number,
    private readonly onTimeout: string,
  ) {
    this.touch()
  }

  get options(): RequestOptions & { signal: AbortSignal } {
    return { signal: this.#controller.signal, timeout: NEVER_MS }
  }

  /** There was a sign of life. */
  touch(): void {
    this.#cancelTimer?.()
    if (this.#holds > 0 || this.#ended) return
    this.#cancelTimer = this.clock.at(this.clock.now() + this.silenceMs, () =>
      this.fail(new Fault('timeout', this.onTimeout)),
    )
  }

  /** Time does not count while the server waits for us. */
  holdUntil(work: Promise<unknown>): void {
    const release = () => {
      this.#holds--
      this.touch()
    }
    this.#holds++
    this.touch()
    work.then(release, release)
  }

  /** The SDK tells the server that the request is cancelled. */
  fail(fault: Fault): void {
    if (this.#ended) return
    this.fault = fault
    this.end()
    this.#controller.abort(fault)
  }

  end(): void {
    this.#ended = true
    this.#cancelTimer?.()
  }
}

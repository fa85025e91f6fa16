import type { RequestOptions } from '@modelcontextprotocol/client'
import type { Clock } from '../../../../support/clock.js'
import { McpError } from '../errors.js'

/** The longest delay that `setTimeout` takes. It turns the SDK's own timeout off. */
const NEVER_MS = 2 ** 31 - 1

/** A request with an idle timeout: it fails once the server has been silent for too long. */
export class PendingCall {
  /** Why we aborted the request, if we did. */
  failure?: McpError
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

  /** Restarts the idle timeout. */
  touch(): void {
    this.#cancelTimer?.()
    if (this.#holds > 0 || this.#ended) return
    this.#cancelTimer = this.clock.at(this.clock.now() + this.silenceMs, () =>
      this.fail(new McpError('timeout', this.onTimeout)),
    )
  }

  /** Suspends the timeout until `work` settles, for when the server is waiting for us. */
  holdUntil(work: Promise<unknown>): void {
    const release = () => {
      this.#holds--
      this.touch()
    }
    this.#holds++
    this.touch()
    work.then(release, release)
  }

  /** Aborts the request. The SDK then sends the server a cancellation. */
  fail(failure: McpError): void {
    if (this.#ended) return
    this.failure = failure
    this.end()
    this.#controller.abort(failure)
  }

  end(): void {
    this.#ended = true
    this.#cancelTimer?.()
  }
}

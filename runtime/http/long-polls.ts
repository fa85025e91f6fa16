import { shuttingDown } from '../engine/write/writer.js'

/** The requests that are held open until there is news, so that a shutdown can answer them all. */
export class LongPolls {
  readonly #open = new Set<AbortController>()
  #closed = false

  /** `longestMs` is the most that a caller may ask to wait. */
  constructor(readonly longestMs: number) {}

  /** Runs `wait` with a signal that fires after the time, when the caller leaves, or at shutdown. */
  async during<Value>(
    milliseconds: number,
    caller: AbortSignal,
    wait: (signal: AbortSignal) => Promise<Value>,
  ): Promise<Value> {
    const controller = new AbortController()
    const giveUp = () => controller.abort()
    if (this.#closed || caller.aborted) giveUp()

    const timer = setTimeout(giveUp, milliseconds)
    caller.addEventListener('abort', giveUp)
    this.#open.add(controller)
    try {
      return await wait(controller.signal)
    } finally {
      clearTimeout(timer)
      caller.removeEventListener('abort', giveUp)
      this.#open.delete(controller)
    }
  }

  /** Throws during a shutdown, so that a caller who polls does not ask this server again. */
  checkOpen(): void {
    if (this.#closed) throw shuttingDown()
  }

  get closed(): boolean {
    return this.#closed
  }

  close(): void {
    this.#closed = true
    for (const controller of this.#open) controller.abort()
  }
}

/** How long a request may be kept open. */
export class LongPolls {
  readonly #open = new Set<AbortController>()
  #closed = false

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

  get closed(): boolean {
    return this.#closed
  }

  close(): void {
    this.#closed = true
    for (const controller of this.#open) controller.abort()
  }
}

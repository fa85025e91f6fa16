/**
 * Spreads bulk work over turns of the event loop, so that many large reads at once hold up nobody
 * else, and have few of their pages in memory at a time. Workspaces take turns.
 */

/** How many bytes are handled between two turns of the event loop, at the least. */
const BYTES_PER_TURN = 512 * 1024

export class Turns {
  /** Those who wait, by workspace. The workspace that was served last is last. */
  readonly #waiting = new Map<string, (() => void)[]>()
  #running = 0
  #spent = 0
  #isResting = false

  /** `atOnce` bounds the work that is under way, whose size is not known yet. */
  constructor(private readonly atOnce: number) {}

  async run<Value>(
    workspace: string,
    work: () => Value | Promise<Value>,
    sizeOf: (value: Value) => number,
  ): Promise<Value> {
    if (this.#hasRoom && this.#waiting.size === 0) this.#running++
    else await new Promise<void>((go) => this.#enqueue(workspace, go))
    try {
      const value = await work()
      this.#spent += sizeOf(value)
      return value
    } finally {
      this.#running--
      this.#next()
    }
  }

  get #hasRoom(): boolean {
    return this.#running < this.atOnce && !this.#isResting
  }

  #enqueue(workspace: string, go: () => void): void {
    const queue = this.#waiting.get(workspace)
    if (queue) queue.push(go)
    else this.#waiting.set(workspace, [go])
  }

  #next(): void {
    if (this.#spent >= BYTES_PER_TURN && !this.#isResting) {
      this.#isResting = true
      setImmediate(() => {
        this.#isResting = false
        this.#spent = 0
        this.#next()
      })
    }
    for (const [workspace, queue] of this.#waiting) {
      if (!this.#hasRoom) return
      this.#running++
      queue.shift()?.()
      this.#waiting.delete(workspace)
      if (queue.length > 0) this.#waiting.set(workspace, queue)
    }
  }
}

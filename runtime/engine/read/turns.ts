/**
 * Spreads bulk work over turns of the event loop, so that many large reads at once hold up nobody
 * else, and have few of their pages in memory at a time. Workspaces take turns.
 */
import { standBack } from '../../../support/event-loop.js'
import { RoundRobin } from '../../../support/round-robin.js'

/** How many bytes are handled between two turns of the event loop, at the least. */
const BYTES_PER_TURN = 512 * 1024

export class Turns {
  readonly #waiting = new RoundRobin<() => void>()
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
    if (this.#hasRoom && this.#waiting.isEmpty) this.#running++
    else await new Promise<void>((go) => this.#waiting.add(workspace, go))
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

  #next(): void {
    if (this.#spent >= BYTES_PER_TURN && !this.#isResting) {
      this.#isResting = true
      void standBack().then(() => {
        this.#isResting = false
        this.#spent = 0
        this.#next()
      })
    }
    while (this.#hasRoom && !this.#waiting.isEmpty) {
      this.#running++
      for (const go of this.#waiting.take()) go()
    }
  }
}

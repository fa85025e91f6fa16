/** Keeps a burst of work from filling the writer's queue or the event loop. */

/** A claim that waits longer than this for the writer shows that its queue is too long. */
const TARGET_MS = 20
const NARROWEST = 4
const WIDEST = 128

/**
 * Bounds the starts whose claims are in the writer's queue, as a congestion window does. Each claim
 * that is applied lets another in, within the same batch, so a narrow window leaves no batch short.
 */
export class StartWindow {
  #size = 16
  #open = 0

  get hasRoom(): boolean {
    return this.#open < this.#size
  }

  /** Gives the time, for `leave`. */
  enter(): number {
    this.#open++
    return performance.now()
  }

  leave(enteredAt: number): void {
    const wasFull = !this.hasRoom
    this.#open--
    if (performance.now() - enteredAt > TARGET_MS)
      this.#size = Math.max(NARROWEST, this.#size - 0.5)
    else if (wasFull) this.#size = Math.min(WIDEST, this.#size + 0.25)
  }
}

const SLICE_MS = 10

/**
 * One transaction may let a thousand handlers go on, each to a step that takes some CPU to begin.
 * They go one at a time and in turn by workspace, and the event loop gets a turn after each slice.
 */
export class TimeSlices {
  readonly #waiting = new Map<string, (() => void)[]>()
  #isRunning = false

  turn(workspace: string): Promise<void> {
    return new Promise((resolve) => {
      const line = this.#waiting.get(workspace)
      if (line) line.push(resolve)
      else this.#waiting.set(workspace, [resolve])
      if (!this.#isRunning) void this.#run()
    })
  }

  async #run(): Promise<void> {
    this.#isRunning = true
    let since = performance.now()
    for (const [workspace, line] of this.#waiting) {
      this.#waiting.delete(workspace)
      line.shift()?.()
      if (line.length > 0) this.#waiting.set(workspace, line)
      // This is called from a promise callback, so it resolves once all such callbacks have run.
      await new Promise((done) => process.nextTick(done))
      if (this.#waiting.size === 0 || performance.now() - since < SLICE_MS) continue
      await new Promise(setImmediate)
      since = performance.now()
    }
    this.#isRunning = false
  }
}

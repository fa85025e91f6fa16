/** Keeps a burst of work from filling the writer's queue or the event loop. */
import { nextTurn } from '../../../support/event-loop.js'
import { RoundRobin } from '../../../support/round-robin.js'

/** A round that takes longer than this shows that the writer's queue is too long. */
const TARGET_MS = 8
const NARROWEST = 2
const WIDEST = 64

/** What the window counts for one workspace. */
interface Starter {
  starting: number
}

/**
 * Bounds the starts whose claims are in the writer's queue, as a congestion window does. A round
 * lasts until claims are applied and their handlers have run for a tick. The next begins within the
 * same batch, so a narrow window leaves no batch short.
 */
export class StartWindow {
  #size = 16
  #open = 0
  /** The claims of this round, and when the first of them entered. */
  #claimed = 0
  #since = 0

  /** A workspace's claims wait behind its other operations, so the burst of one must not fill it. */
  admits({ starting }: Starter): boolean {
    return this.#open < this.#size || starting < NARROWEST
  }

  /** Gives the time, for `leave`. */
  enter(starter: Starter): number {
    starter.starting++
    this.#open++
    return performance.now()
  }

  /** Only a claim that others were queued behind says anything about the right size. */
  leave(starter: Starter, enteredAt: number, hasQueue: boolean): void {
    starter.starting--
    this.#open--
    if (hasQueue && this.#claimed++ === 0) this.#since = enteredAt
  }

  endRound(): void {
    if (this.#claimed === 0) return
    const change = performance.now() - this.#since > TARGET_MS ? -1 / 2 : 1 / 8
    this.#size = Math.max(NARROWEST, Math.min(this.#size + change * this.#claimed, WIDEST))
    this.#claimed = 0
  }
}

const SLICE_MS = 10
/** Handlers that go on together share their ticks, which makes a short step a tenth cheaper. */
const GROUP = 8

/**
 * One transaction may let a thousand handlers go on, each to a step that takes some CPU to begin.
 * They go a few at a time and in turn by workspace, and the event loop gets a turn after each slice.
 */
export class TimeSlices {
  readonly #waiting = new RoundRobin<() => void>()
  #isRunning = false

  turn(workspace: string): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.add(workspace, resolve)
      if (!this.#isRunning) void this.#run()
    })
  }

  async #run(): Promise<void> {
    this.#isRunning = true
    let since = performance.now()
    while (!this.#waiting.isEmpty) {
      for (const resolve of this.#waiting.take(GROUP)) resolve()
      // This is called from a promise callback, so it resolves once all such callbacks have run.
      await new Promise((done) => process.nextTick(done))
      if (this.#waiting.isEmpty || performance.now() - since < SLICE_MS) continue
      await nextTurn()
      since = performance.now()
    }
    this.#isRunning = false
  }
}

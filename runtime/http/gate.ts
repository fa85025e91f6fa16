import { standBack } from '../../support/event-loop.js'
import { RoundRobin } from '../../support/round-robin.js'

/** Lets callers in while their bytes fit, one in each turn of the event loop. Workspaces take turns. */
export class Gate {
  readonly #waiting = new RoundRobin<{ bytes: number; go: () => void }>()
  #used = 0
  #isResting = false

  constructor(private readonly most: number) {}

  /** Gives the function that frees the room. It may be called more than once. */
  async enter(workspace: string, bytes: number): Promise<() => void> {
    await new Promise<void>((go) => {
      this.#waiting.add(workspace, { bytes, go })
      this.#next()
    })
    return () => {
      this.#used -= bytes
      bytes = 0
      this.#next()
    }
  }

  /** With nobody inside, the first fits whatever its size. */
  #next(): void {
    const { first } = this.#waiting
    if (!first || this.#isResting) return
    if (this.#used > 0 && this.#used + first.bytes > this.most) return

    this.#waiting.take()
    this.#used += first.bytes
    this.#isResting = true
    first.go()
    void standBack().then(() => {
      this.#isResting = false
      this.#next()
    })
  }
}

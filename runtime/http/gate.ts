/** Lets callers in while their bytes fit, one in each turn of the event loop. Workspaces take turns. */
export class Gate {
  /** Those who wait, by workspace. The workspace that was served last is last. */
  readonly #waiting = new Map<string, { bytes: number; go: () => void }[]>()
  #used = 0
  #isResting = false

  constructor(private readonly most: number) {}

  /** Gives the function that frees the room. It may be called more than once. */
  async enter(workspace: string, bytes: number): Promise<() => void> {
    await new Promise<void>((go) => {
      const queue = this.#waiting.get(workspace) ?? []
      queue.push({ bytes, go })
      this.#waiting.set(workspace, queue)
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
    const [[workspace, queue] = ['', []]] = this.#waiting
    const [first] = queue
    if (!first || this.#isResting) return
    if (this.#used > 0 && this.#used + first.bytes > this.most) return

    queue.shift()
    this.#waiting.delete(workspace)
    if (queue.length > 0) this.#waiting.set(workspace, queue)
    this.#used += first.bytes
    this.#isResting = true
    first.go()
    setImmediate(() => {
      this.#isResting = false
      this.#next()
    })
  }
}

import type { Host } from '../host.js'

/** One stretch of a handler's code, until no promise callback is ready. Nothing can come between. */
export interface Tick {
  /**
   * - `journal`: the handler's start, or a checkpoint. Such code runs alike in every execution.
   * - `reordered`: the same, but it has got a result that the replay had skipped.
   * - `plain`: a timer or I/O of the user's own, which may take any time.
   */
  cause: 'journal' | 'reordered' | 'plain'
}

/** Tells which tick a handler's code is running in. */
export class Ticks {
  #current?: Tick

  constructor(private readonly host: Pick<Host, 'nextTick'>) {}

  get current(): Tick {
    return this.#current ?? this.#begin({ cause: 'plain' })
  }

  /** The journal is about to let code go on. */
  release(): void {
    this.#begin({ cause: 'journal' })
  }

  /** Code that has only awaited the engine goes on as if in the tick that it was in. */
  continue(ticks: readonly Tick[]): void {
    const [first] = ticks
    if (first && ticks.every((tick) => tick === first)) this.#begin(first)
    else if (ticks.some(({ cause }) => cause === 'plain')) this.#begin({ cause: 'plain' })
    else this.release()
  }

  #begin(tick: Tick): Tick {
    void this.host.nextTick().then(() => {
      if (this.#current === tick) this.#current = undefined
    })
    return (this.#current = tick)
  }
}

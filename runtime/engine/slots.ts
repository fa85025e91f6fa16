import { deferred } from '../../protocol/deferred.js'

/** Lets a number of holders in at a time, first come first served. */
class Gate {
  #inside = 0
  /** A set keeps its order, and gives up its first member in constant time. */
  readonly #queue = new Set<() => void>()

  constructor(private readonly size: number) {}

  tryEnter(): boolean {
    return this.#inside < this.size && ++this.#inside > 0
  }

  async enter(): Promise<void> {
    if (this.tryEnter()) return
    const turn = deferred()
    this.#queue.add(turn.resolve)
    await turn.promise
  }

  leave(): void {
    const [next] = this.#queue
    if (!next) return void this.#inside--
    this.#queue.delete(next)
    next()
  }
}

/** The bound on handlers running at once, in all and for each type. */
export class Slots {
  readonly #all: Gate
  readonly #byType = new Map<string, Gate>()

  constructor(
    size: number,
    private readonly sizeOfType: (type: string) => number,
  ) {
    this.#all = new Gate(size)
  }

  /** The type's gate comes first, so that a type at its bound holds up no other. */
  async acquire(type: string): Promise<void> {
    const gate = this.#gateOf(type)
    if (!gate.tryEnter()) await gate.enter()
    if (!this.#all.tryEnter()) await this.#all.enter()
  }

  release(type: string): void {
    this.#all.leave()
    this.#gateOf(type).leave()
  }

  #gateOf(type: string): Gate {
    let gate = this.#byType.get(type)
    if (!gate) this.#byType.set(type, (gate = new Gate(this.sizeOfType(type))))
    return gate
  }
}

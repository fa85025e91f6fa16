import { deferred } from '../../../support/deferred.js'
import type { TypeRef } from '../../../protocol/work/claims.js'

/** Lets a number of holders in at a time, first come first served. */
class Gate {
  #inside = 0
  /** A set keeps its order, and gives up its first member in constant time. */
  readonly #queue = new Set<() => void>()

  /** The size may change, as it does when a worker is deployed anew. */
  constructor(private readonly size: () => number) {}

  tryEnter(): boolean {
    return this.#inside < this.size() && this.#queue.size === 0 && ++this.#inside > 0
  }

  async enter(): Promise<void> {
    if (this.tryEnter()) return
    const turn = deferred()
    this.#queue.add(turn.resolve)
    await turn.promise
  }

  leave(): void {
    this.#inside--
    this.admit()
  }

  admit(): void {
    for (const next of this.#queue) {
      if (this.#inside >= this.size()) break
      this.#inside++
      this.#queue.delete(next)
      next()
    }
  }
}

/** The bound on handlers running at once, in all and for each type. */
export class Slots {
  readonly #all: Gate
  readonly #byType = new Map<string, Gate>()

  constructor(
    size: number,
    private readonly sizeOfType: (type: TypeRef) => number,
  ) {
    this.#all = new Gate(() => size)
  }

  /** The type's gate comes first, so that a type at its bound holds up no other. */
  async acquire(type: TypeRef): Promise<void> {
    const gate = this.#gateOf(type)
    if (!gate.tryEnter()) await gate.enter()
    if (!this.#all.tryEnter()) await this.#all.enter()
  }

  release(type: TypeRef): void {
    this.#all.leave()
    this.#gateOf(type).leave()
  }

  /** Some type's bound may have risen. */
  admit(): void {
    for (const gate of this.#byType.values()) gate.admit()
  }

  #gateOf(type: TypeRef): Gate {
    const name = `${type.type} ${type.workspace}`
    let gate = this.#byType.get(name)
    if (!gate) this.#byType.set(name, (gate = new Gate(() => this.sizeOfType(type))))
    return gate
  }
}

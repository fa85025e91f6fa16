import type { Handlers, TypeRef } from '../../../protocol/work/claims.js'

/** A counting semaphore, first come first served. */
class Semaphore {
  #inside = 0
  /** A set keeps its order, and gives up its first member in constant time. */
  readonly #queue = new Set<() => void>()

  /** The size may change, as it does when a worker is deployed anew. */
  constructor(private readonly size: () => number) {}

  tryEnter(): boolean {
    return this.#inside < this.size() && this.#queue.size === 0 && ++this.#inside > 0
  }

  async wait(): Promise<void> {
    await new Promise<void>((resolve) => this.#queue.add(resolve))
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

/** The limits on handlers running at once, in all and for each type. */
export class Slots {
  readonly #all: Semaphore
  readonly #byType = new Map<string, Semaphore>()

  constructor(
    size: number,
    private readonly handlers: Pick<Handlers, 'concurrency' | 'room'>,
  ) {
    this.#all = new Semaphore(() => size)
  }

  /** The type's slot is taken first, so that a type at its limit holds up no other. */
  async acquire(type: TypeRef): Promise<void> {
    const semaphore = this.#ofType(type)
    if (!semaphore.tryEnter()) await semaphore.wait()
    if (!this.#all.tryEnter()) await this.#all.wait()
  }

  release(type: TypeRef): void {
    this.#all.leave()
    this.#ofType(type).leave()
  }

  /** Lets waiters in, after a type's limit may have risen. */
  admit(): void {
    for (const semaphore of this.#byType.values()) semaphore.admit()
  }

  #ofType(type: TypeRef): Semaphore {
    const name = `${type.type} ${type.workspace}`
    let semaphore = this.#byType.get(name)
    if (!semaphore) {
      const { handlers } = this
      semaphore = new Semaphore(() =>
        Math.min(handlers.concurrency(type), handlers.room?.(type) ?? Infinity),
      )
      this.#byType.set(name, semaphore)
    }
    return semaphore
  }
}

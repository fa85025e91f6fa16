import { deferred, type Deferred } from '../../../support/deferred.js'

/**
 * Reads from the engine. One takes time on a first run and none on a replay, which must not change
 * the order in which a handler's branches go on. So they are handed back in rounds: in the order in
 * which they were made, once all are there and the handler has come to rest.
 */
export class Lookups {
  /** Resolves when no round is left. */
  pending?: Promise<void>
  readonly #queue: { lookup: Promise<unknown>; result: Deferred<unknown> }[] = []
  #closed = false

  constructor(private readonly nextTick: () => Promise<void>) {}

  add<Value>(lookup: Promise<Value>): Promise<Value> {
    const result = deferred<unknown>()
    lookup.catch(() => {})
    this.#queue.push({ lookup, result })
    this.pending ??= this.#run()
    return result.promise as Promise<Value>
  }

  /** A handler that has been let go does not go on. */
  close(): void {
    this.#closed = true
  }

  async #run(): Promise<void> {
    await this.nextTick()
    while (this.#queue.length > 0) {
      const round = this.#queue.splice(0)
      await Promise.allSettled(round.map(({ lookup }) => lookup))
      for (const { lookup, result } of this.#closed ? [] : round) result.resolve(lookup)
      await this.nextTick()
    }
    this.pending = undefined
  }
}

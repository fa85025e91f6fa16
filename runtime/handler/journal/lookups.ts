import { deferred, type Deferred } from '../../../support/deferred.js'
import type { Host } from '../host.js'
import type { Tick, Ticks } from './ticks.js'

/**
 * Reads from the engine. A read takes time on a first execution and none on a replay, which must not
 * change the order in which a handler's branches go on. So results are delivered in rounds: in the
 * order of the reads, once all of them have come and the handler is idle.
 */
export class Lookups {
  /** Resolves when no round is left. */
  pending?: Promise<void>
  /** Reads again what the handler follows, before it goes on live from a checkpoint. */
  refresh?: () => Promise<void>
  readonly #queue: { lookup: Promise<unknown>; result: Deferred<unknown>; tick: Tick }[] = []

  constructor(
    private readonly host: Pick<Host, 'nextTick'>,
    private readonly ticks: Ticks,
    /** Once it is closed, nothing is delivered. */
    private readonly execution: { closed: boolean },
  ) {}

  /** No checkpoint is made and no step starts while the read is under way. */
  add<Value>(lookup: Promise<Value>): Promise<Value> {
    const result = deferred<unknown>()
    lookup.catch(() => {})
    this.#queue.push({ lookup, result, tick: this.ticks.current })
    this.pending ??= this.#run()
    return result.promise as Promise<Value>
  }

  async #run(): Promise<void> {
    await this.host.nextTick()
    while (this.#queue.length > 0) {
      const round = this.#queue.splice(0)
      await Promise.allSettled(round.map(({ lookup }) => lookup))
      this.ticks.continue(round.map(({ tick }) => tick))
      if (!this.execution.closed) for (const { lookup, result } of round) result.resolve(lookup)
      await this.host.nextTick()
    }
    this.pending = undefined
  }
}

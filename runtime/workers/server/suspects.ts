import { LRUCache } from 'lru-cache'
import { deferred } from '../../../support/deferred.js'
import type { Claim } from '../../../protocol/work/claims.js'
import type { Ending } from '../../../protocol/work/commits.js'

type Wake = Pick<Claim, 'uid' | 'wakeId'>

/** After this many losses a wake runs apart from other suspects, so that they do not share its blame. */
const LOSSES_BEFORE_ISOLATING = 2
const LOSSES_BEFORE_PARKING = 5

const WORKERS_FAULT = `lost its worker ${LOSSES_BEFORE_PARKING} times in a row at the same place, and is paused. Its handler may kill or block the worker, or outlast its host's limits.`

/**
 * Wakes that have lost their worker and finished nothing since. One that kills or blocks every
 * worker is parked in the end. The count is this node's own, and a restart forgets it.
 */
export class Suspects {
  readonly #losses = new LRUCache<string, { wakeId: string; count: number }>({
    // `max` would allocate every slot as the runtime starts.
    maxSize: 10_000,
    sizeCalculation: () => 1,
  })
  /** For each workspace, the last suspect to queue, and for each suspect what lets the next go. */
  readonly #queues = new Map<string, Promise<unknown>>()
  readonly #running = new Map<string, () => void>()

  /** `fault` completes the sentence that begins with a parked entity's URL. */
  constructor(private readonly fault = WORKERS_FAULT) {}

  /** A loss counts double if there is evidence against the wake, which is then isolated at once. */
  blame(claim: Wake, { hasEvidence = false } = {}): void {
    const count = this.#countOf(claim) + (hasEvidence ? LOSSES_BEFORE_ISOLATING : 1)
    this.#losses.set(claim.uid, { wakeId: claim.wakeId, count })
  }

  isIsolated(claim: Claim): boolean {
    return this.#countOf(claim) >= LOSSES_BEFORE_ISOLATING
  }

  /** Clears a wake that has made progress. */
  clear(claim: Claim): void {
    this.#losses.delete(claim.uid)
    this.letNextGo(claim)
  }

  /** For one that only waits. That is no progress, as it may wait for a permit before each try. */
  letNextGo({ uid }: Claim): void {
    this.#running.get(uid)?.()
  }

  verdict(claim: Claim): Ending | undefined {
    if (this.#countOf(claim) < LOSSES_BEFORE_PARKING) return undefined
    const message = `${claim.url} ${this.fault} Mend that and resume it, or cancel the wake.`
    return { status: 'stuck', error: { code: 'WAKE_PARKED', message } }
  }

  async isolate(
    claim: Claim,
    abandoned: Promise<unknown>,
    run: () => Promise<void>,
  ): Promise<void> {
    if (!this.isIsolated(claim)) return run()

    const { workspace, uid } = claim
    const before = this.#queues.get(workspace)
    const own = deferred()
    const bothDone = Promise.allSettled([before, own.promise]).then(() => {})
    this.#queues.set(workspace, bothDone)
    this.#running.set(uid, own.resolve)
    try {
      await Promise.race([before, abandoned])
      await run()
    } finally {
      own.resolve()
      this.#running.delete(uid)
    }
  }

  #countOf({ uid, wakeId }: Wake): number {
    const losses = this.#losses.get(uid)
    return losses?.wakeId === wakeId ? losses.count : 0
  }
}

/**
 * Optimistic concurrency for shared state. The writer only compares the rows that a commit's updates
 * were made from with the current ones. On a conflict the updaters run again, outside the writer,
 * and the commit is retried. Local updaters answer within a tick, so their retry keeps its place and
 * wins. A worker's take a round trip, so its commits queue for a contested row.
 */
import type { Clock } from '../../../support/clock.js'
import { deferred } from '../../../support/deferred.js'
import { sameJson } from '../../../support/json.js'
import type { Claim, RemoteUpdaters } from '../../../protocol/work/claims.js'
import type { Effect, SharedWrite } from '../../../protocol/work/commits.js'
import { isUpdate, rerunUpdaters } from '../../../protocol/work/updaters.js'
import { reserveShared, whileReserved } from '../operations/shared.js'
import { Conflict } from '../write/writer.js'
import type { Speculation } from './inline.js'

/** A commit that has met this many conflicts reserves the shared state, so it cannot starve. */
const CONFLICTS_BEFORE_RESERVING = 3
const SHORTEST_RESERVATION_MS = 250

export class SharedCommits {
  /** For each contested row, the last of this node's commits to queue for it. */
  readonly #queues = new Map<string, Promise<void>>()

  constructor(private readonly clock: Clock) {}

  /** Calls `attempt` until it meets no conflict. In between, the updates are changed in place. */
  async send<Value>(
    { claim, speculation }: { claim: Claim; speculation: Speculation },
    effects: Effect[],
    remote: RemoteUpdaters | undefined,
    attempt: (isRetry: boolean) => Promise<Value | Conflict>,
  ): Promise<Value> {
    const contested =
      remote && effects.filter(isUpdate).find((each) => this.#queues.has(rowName(claim, each)))
    let leaveQueue = contested && (await this.#queue(rowName(claim, contested)))
    let reservedUntil = -Infinity
    let reservationMs = SHORTEST_RESERVATION_MS

    try {
      for (let conflicts = 0; ;) {
        const result = await whileReserved(this.clock, () => attempt(conflicts > 0))
        if (!(result instanceof Conflict)) return result
        conflicts++

        if (remote && !leaveQueue) {
          // The rows will have changed again by the time this commit is first in the queue.
          const { rows } = result
          const stale = effects.filter(isUpdate).find(({ base }, at) => !sameJson(base, rows[at]))
          leaveQueue = stale && (await this.#queue(rowName(claim, stale)))
          continue
        }
        if (conflicts >= CONFLICTS_BEFORE_RESERVING && this.clock.now() >= reservedUntil) {
          reservedUntil = await speculation.persist((draft) =>
            reserveShared(draft, claim, effects, reservationMs),
          )
          // A reservation that was too short for a worker is followed by a longer one.
          reservationMs = Math.min(2 * reservationMs, remote?.leaseMs ?? reservationMs)
        }
        await rebase(effects, result, speculation, remote)
      }
    } finally {
      leaveQueue?.()
    }
  }

  /** The queue only saves wasted attempts, so a stalled worker at its head is soon passed by. */
  async #queue(row: string): Promise<() => void> {
    const before = this.#queues.get(row)
    const { promise, resolve } = deferred()
    this.#queues.set(row, promise)
    await before

    const timeout = setTimeout(resolve, SHORTEST_RESERVATION_MS)
    return () => {
      clearTimeout(timeout)
      resolve()
      if (this.#queues.get(row) === promise) this.#queues.delete(row)
    }
  }
}

/** Makes a commit's updates again, from the rows that its conflict reported. */
async function rebase(
  effects: Effect[],
  { rows, batch }: Conflict,
  speculation: Speculation,
  remote: RemoteUpdaters | undefined,
): Promise<void> {
  try {
    const redone = remote ? await remote.rerun(rows) : rerunUpdaters(effects, rows)
    for (const [at, update] of effects.filter(isUpdate).entries()) {
      update.base = redone[at]?.base
      update.value = redone[at]?.value
    }
  } catch (error) {
    // The rows were an uncommitted read, and a wake must not fail over rows that were never stored.
    await speculation.persist(async () => {})
    if (!batch.failure) throw error
  }
}

function rowName({ workspace }: Claim, { id, type, key }: SharedWrite): string {
  return JSON.stringify([workspace, id, type, key])
}

/**
 * Whether a page that asks to resume may lack a reply that is over. Its request does not say, so the
 * reply is sent again, which the SDK takes in place of its own copy, unless this node has just
 * given the caller a history that has it. A stream is no proof, as its end may never have arrived.
 */
import { LRUCache } from 'lru-cache'
import type { Clock } from '../../../support/clock.js'
import type { EntityRecord } from '../../store/records/streams.js'

/** A page asks to resume within this time of loading its history. */
const WINDOW_MS = 60_000
const MOST_REMEMBERED = 10_000

export class Deliveries {
  readonly #latest = new LRUCache<string, { wakeId: string; at: number; isOwed: boolean }>({
    max: MOST_REMEMBERED,
  })

  constructor(
    private readonly clock: Clock,
    private readonly isCluster: boolean,
  ) {}

  /** The caller has been given a history without this reply. */
  owe(caller: string, entity: EntityRecord, wakeId: string): void {
    this.#latest.set(`${entity.id} ${caller}`, { wakeId, at: this.clock.now(), isOwed: true })
  }

  /** The history had it. That does not settle what is owed, since that may be to another tab. */
  deliver(caller: string, entity: EntityRecord, wakeId: string): void {
    if (this.#recent(caller, entity, wakeId)?.isOwed) return
    this.#latest.set(`${entity.id} ${caller}`, { wakeId, at: this.clock.now(), isOwed: false })
  }

  isDelivered(caller: string, entity: EntityRecord, wakeId: string): boolean {
    // Another node may have given a history while the reply was in progress.
    if (this.isCluster && this.clock.now() - entity.lastActiveAt < WINDOW_MS) return false
    return this.#recent(caller, entity, wakeId)?.isOwed === false
  }

  #recent(caller: string, entity: EntityRecord, wakeId: string) {
    const latest = this.#latest.get(`${entity.id} ${caller}`)
    return latest?.wakeId === wakeId && this.clock.now() - latest.at < WINDOW_MS
      ? latest
      : undefined
  }
}

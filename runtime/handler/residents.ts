import { LRUCache } from 'lru-cache'

/** About what a waiting handler takes of the heap, without its view. */
const HANDLER_BYTES = 512 * 1024

interface Resident {
  suspend(): void
}

/** The waiting handlers that stay in memory, within a bound. The longest there is suspended first. */
export class Residents {
  readonly #kept: LRUCache<Resident, true>

  constructor(maxSize: number) {
    this.#kept = new LRUCache({
      maxSize,
      dispose: (_, resident, reason) => {
        if (reason === 'evict') resident.suspend()
      },
    })
  }

  /** False if there is no room for it at all. */
  keep(resident: Resident, viewBytes: number): boolean {
    this.#kept.delete(resident)
    return this.#kept.set(resident, true, { size: HANDLER_BYTES + viewBytes }).has(resident)
  }

  forget(resident: Resident): void {
    this.#kept.delete(resident)
  }
}

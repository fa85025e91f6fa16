import { LRUCache } from 'lru-cache'

/** To estimate a waiting handler's memory: its fixed bytes, and those for each byte of its view. */
const HANDLER_BYTES = 512 * 1024
const HEAP_PER_BYTE = 2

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
    return this.#kept
      .set(resident, true, { size: HANDLER_BYTES + HEAP_PER_BYTE * viewBytes })
      .has(resident)
  }

  forget(resident: Resident): void {
    this.#kept.delete(resident)
  }
}

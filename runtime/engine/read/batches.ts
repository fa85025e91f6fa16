/** Listings whose rows may be large. They are read a few at a time, so that a page can end early. */
import { Pace } from '../../../support/event-loop.js'
import type { Revised } from '../../store/store.js'

/** A request's payload may take `limits.messageBytes`, and the store parses all that it reads. */
const AT_ONCE = { requests: 8, entities: 1000 }
const YIELD_BYTES = 1024 * 1024

/** Up to `limit` rows of a list. `read` gives those after a row, or else the first. */
export async function* inBatches(
  table: 'entities' | 'requests',
  limit: number,
  read: (
    last: Pick<Revised, 'revision' | 'place'> | undefined,
    count: number,
  ) => Promise<Revised[]>,
): AsyncGenerator<Revised> {
  let last: Revised | undefined
  for (let left = limit; left > 0;) {
    const count = Math.min(left, AT_ONCE[table])
    const found = await read(last, count)
    yield* found
    if (found.length < count) return
    left -= count
    last = found.at(-1)
  }
}

/** How much of a page is left. It lets the event loop turn as it is used up. */
export class Room {
  readonly #pace = new Pace(YIELD_BYTES)

  constructor(private bytes: number) {}

  get isFull(): boolean {
    return this.bytes <= 0
  }

  take(bytes: number): Promise<void> {
    this.bytes -= bytes
    this.#pace.add(bytes)
    return this.#pace.standBackIfDue()
  }
}

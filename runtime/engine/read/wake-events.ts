/**
 * The events of a wake that ends. They are read inside the writer, and a whole mailbox may have arrived
 * among them. So an entity's record notes where large messages are, and those are passed over.
 */
import type { StreamEvent, Tail } from '../../../protocol/log/events.js'
import type { EntityRecord } from '../../store/records.js'
import type { Reader } from '../../store/store.js'
import { readWithoutPayloads } from './log.js'

const LARGE_BYTES = 16 * 1024
/** The record is written with each commit, so it notes no more runs than this. */
const MOST_RUNS = 64

/** Call it before a message's event is appended. A small one only extends a run. */
export function noteMessage(entity: EntityRecord, bytes: number): void {
  if (!entity.begun) return
  const { head, messageRuns: runs = [] } = entity
  const last = runs.at(-1)
  if (last?.[1] === head) entity.messageRuns = [...runs.slice(0, -1), [last[0], head + 1]]
  else if (bytes >= LARGE_BYTES && runs.length < MOST_RUNS)
    entity.messageRuns = [...runs, [head, head + 1]]
}

/** The entity's events from an offset on. Messages may be missing, or have no payload. */
export async function readWakeEvents(
  store: Reader,
  { id, head, messageRuns = [] }: EntityRecord,
  start: number,
  tail: Tail,
): Promise<StreamEvent[]> {
  const pages: StreamEvent[][] = []
  let from = start
  for (const [to, next] of [...messageRuns, [head, head] as const]) {
    if (from < to) pages.push(await readWithoutPayloads(store, id, from, to, tail))
    from = Math.max(from, next)
  }
  return pages.flat()
}

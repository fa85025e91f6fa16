/**
 * The end of a wake reads what its runs have written, to close their rows and to report them. A
 * wake may wait for days while mail piles up in the same stream, so the record says where to look.
 */
import { isReadAtEnd } from '../../../../protocol/log/endings.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import { readPages } from '../../read/log.js'
import type { Draft } from '../../write/draft.js'

/** A range goes on over a gap that has less than this many events, and this much mail. */
const GAP_EVENTS = 1000
const GAP_BYTES = 256 * 1024

/** Called after a handler's change has been appended. */
export function extendRunRanges(entity: EntityRecord, type: string): void {
  const { runRanges: ranges, head: to, pendingBytes } = entity
  if (!ranges || !isReadAtEnd(type)) return
  const last = ranges.at(-1)
  entity.runRanges =
    last && to - last.to < GAP_EVENTS && pendingBytes - last.pendingBytes < GAP_BYTES
      ? ranges.with(-1, { from: last.from, to, pendingBytes })
      : [...ranges, { from: to - 1, to, pendingBytes }]
}

/** The events that a wake's end needs. One that has no ranges has them all after `start`. */
export async function readRunRanges(
  draft: Draft,
  entity: EntityRecord,
  start: number,
): Promise<StreamEvent[]> {
  const events: StreamEvent[] = []
  for (const { from, to } of entity.runRanges ?? [{ from: start, to: entity.head }]) {
    for await (const page of readPages(draft.stored, entity.id, from, to, draft.tail(entity))) {
      for (const event of page) if (isReadAtEnd(event.type)) events.push(event)
    }
  }
  return events
}

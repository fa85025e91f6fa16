/** A stream read from its end: what it is now, and its timeline a page at a time, backwards. */
import { isFinal, type OutcomeStatus } from '../../../protocol/api/entities.js'
import { rulesOf } from '../../../protocol/log/collections.js'
import { collectionOf, type Row, type StreamEvent } from '../../../protocol/log/events.js'
import { sizeOf } from '../../../support/json.js'
import type { RecentPage, RecentRow } from '../../../protocol/api/live.js'
import { formatOffset } from '../../../protocol/log/offsets.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import type { View } from '../../../protocol/log/view.js'
import type { StreamRecord } from '../../store/records.js'
import type { Reader } from '../../store/store.js'
import { readEvents } from './log.js'

const EVENTS_PER_READ = 256

export interface RecentQuery {
  /** Where the page ends. */
  before: number
  wakes: number
  /** The page ends early once it holds this much, even within a wake. */
  bytes: number
  /** For the first page, the stream as of `before`. */
  view?: View
}

export async function readRecent(
  store: Reader,
  record: StreamRecord,
  query: RecentQuery,
): Promise<RecentPage> {
  const floor = record.kind === 'entity' ? (record.trimmedTo ?? 0) : query.before
  const events = await readBack(store, record.id, floor, query)
  const from = query.before - events.length

  const rows = new Map<string, RecentRow>()
  for (const [index, event] of events.entries()) {
    if (!rulesOf(event.type).paged) continue
    const { key, value } = event
    const name = `${event.type} ${key}`
    const place = rows.get(name)?.place ?? from + index
    rows.set(name, { collection: collectionOf(event), key, value, place })
  }

  return {
    rows: [...(query.view ? currentRows(query.view, rows, from) : []), ...rows.values()],
    offset: formatOffset(record.id, query.before),
    before: from > floor ? formatOffset(record.id, from) : null,
  }
}

/** Reads backwards until it has the last `wakes` wakes, each with its inbox or `wakes` row. */
async function readBack(
  store: Reader,
  stream: number,
  floor: number,
  { before, wakes, bytes }: RecentQuery,
): Promise<StreamEvent[]> {
  const found: StreamEvent[] = []
  const missingCause = new Set<string>()
  let [ended, size] = [0, 0]

  for (let end = before; end > floor; end -= EVENTS_PER_READ) {
    const events = await readEvents(store, stream, Math.max(floor, end - EVENTS_PER_READ), end)
    for (const event of events.reverse()) {
      const { type, key, value } = event
      const isOutcome = type === timelineTypes.outcomes
      const isEnd = isOutcome && isFinal(value?.status as OutcomeStatus)
      if (size >= bytes || (isEnd && ended++ >= wakes && missingCause.size === 0)) {
        return found.reverse()
      }

      if (isOutcome) missingCause.add(key)
      if (type === timelineTypes.inbox || type === timelineTypes.wakes) missingCause.delete(key)
      size += value ? sizeOf(value) : 0
      found.push(event)
    }
  }
  return found.reverse()
}

/** What the first page adds: every row that is not paged, and the pinned ones from before it. */
function* currentRows(view: View, page: Map<string, RecentRow>, from: number): Iterable<RecentRow> {
  const outcomes = view.timeline('outcomes')
  const isShown = (wakeId: string) =>
    page.has(`${timelineTypes.outcomes} ${wakeId}`) ||
    !isFinal(outcomes.get(wakeId)?.status ?? 'queued')
  const isPinned = {
    key: (_: Row, key: string) => isShown(key),
    wake_id: ({ wake_id }: Row) => outcomes.has(String(wake_id)) && isShown(String(wake_id)),
    status: ({ status }: Row) => status === 'open',
  }

  for (const type of view.types()) {
    const collection = view.nameOf(type)
    const { paged, pinnedBy } = rulesOf(type)
    for (const [key, value] of view.rows(type)) {
      if (!paged) yield { collection, key, value }
      else if (!page.has(`${type} ${key}`) && pinnedBy && isPinned[pinnedBy](value, key)) {
        yield { collection, key, value, place: from - 1 }
      }
    }
  }
}

/** A stream read from its end: what it is now, and its timeline a page at a time, backwards. */
import { isFinal, type OutcomeStatus } from '../../../protocol/api/entities.js'
import type { RecentPage, RecentRow } from '../../../protocol/api/live.js'
import { asideOf, isOmitted, unpacked } from '../../../protocol/log/asides.js'
import { rulesOf } from '../../../protocol/log/collections.js'
import { collectionOf, type Row } from '../../../protocol/log/events.js'
import { formatOffset } from '../../../protocol/log/offsets.js'
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import type { View } from '../../../protocol/log/view.js'
import { sizeOf } from '../../../support/json.js'
import { standBack } from '../../../support/event-loop.js'
import type { StreamRecord } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'
import { readPayloads } from './payloads.js'
import type { PublicView } from './public/view.js'
import { lengthOf, runsOf, Spans, type Located, type Part } from './spans.js'
import { constant } from './state.js'

const EVENTS_PER_READ = 256
/** The rows of a block, which is measured in one turn of the event loop. */
const ROWS_PER_TURN = 4096
/** An outcome's row begins with its key and its status. */
const OUTCOME_HEAD = /^\{"key":"(?:[^"\\]|\\.)*","status":"(\w+)"/

export interface RecentQuery {
  /** Where the page ends. */
  before: number
  wakes: number
  /** The page ends early once it holds this much, even within a wake. */
  bytes: number
  /** For the first page, the stream as of `before`. It must not change until this has resolved. */
  view?: View
}

type Found = Located & { endsWake?: boolean; rewindsTo?: string }

type PagedRow = Omit<RecentRow, 'value'> & Pick<Located, 'type' | 'span'>

interface Source {
  store: Reader
  stream: number
  shown?: PublicView
}

/** Some rows of one collection of a view. */
interface Current {
  type: string
  collection: string
  place?: number
  keys: string[]
  rows: Row[]
}

/** Gives the text of a `RecentPage`. */
export async function readRecent(
  store: Reader,
  record: StreamRecord,
  query: RecentQuery,
  shown?: PublicView,
): Promise<Part[]> {
  const floor = record.kind === 'entity' ? (record.trimmedTo ?? 0) : query.before
  const spans = new Spans(store, record.id, shown)
  const events = await readBack(spans, floor, query)
  const from = query.before - events.length

  const page = new Map<string, PagedRow>()
  for (const [index, event] of events.entries()) {
    const { type, key, span, isHidden } = event
    if (isHidden || !rulesOf(type).paged) continue
    const name = `${type} ${key}`
    const place = page.get(name)?.place ?? from + index
    page.set(name, { collection: collectionOf(event), key, place, type, span })
  }

  const { view } = query
  const source = { store, stream: record.id, shown }
  const runs = view ? await viewParts(source, view, currentRows(view, page, from, shown)) : []
  runs.push(...pagedParts(spans, [...page.values()]))

  const rest: Omit<RecentPage, 'rows'> = {
    offset: formatOffset(record.id, query.before),
    before: from > floor ? formatOffset(record.id, from) : null,
  }
  return [
    constant('{"rows":['),
    ...runs.flatMap((run, index) => (index === 0 ? run : [constant(','), run])),
    constant(`],${JSON.stringify(rest).slice(1)}`),
  ]
}

/**
 * Reads backwards until it has the last `wakes` wakes, each with its inbox or `wakes` row. Those
 * that were rewound come too, but do not count.
 */
async function readBack(
  spans: Spans,
  floor: number,
  { before, wakes, bytes }: RecentQuery,
): Promise<Found[]> {
  const found: Found[] = []
  const missingCause = new Set<string>()
  const rewoundTo = new Set<string>()
  let [ended, size] = [0, 0]

  for (let end = before; end > floor; end -= EVENTS_PER_READ) {
    if (end < before) await standBack()
    const events = await locateAll(spans, Math.max(floor, end - EVENTS_PER_READ), end)
    for (const event of events.reverse()) {
      const { type, key, span, endsWake, rewindsTo } = event
      const counts = endsWake && rewoundTo.size === 0
      if (size >= bytes || (counts && ended++ >= wakes && missingCause.size === 0)) {
        return found.reverse()
      }

      if (type === timelineTypes.outcomes) missingCause.add(key)
      if (type === timelineTypes.inbox || type === timelineTypes.wakes) missingCause.delete(key)
      if (rewindsTo !== undefined) rewoundTo.add(rewindsTo)
      if (type === timelineTypes.inbox) rewoundTo.delete(key)
      size += lengthOf(span)
      found.push(event)
    }
  }
  return found.reverse()
}

async function locateAll(spans: Spans, from: number, to: number): Promise<Found[]> {
  const found: Found[] = []
  for await (const { events, lines } of spans.scan(from, to)) {
    for (const event of events) {
      const { type, span } = event
      const row = () => lines.slice(span?.start, span?.end)
      if (span && type === timelineTypes.outcomes && isFinal(statusOf(row())))
        found.push({ ...event, endsWake: true })
      else if (span && type === timelineTypes.rewinds)
        found.push({ ...event, rewindsTo: (JSON.parse(row()) as Timeline['rewinds']).to })
      else found.push(event)
    }
  }
  return found
}

function statusOf(json: string): OutcomeStatus {
  return (OUTCOME_HEAD.exec(json)?.[1] ?? (JSON.parse(json) as Row).status) as OutcomeStatus
}

function pagedParts(spans: Spans, rows: PagedRow[]): Part[] {
  return runsOf(rows, ({ span }) => lengthOf(span)).map((range) => async () => {
    const run = rows.slice(...range)
    const types = () => run.flatMap(({ type, span }) => (span ? type : []))
    const texts = (
      await spans.texts(
        run.flatMap(({ span }) => span ?? []),
        types,
      )
    ).values()
    return run.map(({ type, span, ...row }) => rowText(row, span && texts.next().value)).join(',')
  })
}

/** The last reply's blocks of rows from each view. */
const lastBlocks = new WeakMap<View, { current: Current; parts: Part[] }[]>()

/** A block that has not changed is shared with earlier replies, whose readers may be slow. */
async function viewParts(source: Source, view: View, blocks: Iterable<Current>): Promise<Part[]> {
  const isWhole = !source.shown
  const earlier = (isWhole && lastBlocks.get(view)) || []
  const made: typeof earlier = []
  for (const current of blocks) {
    const same = earlier.find((each) => isSameBlock(each.current, current))
    made.push(same ?? { current, parts: currentParts(source, current) })
    if (current.rows.length === ROWS_PER_TURN) await standBack()
  }
  if (isWhole) lastBlocks.set(view, made)
  return made.flatMap(({ parts }) => parts)
}

function isSameBlock(a: Current, b: Current): boolean {
  if (a.collection !== b.collection || a.place !== b.place) return false
  return a.rows.length === b.rows.length && a.rows.every((row, at) => row === b.rows[at])
}

function currentParts({ store, stream, shown }: Source, current: Current): Part[] {
  const { type, collection, place, keys, rows } = current
  const runs = runsOf(rows, (row) => asideOf(type, row)?.size ?? sizeOf(row))
  return runs.map(([from, to]) => async () => {
    const run = rows.slice(from, to)
    const filled = new Map<Row, Row>()
    const omitted = run.filter((row) => isOmitted(type, row))
    for await (const [row, payload] of readPayloads(store, stream, omitted))
      filled.set(row, { ...row, payload, aside: undefined })

    const whole = run.map((row) => filled.get(row) ?? unpacked(type, row))
    const values = shown ? await shown.rows(whole.map((value) => ({ type, value }))) : whole
    const toText = (row: Row, index: number) =>
      rowText({ collection, key: keys[from + index] ?? '', place }, JSON.stringify(row))
    return values.map(toText).join(',')
  })
}

function rowText(row: Omit<RecentRow, 'value'>, value: string | undefined): string {
  const text = JSON.stringify(row)
  return value === undefined ? text : `${text.slice(0, -1)},"value":${value}}`
}

/** What the first page adds: every row that is not paged, and the pinned ones from before it. */
function* currentRows(
  view: View,
  page: Map<string, PagedRow>,
  from: number,
  shown?: PublicView,
): Iterable<Current> {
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
    const { paged, pinnedBy } = rulesOf(type)
    const about = { type, collection: view.nameOf(type), place: paged ? from - 1 : undefined }
    let current: Current = { ...about, keys: [], rows: [] }
    for (const [key, row] of view.rows(type)) {
      if (paged && (page.has(`${type} ${key}`) || !pinnedBy || !isPinned[pinnedBy](row, key)))
        continue
      if (shown?.shows({ ...about, key, row: () => row }) === false) continue
      current.keys.push(key)
      if (current.rows.push(row) < ROWS_PER_TURN) continue
      yield current
      current = { ...about, keys: [], rows: [] }
    }
    yield current
  }
}

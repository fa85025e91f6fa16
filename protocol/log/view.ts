import { isFinal } from '../api/entities.js'
import { asideOf, isOmitted, withPayload } from './asides.js'
import { builtIns, type CollectionRules } from './collections.js'
import { collectionOf, type Row, type StreamEvent } from './events.js'
import { heapSizeOf, sizeOf } from '../../support/json.js'
import { VersionedMap } from '../../support/versioned-map.js'
import type { Limits } from '../limits.js'
import { timelineTypes, type Timeline, type TimelineName } from './timeline.js'

/** A view as it is stored, or a part of one. */
export interface Snapshot {
  offset: number
  collections: [type: string, rows: [key: string, row: Row][], name?: string][]
  /** In the store, from format 2 on: the keys of the parts that have a large view's rows. */
  parts?: string[]
}

interface Rows {
  byKey: VersionedMap<Row>
  /** The size of the rows as they were written, with what is set aside. */
  bytes: number
  /** The collection's name, where it does not follow from the type. */
  name?: string
}

const typesWith = (inView: CollectionRules['inView']) =>
  [...builtIns.values()].flatMap((each) => (each.inView === inView ? each.type : []))

const [recentTypes, recentWakeTypes] = [typesWith('recent'), typesWith('recentWakes')]
const { inbox: INBOX, wakes: WAKES, outcomes: OUTCOMES } = timelineTypes

const noRows: ReadonlyMap<string, Row> = new Map()

/** What the heap spends on an empty view, and on a row's key and its place in a map. */
const VIEW_BYTES = 2048
const ENTRY_BYTES = 80

/**
 * What a handler sees of a stream: all of its state and its recent timeline. It is a pure fold of
 * the events up to `offset`, so a replay can rebuild exactly what the first call saw. Whoever feeds
 * it may set the bulk of a row aside, as asides.ts describes.
 */
export class View {
  offset = 0
  /** Bytes folded since the last snapshot. */
  unsaved = 0
  /** About how long its snapshot is. */
  bytes = 0
  /** About how much of the heap it takes. */
  heapBytes = VIEW_BYTES
  readonly #collections = new Map<string, Rows>()
  /** Bytes of the inbox and `wakes` rows that have an outcome. */
  #handledBytes = 0
  /** What the inbox rows with no outcome take of the heap. */
  #queuedHeapBytes = 0
  #omitted = 0

  constructor(
    private readonly limits: Pick<Limits, 'recentRows' | 'recentBytes'>,
    snapshot?: Snapshot,
  ) {
    if (snapshot) this.restore(snapshot)
  }

  /** The size of the user's own collections, which `limits.stateBytes` bounds. */
  get stateBytes(): number {
    let bytes = 0
    for (const [type, rows] of this.#collections) if (!builtIns.has(type)) bytes += rows.bytes
    return bytes
  }

  /** How much more of the heap the payloads of queued messages may take. */
  get queueRoom(): number {
    return this.limits.recentBytes - this.#queuedHeapBytes
  }

  /** The rows of an event type, oldest first. They are shared: copy one before changing it. */
  rows(type: string): ReadonlyMap<string, Row> {
    return this.#collections.get(type)?.byKey.live ?? noRows
  }

  /** The event types that have had rows. */
  types(): Iterable<string> {
    return this.#collections.keys()
  }

  /** The name of an event type's collection. */
  nameOf(type: string): string {
    return collectionOf({ type, headers: { collection: this.#collections.get(type)?.name } })
  }

  timeline<Name extends TimelineName>(name: Name): ReadonlyMap<string, Timeline[Name]> {
    const rows: ReadonlyMap<string, unknown> = this.rows(timelineTypes[name])
    return rows as ReadonlyMap<string, Timeline[Name]>
  }

  apply(events: readonly StreamEvent[]): void {
    for (const event of events) this.fold(event)
  }

  fold({ type, key, value, headers }: StreamEvent): void {
    this.unsaved += this.#set(type, key, value, headers.collection) + 100
    this.offset++

    const outcome = type === OUTCOMES ? this.timeline('outcomes').get(key) : undefined
    // A message may be withdrawn in the middle of another's wake, so it takes no other row with it.
    if (outcome?.withdrawn) for (const each of recentWakeTypes) this.#set(each, key, undefined)
    else if (outcome && isFinal(outcome.status)) this.#trim()
  }

  /** The inbox rows whose payloads are omitted: all, or those that have an outcome. */
  omitted(which: 'all' | 'handled'): Row[] {
    if (this.#omitted === 0) return []
    const inbox = this.rows(INBOX)
    const keys = (which === 'all' ? inbox : this.rows(OUTCOMES)).keys()
    return [...keys].map((key) => inbox.get(key) ?? {}).filter((row) => isOmitted(INBOX, row))
  }

  /** Gives a message its payload, if that is omitted. */
  fill(key: string, payload: unknown): void {
    const row = this.#omitted > 0 ? this.rows(INBOX).get(key) : undefined
    if (row && isOmitted(INBOX, row)) this.#set(INBOX, key, withPayload(row, payload))
  }

  /** The collections as they are now, which later events do not change. */
  lend(): ReadonlyMap<string, ReadonlyMap<string, Row>> {
    return new Map([...this.#collections].map(([type, { byKey }]) => [type, byKey.lend()]))
  }

  snapshot(): Snapshot {
    const collections = [...this.#collections].map(
      ([type, { byKey, name }]): Snapshot['collections'][number] =>
        name === undefined ? [type, [...byKey.live]] : [type, [...byKey.live], name],
    )
    return { offset: this.offset, collections }
  }

  /** Adds the rows of a snapshot, or of its next part. */
  restore({ offset, collections }: Snapshot): void {
    this.offset = offset
    for (const [type, rows, name] of collections) {
      for (const [key, row] of rows) this.#set(type, key, row, name)
    }
  }

  /** Gives the size of the row as it was written. */
  #set(type: string, key: string, row: Row | undefined, name?: string): number {
    let rows = this.#collections.get(type)
    if (!rows) {
      if (!row) return 0
      this.#collections.set(type, (rows = { byKey: new VersionedMap(), bytes: 0 }))
    }
    if (name !== undefined) rows.name = name

    const before = rows.byKey.live.get(key)
    const replacedHeap = before ? this.#count(type, key, before, rows, -1) : 0
    const earlierBytes = rows.bytes
    if (row) this.#count(type, key, row, rows, 1)
    rows.byKey.set(key, row, replacedHeap)
    return rows.bytes - earlierBytes
  }

  /** Adds a row to the sums, or takes it out of them. Gives what it takes of the heap. */
  #count(type: string, key: string, row: Row, rows: Rows, sign: 1 | -1): number {
    const held = sizeOf(row)
    const heap = ENTRY_BYTES + heapSizeOf(row)
    const aside = asideOf(type, row)
    const size = aside?.size ?? held
    this.bytes += sign * held
    this.heapBytes += sign * heap
    rows.bytes += sign * size
    if (aside?.offset !== undefined) this.#omitted += sign

    if (type === OUTCOMES) {
      const message = this.rows(INBOX).get(key)
      const cause = message ?? this.rows(WAKES).get(key)
      if (cause) this.#handledBytes += sign * (asideOf(INBOX, message)?.size ?? sizeOf(cause))
      if (message) this.#queuedHeapBytes -= sign * (ENTRY_BYTES + heapSizeOf(message))
    } else if (type === INBOX || type === WAKES) {
      if (this.rows(OUTCOMES).has(key)) this.#handledBytes += sign * size
      else if (type === INBOX) this.#queuedHeapBytes += sign * heap
    }
    return heap
  }

  /** Runs only when a wake ends, so no row leaves while a handler may be reading it. */
  #trim(): void {
    for (const type of recentTypes) {
      for (let key; (key = this.#oldestOverLimit(type, 0)) !== undefined;)
        this.#set(type, key, undefined)
    }

    // A message is dropped along with its outcome. One that is still queued has none, and so stays.
    for (let key; (key = this.#oldestOverLimit(OUTCOMES, this.#handledBytes)) !== undefined;) {
      for (const type of recentWakeTypes) this.#set(type, key, undefined)
    }
  }

  /** The oldest key of a collection that is over its limits. */
  #oldestOverLimit(type: string, extraBytes: number): string | undefined {
    const rows = this.#collections.get(type)
    const byKey = rows?.byKey.live
    if (!rows || !byKey || byKey.size <= 1) return undefined
    const { recentRows, recentBytes } = this.limits
    const over = byKey.size > recentRows || rows.bytes + extraBytes > recentBytes
    return over ? byKey.keys().next().value : undefined
  }
}

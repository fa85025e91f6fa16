import { isFinal } from '../api/entities.js'
import { builtIns, type CollectionRules } from './collections.js'
import { collectionOf, type Row, type StreamEvent } from './events.js'
import { sizeOf } from '../../support/json.js'
import type { Limits } from '../limits.js'
import { timelineTypes, type Timeline, type TimelineName } from './timeline.js'

/** A view as it is stored. */
export interface Snapshot {
  offset: number
  collections: [type: string, rows: [key: string, row: Row][], name?: string][]
}

interface Rows {
  byKey: Map<string, Row>
  bytes: number
  /** The collection's name, where it does not follow from the type. */
  name?: string
  /** Copy on write: `lend` has given `byKey` out, so it is copied before it changes. */
  lent?: boolean
}

const typesWith = (inView: CollectionRules['inView']) =>
  [...builtIns.values()].flatMap((each) => (each.inView === inView ? each.type : []))

const [recentTypes, recentWakeTypes] = [typesWith('recent'), typesWith('recentWakes')]

const noRows: ReadonlyMap<string, Row> = new Map()

/**
 * What a handler sees of a stream: all of its state and its recent timeline. It is a pure fold of
 * the events up to `offset`, so a replay can rebuild exactly what the first call saw.
 */
export class View {
  offset = 0
  /** Bytes folded since the last snapshot. */
  unsaved = 0
  readonly #collections = new Map<string, Rows>()
  /** Bytes of the inbox and `wakes` rows that have an outcome. */
  #handledBytes = 0

  constructor(
    private readonly limits: Pick<Limits, 'recentRows' | 'recentBytes'>,
    snapshot?: Snapshot,
  ) {
    if (!snapshot) return
    this.offset = snapshot.offset
    for (const [type, rows, name] of snapshot.collections) {
      for (const [key, row] of rows) this.#set(type, key, row, name)
    }
    for (const key of this.rows(timelineTypes.outcomes).keys()) {
      this.#handledBytes += this.#causeBytes(key)
    }
  }

  get bytes(): number {
    let bytes = 0
    for (const rows of this.#collections.values()) bytes += rows.bytes
    return bytes
  }

  /** The rows of an event type, oldest first. They are shared: copy one before changing it. */
  rows(type: string): ReadonlyMap<string, Row> {
    return this.#collections.get(type)?.byKey ?? noRows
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
    for (const { type, key, value, headers } of events) {
      const isOutcome = type === timelineTypes.outcomes
      if (isOutcome && !this.rows(type).has(key)) this.#handledBytes += this.#causeBytes(key)

      this.unsaved += this.#set(type, key, value, headers.collection) + 100
      this.offset++

      const outcome = isOutcome ? this.timeline('outcomes').get(key) : undefined
      if (outcome && isFinal(outcome.status)) this.#trim()
    }
  }

  /** The collections as they are now, which later events do not change. */
  lend(): ReadonlyMap<string, ReadonlyMap<string, Row>> {
    for (const rows of this.#collections.values()) rows.lent = true
    return new Map([...this.#collections].map(([type, { byKey }]) => [type, byKey]))
  }

  snapshot(): Snapshot {
    const collections = [...this.#collections].map(
      ([type, rows]): Snapshot['collections'][number] =>
        rows.name === undefined ? [type, [...rows.byKey]] : [type, [...rows.byKey], rows.name],
    )
    return { offset: this.offset, collections }
  }

  #set(type: string, key: string, row: Row | undefined, name?: string): number {
    let rows = this.#collections.get(type)
    if (!rows) {
      if (!row) return 0
      this.#collections.set(type, (rows = { byKey: new Map(), bytes: 0 }))
    }

    if (name !== undefined) rows.name = name
    if (rows.lent) Object.assign(rows, { byKey: new Map(rows.byKey), lent: false })
    const before = rows.byKey.get(key)
    const size = row ? sizeOf(row) : 0
    rows.bytes += size - (before ? sizeOf(before) : 0)
    if (row) rows.byKey.set(key, row)
    else rows.byKey.delete(key)
    return size
  }

  #causeBytes(key: string): number {
    const cause = this.rows(timelineTypes.inbox).get(key) ?? this.rows(timelineTypes.wakes).get(key)
    return cause ? sizeOf(cause) : 0
  }

  /** Runs only when a wake ends, so no row leaves while a handler may be reading it. */
  #trim(): void {
    for (const type of recentTypes) {
      for (let key; (key = this.#oldestOverLimit(type, 0)) !== undefined;)
        this.#set(type, key, undefined)
    }

    // A message is dropped along with its outcome. One that is still queued has none, and so stays.
    const { outcomes } = timelineTypes
    for (let key; (key = this.#oldestOverLimit(outcomes, this.#handledBytes)) !== undefined;) {
      this.#handledBytes -= this.#causeBytes(key)
      for (const type of recentWakeTypes) this.#set(type, key, undefined)
    }
  }

  /** The oldest key of a collection that is over its limits. */
  #oldestOverLimit(type: string, extraBytes: number): string | undefined {
    const rows = this.#collections.get(type)
    if (!rows || rows.byKey.size <= 1) return undefined
    const { recentRows, recentBytes } = this.limits
    const over = rows.byKey.size > recentRows || rows.bytes + extraBytes > recentBytes
    return over ? rows.byKey.keys().next().value : undefined
  }
}

/** Sending a snapshot as its difference from the one before. Rows that stay keep their identity. */
import type { MaybePromise } from '../../support/deferred.js'
import { heapSizeOf } from '../../support/json.js'
import { loggedChanges, withWrites } from '../../support/versioned-map.js'
import type { Limits } from '../limits.js'
import { unpacked } from '../log/asides.js'
import type { Row } from '../log/events.js'
import type { Snapshot } from '../log/view.js'
import { ViewCache } from '../log/view-cache.js'
import type { StreamSnapshot } from './claims.js'
import { complete, type RowsPart } from './long-replies.js'
import type { SnapshotChanges } from './workers.js'

type Rows = ReadonlyMap<string, Row>

/** How long an end of a connection remembers a snapshot. */
const KEPT_MS = 60_000

/** A thread's connection serves every workspace, so a path alone does not name a stream. */
export function snapshotKey({ workspace }: { workspace: string }, path: string): string {
  return `${path} ${workspace}`
}

/**
 * The last snapshot of each stream that has crossed a connection, so that a wake is sent only what has
 * changed since an earlier wake's. Each end has one, and may forget what it likes: changes name the
 * snapshot that they build on.
 */
export class KnownSnapshots {
  readonly #known: ViewCache<
    string,
    { snapshot: StreamSnapshot; serial: number; heapBytes: number }
  >
  readonly #arriving = new Map<string, Promise<unknown>>()
  #count = 0

  constructor({ cacheBytes }: Pick<Limits, 'cacheBytes'>) {
    const bounds = { bytes: Math.ceil(cacheBytes / 4), spareBytes: 2 * cacheBytes, ttl: KEPT_MS }
    this.#known = new ViewCache(bounds)
  }

  /** What to send. With `whole`, it builds on nothing. */
  toChanges(path: string, snapshot: StreamSnapshot, whole = false): SnapshotChanges {
    const last = this.#known.take(path)
    const before = whole ? undefined : last
    const serial = ++this.#count
    this.#keep(path, snapshot, serial)
    return { ...changesOf(snapshot, before?.snapshot), serial, after: before?.serial }
  }

  /** As `fromChanges`, once all their rows have come. Later changes, which build on these, wait. */
  receive(
    path: string,
    changes: SnapshotChanges,
    fetch: (rest: number) => Promise<RowsPart>,
  ): MaybePromise<StreamSnapshot | undefined> {
    const earlier = this.#arriving.get(path)
    if (!earlier && changes.rest === undefined) return this.fromChanges(path, changes)
    const arriving: Promise<StreamSnapshot | undefined> = Promise.allSettled([earlier])
      .then(() => complete(changes, fetch))
      .then((all) => this.fromChanges(path, all))
      .finally(() => this.#arriving.get(path) === arriving && this.#arriving.delete(path))
    this.#arriving.set(path, arriving)
    return arriving
  }

  /** The snapshot that was sent, or nothing if this end lacks the one that it builds on. */
  fromChanges(path: string, changes: SnapshotChanges): StreamSnapshot | undefined {
    const { serial = 0, after } = changes
    const before = this.#known.take(path)
    if (after !== undefined && after !== before?.serial) return undefined
    const snapshot = withChanges(after === undefined ? undefined : before?.snapshot, changes)
    this.#keep(path, snapshot, serial)
    return snapshot
  }

  #keep(path: string, snapshot: StreamSnapshot, serial: number): void {
    this.#known.set(path, { snapshot, serial, heapBytes: snapshot.heapBytes ?? 1 })
  }
}

export function changesOf(
  now: StreamSnapshot,
  before: StreamSnapshot | undefined,
): SnapshotChanges {
  const types = new Set([...now.collections.keys(), ...(before?.collections.keys() ?? [])])
  const collections = [...types].flatMap((type): SnapshotChanges['collections'] => {
    const [rows, old] = [now.collections.get(type), before?.collections.get(type)]
    if (rows === old) return []
    const logged = rows && old && loggedChanges(old, rows)
    if (logged) return [[type, false, logged]]
    if (!rows || !old || !keepsOrder(rows, old)) return [[type, true, [...(rows ?? [])]]]

    const gone = [...old.keys()].filter((key) => !rows.has(key))
    const changed = [...rows].filter(([key, row]) => old.get(key) !== row)
    return [[type, false, [...gone.map((key): [string, null] => [key, null]), ...changed]]]
  })
  return { ...now, collections }
}

export function withChanges(
  before: StreamSnapshot | undefined,
  changes: SnapshotChanges,
): StreamSnapshot {
  const collections = new Map(before?.collections)
  for (const [type, whole, changed] of changes.collections)
    collections.set(
      type,
      withWrites(whole ? undefined : collections.get(type), changed, heapSizeOf),
    )
  return { ...changes, collections }
}

/** For a worker of the first protocol, which knows nothing of packed rows. */
export function withWholeRows(snapshot: Snapshot): Snapshot {
  for (const [type, rows] of snapshot.collections)
    for (const entry of rows) entry[1] = unpacked(type, entry[1])
  return snapshot
}

export function changesWithWholeRows(changes: SnapshotChanges): SnapshotChanges {
  for (const [type, , rows] of changes.collections)
    for (const entry of rows) entry[1] &&= unpacked(type, entry[1])
  return changes
}

/** False if a row was deleted and inserted again, which moves it to the end. */
function keepsOrder(rows: Rows, old: Rows): boolean {
  const keys = rows.keys()
  return [...old.keys()].every((key) => !rows.has(key) || keys.next().value === key)
}

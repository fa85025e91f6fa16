/**
 * A map that lends read-only versions of itself, at no cost that grows with its size.
 *
 * A version reads the live map through an undo log of what has been written since. The logs point
 * from older versions to newer ones, so one that nobody holds is garbage. Once they weigh as much as
 * a copy of the map, the map moves to a copy, and the old versions keep what they have.
 */

/** What a copy costs for each entry, in bytes. A map with fewer than `ALWAYS_COPIED` keeps no log. */
const ENTRY_BYTES = 64
const ALWAYS_COPIED = 32

/** The entries that some versions share. */
interface Base<Value> {
  entries: Map<string, Value>
  /** From the first delete on: every key in the order of its insertion, deleted or not. */
  order?: string[]
  /** How long `order` was when it was made. */
  firstLength?: number
}

interface Undo<Value> {
  before: Value | undefined
  /** The key has been inserted since, and so has gone to the end. */
  moved: boolean
}

export type MapChange<Value> = [key: string, value: Value | null]

export class VersionedMap<Value extends object> {
  #base: Base<Value>
  #newest?: Version<Value>
  #loggedBytes = 0

  constructor(entries = new Map<string, Value>()) {
    this.#base = { entries }
  }

  /** The entries as they are, which the next write may change. */
  get live(): ReadonlyMap<string, Value> {
    return this.#base.entries
  }

  /** The entries as they are, which no write changes. Until the next write it is the same object. */
  lend(): ReadonlyMap<string, Value> {
    const older = this.#newest
    if (older?.undo.size === 0) return older
    const version = (this.#newest = new Version(this, this.#base))
    if (older) older.next = version
    return version
  }

  /** With no value it deletes. `replacedBytes` is the weight of the value that it had. */
  set(key: string, value: Value | undefined, replacedBytes: number): void {
    if (this.#newest) this.#log(this.#newest, key, value, replacedBytes)
    if (value) this.#base.entries.set(key, value)
    else this.#base.entries.delete(key)
  }

  /** Whether nothing has been written since it lent this version. */
  isAt(version: ReadonlyMap<string, Value>): boolean {
    return version === this.#newest && this.#newest.undo.size === 0
  }

  #log({ undo }: Version<Value>, key: string, value: Value | undefined, bytes: number): void {
    const base = this.#base
    this.#loggedBytes += 4 * ENTRY_BYTES + bytes
    if (this.#loggedBytes > (base.entries.size - ALWAYS_COPIED) * ENTRY_BYTES) {
      this.#base = { entries: new Map(base.entries) }
      this.#newest = undefined
      this.#loggedBytes = 0
      return
    }

    const before = base.entries.get(key)
    if (!value && !base.order) {
      base.order = [...base.entries.keys()]
      base.firstLength = base.order.length
    }
    const moved = !before && value !== undefined
    if (moved) base.order?.push(key)
    addUndo(undo, key, { before, moved })
  }
}

/** The first value of a key stays, and the keys that have moved are in the order of their last move. */
function addUndo<Value>(log: Map<string, Undo<Value>>, key: string, undo: Undo<Value>): void {
  const earlier = log.get(key)
  if (earlier && !undo.moved) return
  log.delete(key)
  log.set(key, earlier ? { before: earlier.before, moved: true } : undo)
}

class Version<Value extends object> implements ReadonlyMap<string, Value> {
  readonly size: number
  /** What has been written between this version and the next. */
  readonly undo = new Map<string, Undo<Value>>()
  next?: Version<Value>
  readonly #orderLength?: number
  /** Once its reads have followed more logs than it has entries, it makes a map of its own. */
  #followed = 0
  #own?: Map<string, Value>

  constructor(
    readonly owner: VersionedMap<Value>,
    private readonly base: Base<Value>,
  ) {
    this.size = base.entries.size
    this.#orderLength = base.order?.length
  }

  get(key: string): Value | undefined {
    if (this.#followed > this.size) return (this.#own ??= this.#copy()).get(key)
    let undo = this.undo.get(key)
    for (let later = this.next; later && !undo; later = later.next) {
      undo = later.undo.get(key)
      this.#followed++
    }
    return undo ? undo.before : this.base.entries.get(key)
  }

  has(key: string): boolean {
    return this.get(key) !== undefined
  }

  entries(): MapIterator<[string, Value]> {
    return this.#all().entries()
  }

  keys(): MapIterator<string> {
    return this.#all().keys()
  }

  values(): MapIterator<Value> {
    return this.#all().values()
  }

  [Symbol.iterator](): MapIterator<[string, Value]> {
    return this.entries()
  }

  forEach(visit: (value: Value, key: string, map: ReadonlyMap<string, Value>) => void): void {
    for (const [key, value] of this) visit(value, key, this)
  }

  /** What has been written from this version up to a later one, or to the present. */
  undoUntil(end?: Version<Value>): Map<string, Undo<Value>> | undefined {
    const log = new Map(this.undo)
    for (let later = this.next; later !== end; later = later.next) {
      if (!later) return undefined
      for (const [key, undo] of later.undo) addUndo(log, key, undo)
    }
    return log
  }

  #all(): ReadonlyMap<string, Value> {
    return (this.#own ??= this.#copy())
  }

  #copy(): Map<string, Value> {
    const { entries, order, firstLength } = this.base
    const log = this.undoUntil()
    const copy = new Map<string, Value>()
    for (const key of order?.slice(0, this.#orderLength ?? firstLength) ?? entries.keys()) {
      const undo = log?.get(key)
      const value = undo ? undo.before : entries.get(key)
      if (order) copy.delete(key)
      if (value) copy.set(key, value)
    }
    return copy
  }
}

type Entries<Value> = ReadonlyMap<string, Value>

/** The writes that make `now` of `old`, in order, if the logs between the two are still there. */
export function loggedChanges<Value extends object>(
  old: Entries<Value>,
  now: Entries<Value>,
): MapChange<Value>[] | undefined {
  const log = isVersion(old) && isVersion(now) ? old.undoUntil(now) : undefined
  if (!log) return undefined
  return [...log].flatMap(([key, { before, moved }]): MapChange<Value>[] => {
    const change: MapChange<Value> = [key, now.get(key) ?? null]
    return before && moved ? [[key, null], change] : [change]
  })
}

/** A later version of some entries. It makes no copy if they are the newest version of their map. */
export function withWrites<Value extends object>(
  old: Entries<Value> | undefined,
  changes: readonly MapChange<Value>[],
  weigh: (value: Value | undefined) => number,
): Entries<Value> {
  const map = isVersion(old) && old.owner.isAt(old) ? old.owner : new VersionedMap(new Map(old))
  for (const [key, value] of changes) map.set(key, value ?? undefined, weigh(map.live.get(key)))
  return map.lend()
}

function isVersion<Value extends object>(map?: Entries<Value>): map is Version<Value> {
  return map instanceof Version
}

import type { Operation, Row } from '../../protocol/log/events.js'

/** What happened to one row. */
export interface RowChange<Item = Row> {
  type: Operation
  key: string
  /** The row after the change, or for a delete, the row that went. */
  value: Item
  previousValue?: Item
}

/** Rows that are kept up to date. */
export interface LiveCollection<Item = Row> {
  /** Every row, oldest first. It is the same array until something changes. */
  readonly toArray: Item[]
  readonly size: number
  get(key: string | number): Item | undefined
  has(key: string | number): boolean
  /** The place in the stream of a timeline row's first event, to order rows across collections. */
  placeOf(key: string | number): number | undefined
  /** Calls the listener after each batch of whole commits. Gives a function that unsubscribes. */
  subscribeChanges(listener: (changes: RowChange<Item>[]) => void): Unsubscribe
}

/** Ends a subscription, when it is called or through its method. */
export type Unsubscribe = (() => void) & { unsubscribe(): void }

export class Listeners<Value> {
  readonly #listeners = new Set<(value: Value) => void>()

  add(listener: (value: Value) => void): Unsubscribe {
    const own = (value: Value) => listener(value)
    this.#listeners.add(own)
    const unsubscribe = () => void this.#listeners.delete(own)
    return Object.assign(unsubscribe, { unsubscribe })
  }

  /** Calls every listener, even if one throws. */
  emit(value: Value): void {
    for (const listener of [...this.#listeners]) {
      try {
        listener(value)
      } catch (error) {
        console.error(error)
      }
    }
  }
}

export class Collection implements LiveCollection {
  #rows = new Map<string, Row>()
  /** Each row's place in the stream. Deleted rows keep theirs, so an older page cannot revive them. */
  readonly #places = new Map<string, number>()
  #isSorted = true
  #isPaged = false
  readonly #listeners = new Listeners<RowChange[]>()
  #changes: RowChange[] = []
  #array?: Row[]

  get toArray(): Row[] {
    return (this.#array ??= [...this.#rows.values()])
  }

  get size(): number {
    return this.#rows.size
  }

  get(key: string | number): Row | undefined {
    return this.#rows.get(String(key))
  }

  has(key: string | number): boolean {
    return this.#rows.has(String(key))
  }

  placeOf(key: string | number): number | undefined {
    return this.has(key) ? this.#places.get(String(key)) : undefined
  }

  subscribeChanges(listener: (changes: RowChange[]) => void): Unsubscribe {
    return this.#listeners.add(listener)
  }

  /** Writes or deletes a row. Listeners hear of it at `flush`. */
  set(key: string, value: Row | undefined, place?: number): void {
    const previousValue = this.#rows.get(key)
    if (place !== undefined && !previousValue) this.#places.set(key, place)
    if (!value && !this.#isPaged) this.#places.delete(key)
    this.#array = undefined
    if (value) {
      this.#rows.set(key, value)
      this.#changes.push({ type: previousValue ? 'update' : 'insert', key, value, previousValue })
    } else if (previousValue) {
      this.#rows.delete(key)
      this.#changes.push({ type: 'delete', key, value: previousValue })
    }
  }

  /** Adds a row from an older page. If the key is known already, only its place changes. */
  setOlder(key: string, value: Row | undefined, place?: number): void {
    if (place === undefined) return this.set(key, value)
    this.#isPaged = true
    this.#isSorted = false
    if (!this.#places.has(key)) this.set(key, value)
    this.#places.set(key, place)
  }

  flush(): void {
    if (!this.#isSorted) {
      const placeOf = ([key]: [string, Row]) => this.#places.get(key) ?? 0
      this.#rows = new Map([...this.#rows].sort((a, b) => placeOf(a) - placeOf(b)))
      this.#array = undefined
      this.#isSorted = true
    }
    const changes = this.#changes
    this.#changes = []
    if (changes.length > 0) this.#listeners.emit(changes)
  }
}

import type { Operation, Row } from '../protocol/events.js'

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

  /** One listener that throws keeps nothing from the others. */
  tell(value: Value): void {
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
  readonly #rows = new Map<string, Row>()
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

  subscribeChanges(listener: (changes: RowChange[]) => void): Unsubscribe {
    return this.#listeners.add(listener)
  }

  /** Writes or deletes a row. Listeners hear of it at `flush`. */
  set(key: string, value: Row | undefined): void {
    const previousValue = this.#rows.get(key)
    this.#array = undefined
    if (value) {
      this.#rows.set(key, value)
      this.#changes.push({ type: previousValue ? 'update' : 'insert', key, value, previousValue })
    } else if (previousValue) {
      this.#rows.delete(key)
      this.#changes.push({ type: 'delete', key, value: previousValue })
    }
  }

  flush(): void {
    const changes = this.#changes
    this.#changes = []
    if (changes.length > 0) this.#listeners.tell(changes)
  }
}

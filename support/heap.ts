/** An item knows its place in the heap, so that it can be taken out of the middle. */
export interface HeapItem {
  /** It is -1 while the item is in no heap. */
  place: number
}

/** A binary heap. An item must be taken out before anything that orders it is changed. */
export class Heap<Item extends HeapItem> {
  readonly #items: Item[] = []

  constructor(private readonly precedes: (a: Item, b: Item) => boolean) {}

  get size(): number {
    return this.#items.length
  }

  get first(): Item | undefined {
    return this.#items[0]
  }

  add(item: Item): void {
    this.#settle(item, this.#items.length)
  }

  remove(item: Item): void {
    const last = this.#items.pop()
    if (last && last !== item) this.#settle(last, item.place)
    item.place = -1
  }

  /** Moves an item up or down from a free place, to where it belongs. */
  #settle(item: Item, from: number): void {
    const items = this.#items
    let place = from
    const swapWith = (other: Item) => {
      const next = other.place
      items[(other.place = place)] = other
      place = next
    }

    for (let parent; place > 0 && (parent = items[(place - 1) >> 1]);) {
      if (!this.precedes(item, parent)) break
      swapWith(parent)
    }
    for (let left; (left = items[2 * place + 1]);) {
      const right = items[2 * place + 2]
      const child = right && this.precedes(right, left) ? right : left
      if (!this.precedes(child, item)) break
      swapWith(child)
    }
    items[(item.place = place)] = item
  }
}

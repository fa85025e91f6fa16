import { LRUCache } from 'lru-cache'
import type { View } from './view.js'

/** A view is large if it takes this much of the heap, and a quarter of the cache. */
const LARGE_BYTES = 1024 * 1024
/** A large view keeps its spare room until it has not been used for this long. */
const IN_USE_MS = 60_000

type Sized = Pick<View, 'heapBytes'>

interface Bounds {
  bytes: number
  /**
   * Room for large views that are in use, which would push each other out of the cache or not fit it.
   * The last one used stays, whatever its size.
   */
  spareBytes: number
  /** How long any view is kept. */
  ttl?: number
}

/** Views that were used lately, within bounds on what they take of the heap. */
export class ViewCache<Key extends string | number, Value extends Sized = View> {
  readonly #ordinary: LRUCache<Key, Value>
  readonly #large: LRUCache<Key, Value>

  constructor({ bytes, spareBytes, ttl }: Bounds) {
    this.#ordinary = new LRUCache({
      maxSize: bytes,
      sizeCalculation: (view) => view.heapBytes,
      ...(ttl && { ttl, ttlResolution: 0 }),
    })
    this.#large = new LRUCache({
      maxSize: spareBytes,
      sizeCalculation: (view) => Math.min(view.heapBytes, spareBytes),
      ttl: Math.min(IN_USE_MS, ttl ?? Infinity),
      ttlResolution: 0,
      ttlAutopurge: true,
      dispose: (view, key, reason) => {
        if (reason === 'expire' && !ttl) this.#ordinary.set(key, view)
      },
    })
  }

  /** What the views within the bound take. */
  get bytes(): number {
    return this.#ordinary.calculatedSize
  }

  has(key: Key): boolean {
    return this.#ordinary.has(key) || this.#large.has(key)
  }

  /** Takes a view out of the cache. */
  take(key: Key): Value | undefined {
    const view = this.#large.get(key) ?? this.#ordinary.get(key)
    this.delete(key)
    return view
  }

  set(key: Key, view: Value): void {
    this.delete(key)
    const { heapBytes } = view
    const { maxSize } = this.#ordinary
    const isLarge = heapBytes > LARGE_BYTES && heapBytes > maxSize / 4
    const fitsSpare = isLarge && this.#large.calculatedSize + heapBytes <= this.#large.maxSize
    const home = fitsSpare || heapBytes > maxSize ? this.#large : this.#ordinary
    home.set(key, view)
  }

  delete(key: Key): void {
    this.#large.delete(key)
    this.#ordinary.delete(key)
  }

  clear(): void {
    this.#ordinary.clear()
    this.#large.clear()
  }
}

import { LRUCache } from 'lru-cache'
import { hasCode } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import { View } from '../../../protocol/log/view.js'
import { ONLY, type StreamRecord } from '../../store/records.js'
import type { Reader } from '../../store/store.js'
import type { Tail } from '../../../protocol/log/events.js'
import { readPages, streamGone } from './log.js'

/** To estimate a view's memory: its fixed bytes, and the bytes of heap for each byte of JSON. */
const VIEW_OVERHEAD = 2048
const HEAP_PER_BYTE = 2

/** Views of recently used streams, within a bound on bytes. The rest load from a snapshot. */
export class Views {
  readonly #cache: LRUCache<number, View>

  constructor(
    private readonly store: Reader,
    private readonly limits: Limits,
  ) {
    this.#cache = new LRUCache({
      maxSize: limits.cacheBytes,
      sizeCalculation: (view) => VIEW_OVERHEAD + view.bytes * HEAP_PER_BYTE,
    })
  }

  get bytes(): number {
    return this.#cache.calculatedSize
  }

  /** Checks a view out of the cache, or loads it. It is the caller's until `keep` is called. */
  async take(stream: number, offset: number, tail?: Tail): Promise<View> {
    const cached = this.#cache.get(stream)
    this.#cache.delete(stream)
    try {
      if (cached && cached.offset <= offset) {
        await this.advance(cached, stream, offset, tail)
        return cached
      }
    } catch (error) {
      // Retention on another node has dropped events that the cached view lacks, so load a new one.
      if (!hasCode(error, 'STREAM_GONE')) throw error
    }

    return this.load(stream, offset, tail)
  }

  /** A new view of a stream at an offset. It neither reads the cache nor changes it. */
  async load(stream: number, offset: number, tail?: Tail): Promise<View> {
    const isNew = tail?.from === 0
    const snapshot = isNew ? undefined : await this.store.row('snapshots', stream, ONLY)
    const view = new View(this.limits, snapshot && snapshot.offset <= offset ? snapshot : undefined)
    await this.advance(view, stream, offset, tail)
    return view
  }

  async advance(view: View, stream: number, offset: number, tail?: Tail): Promise<void> {
    if (tail && view.offset >= tail.from) {
      return view.apply(tail.events.slice(view.offset - tail.from, offset - tail.from))
    }
    for await (const page of readPages(this.store, stream, view.offset, offset, tail)) {
      view.apply(page)
    }
    // After retention there are fewer events than offsets, so counting them falls short.
    view.offset = offset
  }

  /** A view of only what is durable, for a query. It skips the cache, whose views may be ahead. */
  async durable(stream: number): Promise<{ record: StreamRecord; view: View }> {
    const view = new View(this.limits, await this.store.row('snapshots', stream, ONLY))
    const record = await this.store.stream(stream)
    if (!record) throw streamGone()
    await this.advance(view, stream, record.head)
    return { record, view }
  }

  keep(stream: number, view: View): void {
    this.#cache.set(stream, view)
  }

  /** A snapshot costs the view's size, so one is taken each time the log has grown by as much. */
  needsSnapshot(view: View): boolean {
    return view.unsaved > this.limits.snapshotBytes && view.unsaved > view.bytes
  }

  forget(stream: number): void {
    this.#cache.delete(stream)
  }

  clear(): void {
    this.#cache.clear()
  }
}

import { getHeapStatistics } from 'node:v8'
import { hasCode } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import { payloadsOf, slim } from '../../../protocol/log/asides.js'
import type { StreamEvent, Tail } from '../../../protocol/log/events.js'
import { View, type Snapshot } from '../../../protocol/log/view.js'
import { ViewCache } from '../../../protocol/log/view-cache.js'
import type { Claim } from '../../../protocol/work/claims.js'
import { standBack } from '../../../support/event-loop.js'
import { ONLY } from '../../store/records/tables.js'
import type { Reader } from '../../store/store.js'
import { readPages } from './log.js'
import { readPayloads } from './payloads.js'

/** A snapshot that is due. It must not be stored if `isVoid`: it has the events of a failed batch. */
export interface DueSnapshot {
  stream: number
  snapshot: Snapshot
  bytes: number
  isVoid: () => boolean
}

/** During a load, a newer snapshot may delete the parts of its own, and retention the events after it. */
const LOAD_ATTEMPTS = 3

/** Views of recently used streams, within a bound on the heap. The rest load from a snapshot. */
export class Views {
  readonly #cache: ViewCache<number>
  readonly #warming = new Map<number, Promise<void>>()
  readonly #saving = new Set<number>()

  constructor(
    private readonly store: Reader,
    readonly limits: Limits,
    private readonly save?: (due: DueSnapshot) => Promise<void>,
  ) {
    const spareBytes = Math.floor(getHeapStatistics().heap_size_limit / 3)
    this.#cache = new ViewCache({ bytes: limits.cacheBytes, spareBytes })
  }

  get bytes(): number {
    return this.#cache.bytes
  }

  has(stream: number): boolean {
    return this.#cache.has(stream)
  }

  /**
   * Checks a view out of the cache, or loads it. It is the caller's until `keep` is called. It has
   * the payload of each message that has been taken up, and of the claim's.
   */
  async take(stream: number, offset: number, tail?: Tail, claim?: Claim): Promise<View> {
    const cached = this.#cache.take(stream)
    try {
      if (cached && cached.offset <= offset) {
        await this.advance(cached, stream, offset, tail)
        const filling = this.#fillHandled(cached, stream, tail, claim)
        if (filling) await filling
        return cached
      }
    } catch (error) {
      // Retention on another node has dropped events that the cached view lacks, so load a new one.
      if (!hasCode(error, 'STREAM_GONE')) throw error
    }

    return this.load(stream, offset, tail, claim)
  }

  /** The view for a claim. A handler that has asked for them gets every queued payload too. */
  takeFor(
    claim: Claim,
    preload: ReadonlySet<string>,
    stream: number,
    offset: number,
    tail: Tail,
  ): Promise<View> {
    const taking = this.take(stream, offset, tail, claim)
    if (preload.size === 0 || !preload.has(payloadsOf(claim.url))) return taking
    return taking.then((view) => this.fill(view, stream, 'all', tail).then(() => view))
  }

  /** A new view of a stream at an offset. It neither reads the cache nor changes it. */
  async load(stream: number, offset: number, tail?: Tail, claim?: Claim): Promise<View> {
    for (let attempt = 1; ; attempt++) {
      try {
        const view = tail?.from === 0 ? new View(this.limits) : await this.restore(stream, offset)
        await this.advance(view, stream, offset, tail)
        await this.#fillHandled(view, stream, tail, claim)
        return view
      } catch (error) {
        if (!hasCode(error, 'STREAM_GONE') || attempt === LOAD_ATTEMPTS) throw error
      }
    }
  }

  /** The view as of its stored snapshot, or an empty one if there is none up to that offset. */
  async restore(stream: number, until = Infinity): Promise<View> {
    for (let attempt = 0; attempt < LOAD_ATTEMPTS; attempt++) {
      const snapshot = await this.store.row('snapshots', stream, ONLY)
      if (!snapshot || snapshot.offset > until) break
      const view = new View(this.limits, snapshot)
      // One of format 1 may hold any amount of queued payloads. A fold of the log omits them.
      if (!snapshot.parts && view.queueRoom < 0) break
      if (await this.#addParts(view, stream, snapshot.parts ?? [])) return view
    }
    return new View(this.limits)
  }

  /** Loads a view into the cache, so that the writer does not have to wait for that. */
  warm(stream: number, offset: number): Promise<void> {
    const warming =
      this.#warming.get(stream) ??
      this.load(stream, offset)
        .then((view) => void (this.has(stream) || this.keep(stream, view)))
        .finally(() => this.#warming.delete(stream))
    this.#warming.set(stream, warming)
    return warming
  }

  async advance(view: View, stream: number, offset: number, tail?: Tail): Promise<void> {
    if (tail && view.offset >= tail.from) {
      return fold(view, tail.events.slice(view.offset - tail.from, offset - tail.from))
    }
    for await (const page of readPages(this.store, stream, view.offset, offset, tail)) {
      fold(view, page)
    }
    // After retention there are fewer events than offsets, so counting them falls short.
    view.offset = offset
  }

  /** Gives a view the payloads that it has omitted. */
  async fill(view: View, stream: number, which: 'all' | 'handled', tail?: Tail): Promise<void> {
    for await (const [row, payload] of readPayloads(this.store, stream, view.omitted(which), tail))
      view.fill(String(row.key), payload)
  }

  keep(stream: number, view: View): void {
    this.#cache.set(stream, view)
  }

  /** A snapshot costs the view's size, so the log must have grown by that and `snapshotBytes`. */
  saveIfDue(stream: number, view: View, isVoid: () => boolean): void {
    const { unsaved, bytes } = view
    if (unsaved <= bytes + this.limits.snapshotBytes || this.#saving.has(stream)) return
    view.unsaved = 0
    this.#saving.add(stream)
    void this.save?.({ stream, snapshot: view.snapshot(), bytes, isVoid })
      // A snapshot is a cache, so losing one loses nothing.
      .catch(() => {})
      .finally(() => this.#saving.delete(stream))
  }

  forget(stream: number): void {
    this.#cache.delete(stream)
  }

  clear(): void {
    this.#cache.clear()
  }

  /** False if a part is gone. */
  async #addParts(view: View, stream: number, keys: readonly string[]): Promise<boolean> {
    for (const key of keys) {
      const part = await this.store.row('snapshots', stream, key)
      if (!part) return false
      view.restore(part)
      await standBack()
    }
    return true
  }

  #fillHandled(view: View, stream: number, tail?: Tail, claim?: Claim): Promise<void> | undefined {
    if (claim?.cause.type === 'message_received') view.fill(claim.wakeId, claim.cause.payload)
    return view.omitted('handled').length > 0 ? this.fill(view, stream, 'handled', tail) : undefined
  }
}

function fold(view: View, events: readonly StreamEvent[]): void {
  for (const event of events) view.fold(slim(event, view.queueRoom))
}

import type { View } from '../../../protocol/log/view.js'
import { oneAtATime } from '../../../support/one-at-a-time.js'
import type { StreamRecord } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'
import { streamGone } from './log.js'
import type { Views } from './views.js'

/** A smaller view is loaded for each query. */
const SHARED_BYTES = 1024 * 1024
/** How long a large one waits for the next. */
const KEPT_MS = 5000

interface Shared {
  inOrder: ReturnType<typeof oneAtATime>
  users: number
  kept?: { view: View; trimmedTo?: number }
  timer?: NodeJS.Timeout
}

/**
 * Views of only what is durable, for queries. The engine's cached views will not do, since they may be
 * ahead. The queries of one stream take turns with one view, so their replies share its rows.
 */
export class DurableViews {
  readonly #streams = new Map<number, Shared>()
  /** The stream whose view waits for another query. There is at most one. */
  #idle?: number

  constructor(
    private readonly store: Reader,
    private readonly views: Pick<Views, 'restore' | 'advance'>,
  ) {}

  /** The view does not change until `read` has resolved. */
  async use<Value>(
    stream: number,
    read: (record: StreamRecord, view: View) => Promise<Value>,
  ): Promise<Value> {
    const shared = this.#streams.get(stream) ?? { inOrder: oneAtATime(), users: 0 }
    this.#streams.set(stream, shared)
    shared.users++
    try {
      return await shared.inOrder(async () => {
        const { record, view } = await this.#catchUp(stream, shared.kept)
        const { trimmedTo } = record
        shared.kept = view.heapBytes >= SHARED_BYTES ? { view, trimmedTo } : undefined
        return read(record, view)
      })
    } catch (error) {
      shared.kept = undefined
      throw error
    } finally {
      shared.users--
      this.#rest(stream, shared)
    }
  }

  async #catchUp(stream: number, kept: Shared['kept']) {
    const isCurrent = kept && kept.trimmedTo === (await this.store.stream(stream))?.trimmedTo
    // The snapshot is read first, so that it is not ahead of the record.
    const view = isCurrent ? kept.view : await this.views.restore(stream)
    const record = await this.store.stream(stream)
    if (!record) throw streamGone()
    await this.views.advance(view, stream, record.head)
    return { record, view }
  }

  #rest(stream: number, shared: Shared): void {
    if (!shared.kept) return this.#drop(stream)
    if (this.#idle !== undefined && this.#idle !== stream) this.#drop(this.#idle)
    this.#idle = stream
    clearTimeout(shared.timer)
    shared.timer = setTimeout(() => this.#drop(stream), KEPT_MS).unref()
  }

  #drop(stream: number): void {
    const shared = this.#streams.get(stream)
    if (shared?.users !== 0) return
    clearTimeout(shared.timer)
    this.#streams.delete(stream)
  }
}

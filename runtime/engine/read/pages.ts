/** Pages of a stream's events. Readers that are at the same place share one. */
import { LRUCache } from 'lru-cache'
import type { Reader } from '../../store/store.js'
import { toPage, type Page, type Position } from './follower.js'
import { linesFrom, streamGone } from './log.js'
import type { Turns } from './turns.js'

/** A smaller page is read again, which costs no more than to keep it. */
const SHARED_BYTES = 32 * 1024
/** How many full pages are kept. */
const KEPT = 8

export class Pages {
  readonly #kept: LRUCache<string, Page>

  constructor(
    private readonly store: Reader,
    private readonly turns: Turns,
    private readonly pageBytes: number,
  ) {
    const maxSize = KEPT * pageBytes
    const sizeCalculation = ({ json }: Page) => Math.min(json.length, maxSize)
    this.#kept = new LRUCache({ maxSize, sizeCalculation, ttl: 10_000, ttlAutopurge: true })
  }

  /** The events after a position, until a page is full. With `end`, just those before that. */
  async read({ stream, offset }: Position, end?: number): Promise<Page> {
    const record = await this.store.stream(stream)
    if (!record) throw streamGone()
    const { head, workspace, trimmedTo } = record
    if (offset >= head) return toPage(stream, offset, '', offset, true)

    const key = `${stream} ${offset} ${trimmedTo}`
    const read = async () => {
      const kept = this.#kept.get(key)
      const fits = end === undefined ? !kept?.upToDate || kept.offset >= head : kept?.offset === end
      if (kept && fits) return kept

      const bytes = end === undefined ? this.pageBytes : Number.MAX_SAFE_INTEGER
      const chunks = await this.store.chunks(stream, offset, bytes, end)
      const lines = chunks.map((chunk) => linesFrom(chunk, offset)).join('\n')
      const to = chunks.at(-1)?.to ?? offset
      if (end !== undefined && to !== end) throw streamGone()
      const page = toPage(stream, offset, lines, to, to >= head)
      if (lines.length >= SHARED_BYTES && end === undefined) this.#kept.set(key, page)
      return page
    }
    return this.turns.run(workspace, read, ({ json }) => json.length)
  }
}

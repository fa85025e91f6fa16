/** Live lists: the rows that match a filter, and then what changes among them. */
import type { EntityInfo } from '../../../protocol/api/entities.js'
import { sizeOf } from '../../../support/json.js'
import type { Limits } from '../../../protocol/limits.js'
import type { RequestInfo } from '../../../protocol/api/requests.js'
import type { EntityRecord, ListFilter } from '../../store/records.js'
import type { Listed, Reader } from '../../store/store.js'
import type { Live } from './live.js'
import { publicRequest } from './public.js'

/**
 * How far a reader has come. A first pass reads the rows by their places, and later ones read what
 * has been revised since. So nothing is kept for a reader, and any node can serve the next page.
 */
export interface ListPosition {
  /** The revision at which it began, or was last up to date. */
  since: number
  /** The last row that it has seen, unless it is up to date. In the first pass the revision is 0. */
  after?: { revision: number; place: number }
}

export interface ListChange {
  operation: 'insert' | 'update' | 'delete'
  key: string
  row?: EntityInfo | RequestInfo
}

export interface ListPage {
  changes: ListChange[]
  position: ListPosition
}

const END = Number.MAX_SAFE_INTEGER

export class Lists {
  constructor(
    private readonly store: Reader,
    private readonly live: Live,
    private readonly describe: (entity: EntityRecord) => Promise<EntityInfo>,
    private readonly limits: Limits,
  ) {}

  /** Where a new reader starts, and a name for the data that no other store has. */
  async start(): Promise<{ identity: string; position: ListPosition }> {
    const { identity, latest } = await this.store.revisions()
    return { identity, position: { since: latest, after: { revision: 0, place: 0 } } }
  }

  /**
   * The next page, or nothing if the position is too old to go on from. With a signal, a reader
   * that is up to date waits for a change until the signal fires.
   */
  async read(
    filter: ListFilter,
    position: ListPosition,
    signal?: AbortSignal,
  ): Promise<ListPage | undefined> {
    for (;;) {
      const news = signal && this.live.nextRevision(filter.workspace, signal)
      try {
        const page = await this.#page(filter, position)
        if (!news || signal.aborted || !page || page.changes.length > 0) return page
        // The end of a first pass says nothing of what has been written during it.
        const isUpToDate = !position.after && !page.position.after
        position = page.position
        if (isUpToDate) await news.next
      } finally {
        news?.stop()
      }
    }
  }

  async #page(filter: ListFilter, position: ListPosition): Promise<ListPage | undefined> {
    const { since, after = { revision: since, place: END } } = position
    const { store, limits } = this
    const limit = limits.pageSize
    const isFirstPass = position.after?.revision === 0
    const until = isFirstPass ? since : Math.max(since, (await store.revisions()).latest)

    // Later passes also need the rows that have ceased to match.
    const found = await (isFirstPass
      ? store.listed(filter, after.place, limit)
      : store.revised({ ...filter, status: undefined, tags: undefined }, { after, until, limit }))
    if (since < (await store.revisions()).earliest) return undefined

    const changes: ListChange[] = []
    let [room, count] = [limits.observerBytes, 0]
    for (const { key, value, place, revision, born, regrouped } of found) {
      if (value && matches(value, filter)) {
        const row = 'path' in value ? await this.describe(value) : publicRequest(value)
        changes.push({ operation: born > after.revision ? 'insert' : 'update', key, row })
        room -= sizeOf(row)
      } else if (regrouped > since) {
        changes.push({ operation: 'delete', key })
      }
      if (++count < limit && room > 0) continue
      return {
        changes,
        position: { since, after: { revision: isFirstPass ? 0 : revision, place } },
      }
    }
    const departed = await this.#departed(filter, since, until)
    return { changes: [...changes, ...departed], position: { since: until } }
  }

  /**
   * Rows that ceased to match in a stretch, and have been written again since. They are no longer
   * found in it, and by the next one their leaving is old news.
   */
  async #departed(filter: ListFilter, since: number, until: number): Promise<ListChange[]> {
    const { status, tags = {}, ...lasting } = filter
    if (until === since || (status === undefined && Object.keys(tags).length === 0)) return []

    const changes: ListChange[] = []
    const limit = this.limits.pageSize
    for (let after = { revision: until, place: END }; ;) {
      const found = await this.store.revised(lasting, { after, until: END, limit })
      for (const { key, value, regrouped } of found) {
        const hasLeft = value && !matches(value, filter) && regrouped > since && regrouped <= until
        if (hasLeft) changes.push({ operation: 'delete', key })
      }
      const last = found[limit - 1]
      if (!last) return changes
      after = last
    }
  }
}

function matches(value: Listed, { status, tags = {} }: ListFilter): boolean {
  if (status !== undefined && value.status !== status) return false
  return Object.entries(tags).every(([key, tag]) => 'tags' in value && value.tags[key] === tag)
}

/** Live lists: the rows that match a filter, and then what changes among them. */
import type { EntityInfo } from '../../../protocol/api/entities.js'
import { sizeOf } from '../../../support/json.js'
import type { Limits } from '../../../protocol/limits.js'
import type { RequestInfo } from '../../../protocol/api/requests.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { Listed, Reader, ListFilter } from '../../store/store.js'
import { inBatches } from './batches.js'
import type { Live } from './live.js'
import { shownRequest, type EndUser } from './public/end-user.js'

/**
 * A reader's cursor. The first pass reads all rows in the order of their creation, and later ones
 * what has been written since. The server keeps no state for it, so any node can serve a page.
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
    private readonly describe: (entity: EntityRecord, endUser?: EndUser) => Promise<EntityInfo>,
    private readonly limits: Limits,
  ) {}

  /** A new reader's position, and the identity of the store, in which alone it is valid. */
  async start(): Promise<{ identity: string; position: ListPosition }> {
    const { identity, latest } = await this.store.revisions()
    return { identity, position: { since: latest, after: { revision: 0, place: 0 } } }
  }

  /**
   * The next page, or nothing if the position is too old to go on from. With a signal, a reader
   * that is up to date waits for a change until the signal fires. An end user's filter is narrowed.
   */
  async read(
    filter: ListFilter,
    position: ListPosition,
    signal?: AbortSignal,
    endUser?: EndUser,
  ): Promise<ListPage | undefined> {
    for (;;) {
      const listening = signal && this.live.nextRevision(filter.workspace, signal)
      try {
        const page = await this.#page(endUser?.narrow(filter) ?? filter, position, endUser)
        if (!listening || signal.aborted || !page || page.changes.length > 0) return page
        // After the first pass the reader is not up to date: rows may have been written during it.
        const isUpToDate = !position.after && !page.position.after
        position = page.position
        if (isUpToDate) await listening.next
      } finally {
        listening?.stop()
      }
    }
  }

  async #page(
    filter: ListFilter,
    position: ListPosition,
    endUser?: EndUser,
  ): Promise<ListPage | undefined> {
    const { since, after = { revision: since, place: END } } = position
    const { store, limits } = this
    const limit = limits.pageSize
    const isFirstPass = position.after?.revision === 0
    const until = isFirstPass ? since : Math.max(since, (await store.revisions()).latest)

    // Later passes also need the rows that have ceased to match.
    const unfiltered = { ...filter, status: undefined, tags: undefined }
    const found = inBatches(filter.table, limit, (last = after, count) =>
      isFirstPass
        ? store.listed(filter, last.place, count)
        : store.revised(unfiltered, { after: last, until, limit: count }),
    )

    const changes: ListChange[] = []
    let [room, count] = [limits.observerBytes, 0]
    let next: ListPosition['after']
    for await (const { key, value, place, revision, born, regrouped } of found) {
      const isHidden = value && !('path' in value) && endUser && !endUser.request(value)
      if (value && !isHidden && matches(value, filter)) {
        const row = await this.#rowOf(value, endUser)
        changes.push({ operation: born > after.revision ? 'insert' : 'update', key, row })
        room -= sizeOf(row)
      } else if (!isHidden && regrouped > since) {
        changes.push({ operation: 'delete', key })
      }
      if (++count < limit && room > 0) continue
      next = { revision: isFirstPass ? 0 : revision, place }
      break
    }
    if (since < (await store.revisions()).earliest) return undefined
    if (next) return { changes, position: { since, after: next } }

    const departed = await this.#departed(filter, since, until)
    return { changes: [...changes, ...departed], position: { since: until } }
  }

  async #rowOf(value: Listed, endUser?: EndUser): Promise<ListChange['row']> {
    return 'path' in value ? this.describe(value, endUser) : shownRequest(value, endUser)
  }

  /**
   * Deletes for the rows that ceased to match between two revisions, and were written again later.
   * This range no longer finds them, and the next would assume that the reader has had the delete.
   */
  async #departed(filter: ListFilter, since: number, until: number): Promise<ListChange[]> {
    const { status, tags = {}, ...fixed } = filter
    if (until === since || (status === undefined && Object.keys(tags).length === 0)) return []

    const changes: ListChange[] = []
    const start = { revision: until, place: END }
    const found = inBatches(filter.table, Infinity, (after = start, count) =>
      this.store.revised(fixed, { after, until: END, limit: count }),
    )
    for await (const { key, value, regrouped } of found) {
      const hasLeft = value && !matches(value, filter) && regrouped > since && regrouped <= until
      if (hasLeft) changes.push({ operation: 'delete', key })
    }
    return changes
  }
}

function matches(value: Listed, { status, tags = {} }: ListFilter): boolean {
  if (status !== undefined && value.status !== status) return false
  return Object.entries(tags).every(([key, tag]) => 'tags' in value && value.tags[key] === tag)
}

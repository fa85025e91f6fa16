/** Finding the entities of a page of `GET /v1/entities`. */
import type { EntityInfo } from '../../../protocol/api/entities.js'
import { standBack } from '../../../support/event-loop.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { EntityFilter, Reader } from '../../store/store.js'

/** No index finds a part of a text. So a search reads in turns, and its page ends after this many. */
const MOST_READ = 20_000
const AT_ONCE = 1000

export interface Search {
  text: string
  /** The types, in each of which `text` may be an id. */
  types: string[]
  /** The tags that the caller may see. Its matches would give any other away. */
  tagsOf: (record: EntityRecord) => EntityInfo['tags']
}

export interface Found {
  /** Those that the text names outright. Only the first page has them. */
  named: EntityRecord[]
  /** Up to the filter's limit, in its order. */
  records: EntityRecord[]
  /** The last entity that was read, if the search has ended early. */
  reached?: EntityRecord
}

export async function searchEntities(
  store: Reader,
  filter: EntityFilter,
  { text, types, tagsOf }: Search,
): Promise<Found> {
  const paths = [`/${text.replace(/^\//, '')}`, ...types.map((type) => `/${type}/${text}`)]
  const named = filter.after ? [] : await store.entities({ ...filter, paths })
  const words = text.toLowerCase().split(/\s+/)
  function matches(record: EntityRecord): boolean {
    const tags = Object.entries(tagsOf(record)).map((tag) => tag.join('='))
    const all = [record.path, record.status, ...tags].join(' ').toLowerCase()
    return words.every((word) => all.includes(word)) && !paths.includes(record.path)
  }

  const records: EntityRecord[] = []
  let reached: EntityRecord | undefined
  for (let read = 0; read < MOST_READ && records.length < filter.limit; read += AT_ONCE) {
    if (reached) await standBack()
    const after = reached ?? filter.after
    const batch = await store.entities({ ...filter, after, limit: AT_ONCE })
    records.push(...batch.filter(matches))
    reached = batch.length === AT_ONCE ? batch.at(-1) : undefined
    if (!reached) break
  }
  return { named, records, reached }
}

/** Which entities the tree shows. It reads a page of each branch that is open, and no more. */
import type { AgentsClient, EntityInfo, EntityQuery } from 'wakelog/client'
import { entityPages } from '../parts/entities-table.js'
import { hasCode } from '../parts/errors.js'
import { readPages } from '../parts/paging.js'

const PAGE_SIZE = 50

/** The name of the top branch, which holds the roots or what a search has found. */
const TOP = ''

export interface TreeRow {
  /** With none, the row leads to more of its branch. */
  entity?: EntityInfo
  /** The URL of the row that it is under, or `TOP`. */
  branch: string
  depth: number
  /** It is undefined for a row with nothing under it. */
  isOpen?: boolean
}

export interface Choices {
  search: string
  selected?: string
  /** The branches that somebody has opened or closed, and how many pages of each are shown. */
  toggled: Record<string, boolean>
  pages: Record<string, number>
}

type Get = (url: string) => Promise<EntityInfo>

export function readTree(client: AgentsClient, choices: Choices): Promise<TreeRow[]> {
  return choices.search ? readMatches(client, choices) : readBranches(client, choices)
}

/** The newest come first, so that rows keep their places while entities work. */
function readPagesOf(client: AgentsClient, query: EntityQuery, pages = 1) {
  const read = entityPages(client, { ...query, order: 'creation' })
  return readPages(read, { pages, pageSize: PAGE_SIZE })
}

async function readBranches(client: AgentsClient, choices: Choices): Promise<TreeRow[]> {
  const { selected, toggled, pages } = choices
  const lineage = await lineageOf((url) => client.get(url), selected)

  async function read(branch: string, depth: number, query: EntityQuery): Promise<TreeRow[]> {
    const { rows, hasMore } = await readPagesOf(client, query, pages[branch])
    // The way to the selected entity is shown, on whichever page it is.
    const step = (lineage[depth - 1]?.url ?? TOP) === branch ? lineage[depth] : undefined
    if (step && !rows.some(({ url }) => url === step.url)) rows.unshift(step)

    const parts = rows.map(async (entity): Promise<TreeRow[]> => {
      const { url, hasChildren } = entity
      if (!hasChildren) return [{ entity, branch, depth }]
      const isOpen = toggled[url] ?? lineage[depth]?.url === url
      const below = isOpen ? await read(url, depth + 1, { parent: url }) : []
      return [{ entity, branch, depth, isOpen }, ...below]
    })
    return [...(await Promise.all(parts)).flat(), ...(hasMore ? [{ branch, depth }] : [])]
  }
  return read(TOP, 0, { roots: true })
}

/** Each match is shown under its ancestors. */
async function readMatches(client: AgentsClient, { search, pages }: Choices): Promise<TreeRow[]> {
  const { rows, hasMore } = await readPagesOf(client, { search }, pages[TOP])
  const known = new Map(rows.map((entity) => [entity.url, Promise.resolve(entity)]))
  function get(url: string): Promise<EntityInfo> {
    const entity = known.get(url) ?? client.get(url)
    known.set(url, entity)
    return entity
  }

  function nest(lineages: EntityInfo[][], branch: string, depth: number): TreeRow[] {
    return [...Map.groupBy(lineages, (lineage) => lineage[depth]?.url).values()].flatMap((own) => {
      const entity = own[0]?.[depth]
      return entity ? [{ entity, branch, depth }, ...nest(own, entity.url, depth + 1)] : []
    })
  }
  const lineages = await Promise.all(rows.map(({ url }) => lineageOf(get, url)))
  return [...nest(lineages, TOP, 0), ...(hasMore ? [{ branch: TOP, depth: 0 }] : [])]
}

/** The entity that a search leaves no doubt about: the one that it names, or else its only match. */
export async function soleMatch(client: AgentsClient, search: string): Promise<string | undefined> {
  const { rows, hasMore } = await readPages(entityPages(client, { search }), {
    pages: 1,
    pageSize: 2,
  })
  const urls = rows.map(({ url }) => url)
  const named = urls.filter((url) => [url, url.slice(1), url.split('/')[2]].includes(search))
  if (named.length === 1) return named[0]
  return urls.length === 1 && !hasMore ? urls[0] : undefined
}

/** An entity and its ancestors, from the furthest that is within reach. */
async function lineageOf(get: Get, url?: string | null): Promise<EntityInfo[]> {
  const lineage: EntityInfo[] = []
  try {
    // A parent that has been erased leaves its URL to any other entity, even a descendant.
    while (url && !lineage.some((each) => each.url === url)) {
      lineage.unshift(await get(url))
      url = lineage[0]?.parent
    }
  } catch (error) {
    if (!hasCode(error, 'ENTITY_NOT_FOUND', 'FORBIDDEN', 'INVALID_URL')) throw error
  }
  return lineage
}

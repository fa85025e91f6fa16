/** Which entities the tree shows, and in which order. */
import type { EntityInfo } from 'wakelog/client'

export interface TreeRow {
  entity: EntityInfo
  depth: number
  children: number
  isOpen: boolean
  /** The search has found it, and not only a descendant of it. */
  isMatch: boolean
}

interface Choices {
  search: string
  selected?: string
  /** The branches that somebody has opened or closed. */
  toggled: ReadonlyMap<string, boolean>
}

/** Roots come newest first, so that rows keep their places while entities work. */
export function treeRows(
  entities: EntityInfo[],
  { search, selected, toggled }: Choices,
): TreeRow[] {
  const byUrl = new Map(entities.map((entity) => [entity.url, entity]))
  function withAncestors(urls: string[]): Set<string> {
    const found = new Set(urls)
    for (const url of found) found.add(byUrl.get(url)?.parent ?? url)
    return found
  }

  const words = search.toLowerCase().split(/\s+/).filter(Boolean)
  const shown = withAncestors(entities.filter((each) => matches(each, words)).map(({ url }) => url))
  const lineage = withAncestors(selected === undefined ? [] : [selected])
  const byParent = Map.groupBy(
    entities.filter(({ url }) => shown.has(url)).sort(byAge),
    ({ parent }) => (parent !== null && byUrl.has(parent) ? parent : null),
  )

  function branch(entity: EntityInfo, depth: number): TreeRow[] {
    const children = byParent.get(entity.url) ?? []
    const isOpen = words.length > 0 || (toggled.get(entity.url) ?? lineage.has(entity.url))
    const isMatch = matches(entity, words)
    const below = isOpen ? children.flatMap((child) => branch(child, depth + 1)) : []
    return [{ entity, depth, children: children.length, isOpen, isMatch }, ...below]
  }
  return (byParent.get(null) ?? []).toReversed().flatMap((root) => branch(root, 0))
}

/** Each word must be in the URL, the status or a tag, written as `key=value`. */
function matches({ url, status, tags }: EntityInfo, words: string[]): boolean {
  if (words.length === 0) return true
  const text = [url, status, ...Object.entries(tags).map((tag) => tag.join('='))].join(' ')
  return words.every((word) => text.toLowerCase().includes(word))
}

function byAge(a: EntityInfo, b: EntityInfo): number {
  return a.createdAt + a.url < b.createdAt + b.url ? -1 : 1
}

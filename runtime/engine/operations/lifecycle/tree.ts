/** Walking a tree of entities: upwards in whole, and downwards a page at a time. */
import { standBack } from '../../../../support/event-loop.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Reader } from '../../../store/store.js'
import type { Draft } from '../../write/draft.js'

/** The parent first, and the root last. There are at most `limits.spawnDepth`. */
export async function ancestorsOf(draft: Draft, entity: EntityRecord): Promise<EntityRecord[]> {
  const ancestors: EntityRecord[] = []
  const { workspace } = entity
  for (let path = entity.parent; path !== undefined;) {
    const parent = await draft.entityAt({ workspace, path })
    if (parent) ancestors.push(parent)
    path = parent?.parent
  }
  return ancestors
}

/** Up to `limit` entities that were spawned below a URL, in the order of their ids. */
async function listSpawned(
  store: Reader,
  { workspace, path }: EntityRecord,
  after: number,
  limit: number,
): Promise<EntityRecord[]> {
  const rows = await store.listed({ table: 'entities', workspace, parent: path }, after, limit)
  return rows.map(({ value }) => value as EntityRecord)
}

/** The ids of the next children. Some may have been orphaned or erased. */
export async function childrenAfter(
  draft: Draft,
  parent: EntityRecord,
  after: number,
  limit: number,
): Promise<{ ids: number[]; isLast: boolean }> {
  const stored = (await listSpawned(draft.stored, parent, after, limit)).map(({ id }) => id)
  const end = stored[limit - 1] ?? Infinity
  const added = draft.newChildren(parent).filter((id) => id > after && id < end)
  return { ids: [...stored, ...added].sort((a, b) => a - b), isLast: end === Infinity }
}

/** Reads the descendants, parents first, outside the writer. */
export async function* descendantsOf(
  store: Reader,
  entity: EntityRecord,
  pageSize: number,
): AsyncGenerator<EntityRecord> {
  for (let after = entity.hasChildren ? 0 : undefined; after !== undefined;) {
    const page = await listSpawned(store, entity, after, pageSize)
    await standBack()
    for (const child of page) {
      if (child.parent !== entity.path) continue
      yield child
      yield* descendantsOf(store, child, pageSize)
    }
    after = page[pageSize - 1]?.id
  }
}

/** For a child that outlives its erased parent. A new entity at the parent's URL is nothing to it. */
export function orphan(draft: Draft, child: EntityRecord): void {
  child.formerParent = child.parent
  child.parent = undefined
  draft.save(child)
}

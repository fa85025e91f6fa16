/**
 * Erasing all that a subject owns. It is a chore with no cursor: each pass erases what it finds, so
 * one that is cut off is simply made again. The subject's record fences it, and goes last.
 */
import type { SubjectRef } from '../../../../protocol/api/identity.js'
import type { Limits } from '../../../../protocol/limits.js'
import type { StreamRecord } from '../../../store/records/streams.js'
import type { Reader, Store } from '../../../store/store.js'
import type { Draft } from '../../write/draft.js'
import type { Operation } from '../../write/writer.js'
import type { OperationDeps } from '../deps.js'
import { killTree } from '../lifecycle/sweep.js'
import { ensureSubject } from './records.js'

export const ERASURE_LEASE_MS = 2000

const KEY = 'erasure'
const READ_AT_ONCE = 256

export interface ErasureDeps {
  store: Store
  commit: <Value>(slice: Operation<Value>) => Promise<Value>
  /** Resolves once an entity's sweep is over. */
  sweep: (stream: number) => Promise<unknown>
  signal: AbortSignal
}

/** Gives the id of the subject's record, which is there until the erasure is complete. */
export async function beginErasure(draft: Draft, ref: SubjectRef): Promise<number> {
  const record = await ensureSubject(draft, ref)
  if (record.erasing) return record.id
  record.erasing = true
  draft.save(record)
  draft.put('triggers', record, KEY, { kind: 'erasure', dueAt: draft.now + ERASURE_LEASE_MS })
  return record.id
}

/** One pass. If an entity still has clean-ups to run, the trigger brings another. */
export async function erase(
  stream: number,
  deps: ErasureDeps,
  { hooks, limits }: OperationDeps,
): Promise<void> {
  const { store, commit, signal } = deps
  const record = await store.stream(stream)
  if (record?.kind === 'subject') {
    const ref = { workspace: record.workspace, subject: record.name }
    // A clean-up may still write to its owner's shared state, so that goes after the entities.
    await removeOwned(ref, (each) => each.kind === 'entity' && !each.purging, deps, limits)
    for await (const page of ownedBy(store, ref))
      if (page.some(({ kind }) => kind === 'entity')) return
    await removeOwned(ref, () => true, deps, limits)
    for (const each of hooks) await each.erase?.(ref)
    await store.forgetRemovals?.(ref)
    await commit((draft) => remove(draft, stream, limits))
  }
  // If this is cut off, the store goes on with it in the background.
  await store.scrub?.({ signal })
}

/** The streams of a subject, oldest first. */
export async function* ownedBy(store: Reader, ref: SubjectRef): AsyncGenerator<StreamRecord[]> {
  for (let after: number | undefined = 0; after !== undefined;) {
    const page: StreamRecord[] = await store.owned(ref, after, READ_AT_ONCE)
    yield page
    after = page[READ_AT_ONCE - 1]?.id
  }
}

async function removeOwned(
  ref: SubjectRef,
  isWanted: (record: StreamRecord) => boolean,
  { store, commit, sweep }: ErasureDeps,
  limits: Limits,
): Promise<void> {
  for await (const page of ownedBy(store, ref)) {
    for (let ids = page.filter(isWanted).map(({ id }) => id); ids.length > 0;) {
      const { count, unfinished } = await commit((draft) => removeSome(draft, ids, limits))
      if (unfinished !== undefined) await sweep(unfinished)
      ids = ids.slice(count)
    }
  }
}

/** Goes through the streams for as long as one slice lasts, or until a tree is too large for it. */
async function removeSome(draft: Draft, ids: number[], limits: Limits) {
  draft.swept = 0
  let count = 0
  for (const id of ids) {
    count++
    if (!(await remove(draft, id, limits))) return { count, unfinished: id }
    if (++draft.swept >= limits.slice) break
  }
  return { count }
}

/** Says whether that is all, or a sweep has yet to finish it. */
async function remove(draft: Draft, id: number, limits: Limits): Promise<boolean> {
  const record = await draft.stream(id)
  if (record?.kind === 'entity')
    return (await killTree(draft, record, { purge: true }, { limits })).isDone
  if (record) draft.erase(record)
  return true
}

/** Dropping old timeline events, and entities that stopped long ago. */
import type { Limits } from '../../../../protocol/limits.js'
import { rulesOf } from '../../../../protocol/log/collections.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import { timelineTypes } from '../../../../protocol/log/timeline.js'
import { CONDENSED, type EntityRecord } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import { orphan, treeOf } from './lifecycle.js'
import { readPages } from '../../read/log.js'
import type { OperationDeps } from '../deps.js'
import { deleteSnapshot } from '../snapshots.js'
import { expireKeptResults, expireReports, leaveResult } from '../triggers/results.js'

const KEY = 'retention'

/** Sets the retention trigger for the time at which all of the stream's present events expire. */
export function armRetention(
  draft: Draft,
  entity: EntityRecord,
  { handlers }: OperationDeps,
): void {
  const retainMs = entity.retaining ? undefined : handlers.retainMs(entity)
  if (retainMs === undefined) return
  entity.retaining = true
  draft.save(entity)
  const dueAt = draft.now + Math.max(retainMs, 1)
  draft.put('triggers', entity, KEY, { kind: 'retention', offset: entity.head, dueAt })
}

export async function fireRetention(
  draft: Draft,
  entity: EntityRecord,
  offset: number,
  deps: OperationDeps,
): Promise<void> {
  draft.delete('triggers', entity, KEY)
  entity.retaining = undefined
  draft.save(entity)
  if (deps.handlers.retainMs(entity) === undefined) return

  if (entity.stopped) return expireStopped(draft, entity, deps)

  // A wake in progress needs the events from its start, to replay and to end. So does a retried
  // wake, even if it is not the first in the mailbox.
  const [chunk] = await draft.stored.chunks(entity.id, offset - 1, 1)
  let needed = Infinity
  for (const { value } of await draft.list('mailbox', entity))
    needed = Math.min(needed, value.start ?? Infinity, value.begunAt ?? Infinity)
  if (chunk && chunk.to <= needed) await condense(draft, entity, chunk.to, deps.limits)
  if (entity.head > (entity.trimmedTo ?? 0)) armRetention(draft, entity, deps)
}

/** Erases one stopped entity. Its descendants each go by their own type's retention, or stay. */
async function expireStopped(draft: Draft, entity: EntityRecord, deps: OperationDeps) {
  // A kill of it must still reach those that live, so it stays until they have all stopped.
  const tree = await treeOf(draft, entity)
  if (!tree.every(({ stopped }) => stopped)) return armRetention(draft, entity, deps)

  for (const each of tree) {
    if (each.parent === entity.path) orphan(draft, each)
    // Its type may have had no retention when it stopped.
    if (each !== entity) armRetention(draft, each, deps)
  }
  await leaveResult(draft, entity)
  draft.erase(entity)
}

/** Replaces the events before an offset with one insert for each row that must stay. */
async function condense(
  draft: Draft,
  entity: EntityRecord,
  to: number,
  limits: Limits,
): Promise<void> {
  const rows = new Map<string, StreamEvent>()
  for await (const page of readPages(draft.stored, entity.id, 0, to)) {
    for (const event of page) {
      const { type, key, value } = event
      const { retained } = rulesOf(type)
      // A row that is kept while it is queued is filed under the outcome that will drop it.
      const slotType = retained === 'queued' ? timelineTypes.outcomes : type
      const slot = JSON.stringify([slotType, retained === 'last' ? '' : key])
      if (!value || retained === 'none') rows.delete(slot)
      else rows.set(slot, { ...event, headers: { ...event.headers, operation: 'insert' } })
    }
  }

  const lines = [...rows.values()].map((event) => JSON.stringify(event)).join('\n')
  draft.condense(entity, { from: CONDENSED, to, lines })
  await deleteSnapshot(draft, entity)
  entity.trimmedTo = to

  for (const { key, value } of await draft.list('outcomes', entity)) {
    if (value.ended && value.ended.offset <= to) draft.delete('outcomes', entity, key)
  }
  await expireReports(draft, entity, to, limits)
  await expireKeptResults(draft, entity, to)
  for (const { key, value } of await draft.list('requests', entity)) {
    if (value.status !== 'open' && Number(key.split('-').at(-1)) < to)
      draft.delete('requests', entity, key)
  }
}

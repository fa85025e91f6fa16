/** When a stream's old events, or an entity that stopped long ago, are to go. trim.ts drops them. */
import type { EntityRecord, SharedRecord, StreamRecord } from '../../../store/records/streams.js'
import type { Draft } from '../../write/draft.js'
import type { OperationDeps } from '../deps.js'
import { leaveResult } from '../triggers/results.js'

export const RETENTION_KEY = 'retention'
/** A trim may queue behind very many others, and is in no hurry. */
export const TRIM_LEASE_MS = 600_000

export function retainMsOf(record: StreamRecord, { handlers }: OperationDeps): number | undefined {
  if (record.kind === 'entity') return handlers.retainMs(record)
  return record.kind === 'shared' ? record.retainMs : undefined
}

/** Sets the retention trigger for the time at which all of the stream's present events expire. */
export function armRetention(draft: Draft, record: StreamRecord, deps: OperationDeps): void {
  const retainMs = record.retaining ? undefined : retainMsOf(record, deps)
  if (retainMs === undefined) return
  record.retaining = true
  draft.save(record)
  const dueAt = draft.now + Math.max(retainMs, 1)
  draft.put('triggers', record, RETENTION_KEY, { kind: 'retention', offset: record.head, dueAt })
}

export function disarmRetention(draft: Draft, record: StreamRecord): void {
  if (!record.retaining) return
  draft.delete('triggers', record, RETENTION_KEY)
  record.retaining = undefined
  draft.save(record)
}

/** Sets how long shared state keeps its history. With no time, it stays as it is. */
export function retainShared(
  draft: Draft,
  record: SharedRecord,
  retainMs: number | undefined,
  deps: OperationDeps,
): void {
  if (retainMs === undefined || retainMs === record.retainMs) return
  record.retainMs = retainMs
  disarmRetention(draft, record)
  armRetention(draft, record, deps)
}

export async function fireRetention(
  draft: Draft,
  record: StreamRecord,
  offset: number,
  deps: OperationDeps,
): Promise<void> {
  if (retainMsOf(record, deps) === undefined) return disarmRetention(draft, record)
  // Most entities that expire are short tasks, which take one small operation.
  const isSmall = record.head <= deps.limits.slice
  if (record.kind === 'entity' && record.stopped && !record.hasChildren && isSmall)
    return expireEntity(draft, record)
  const dueAt = draft.now + TRIM_LEASE_MS
  draft.put('triggers', record, RETENTION_KEY, { kind: 'trim', offset, dueAt })
}

/** Erases a stopped entity that has no children left. */
export async function expireEntity(draft: Draft, entity: EntityRecord): Promise<void> {
  await leaveResult(draft, entity)
  draft.erase(entity)
}

/** Durable waits. One is a trigger, keyed by its journal key, that holds its result once it has one. */
import type { Claim, Result, Wait } from '../../protocol/work.js'
import type { EntityRecord } from '../store/records.js'
import type { Draft } from './draft.js'
import { firstWake, saveEntity, setOutcome } from './mailbox.js'

export const BACKOFF_KEY = 'backoff'

export function beginWait(draft: Draft, entity: EntityRecord, key: string, wait: Wait): void {
  draft.put('triggers', entity, key, { kind: 'wait', wait, dueAt: draft.now + wait.milliseconds })
}

/** Gives a wait its result, unless it has one or is gone. */
export async function settleWait(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  result: Result,
): Promise<void> {
  const trigger = await draft.get('triggers', entity, key)
  if (trigger?.kind !== 'wait' || trigger.result) return

  const order = ++entity.settled
  draft.put('triggers', entity, key, { kind: 'wait', wait: trigger.wait, result, order })
  draft.notices.push({ kind: 'settled', stream: entity.id, key, result, count: order })
  draft.save(entity)
  if (!(await firstWake(draft, entity))?.backingOff) await setParked(draft, entity, false)
}

export async function endBackoff(draft: Draft, entity: EntityRecord): Promise<void> {
  draft.delete('triggers', entity, BACKOFF_KEY)
  const wake = await firstWake(draft, entity)
  if (!wake) return
  draft.put('mailbox', entity, entity.first, { ...wake, backingOff: undefined })
  await setParked(draft, entity, false)
}

/** Moves the first wake between `running` and `waiting`. */
export async function setParked(
  draft: Draft,
  entity: EntityRecord,
  parked: boolean,
): Promise<void> {
  if (parked === (entity.parked ?? false)) return
  const wake = await firstWake(draft, entity)
  if (!wake) return

  entity.parked = parked || undefined
  const status = parked ? 'waiting' : 'running'
  setOutcome(draft, entity, { id: wake.id, status, number: entity.first }, 'update')
  saveEntity(draft, entity)
}

export async function openWaits(draft: Draft, entity: EntityRecord): Promise<Claim['waits']> {
  const triggers = await draft.list('triggers', entity)
  return triggers
    .flatMap(({ key, value }) => (value.kind === 'wait' ? [{ key, ...value }] : []))
    .sort((a, b) => (a.order ?? 0) - (b.order ?? 0))
    .map(({ key, result }) => ({ key, result }))
}

export async function clearWaits(draft: Draft, entity: EntityRecord): Promise<void> {
  for (const { key, value } of await draft.list('triggers', entity)) {
    if (value.kind === 'wait' || value.kind === 'backoff') draft.delete('triggers', entity, key)
  }
}

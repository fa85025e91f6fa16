/** The ways in which an entity stops holding a permit, or waiting for one. */
import { PERMIT_LEASE_MS, type Overload } from '../../../../protocol/work/permits.js'
import type { Permit } from '../../../store/records/limits.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import { listWaits } from '../../read/claims.js'
import type { Draft } from '../../write/draft.js'
import { Limiter } from './limiter.js'

/** A lease that is checked later than this has run out while no renewal could be stored. */
const LATE_MS = 5000

/** Takes a permit out of its limit's accounts. The caller replaces or deletes its trigger. */
export async function giveBack(
  draft: Draft,
  entity: EntityRecord,
  permit: Permit,
  answer?: { overloaded?: Overload },
): Promise<void> {
  if (permit.state === 'lapsed' && !answer?.overloaded) return
  const limiter = await Limiter.open(draft, entity.workspace, permit)
  await limiter.giveBack(entity.workspace, permit)
  if (permit.ticket) countQueued(draft, entity, -1)
  if (answer) limiter.noteAnswer(answer.overloaded)
  await limiter.save()
}

/** Handles a permit whose time is up: an offer that was not used, or a lease that was not renewed. */
export async function expirePermit(draft: Draft, entity: EntityRecord, key: string): Promise<void> {
  const trigger = await draft.get('triggers', entity, key)
  if (trigger?.kind !== 'wait' || !trigger.permit) return
  const { permit, dueAt = draft.now } = trigger
  if (permit.state === 'held' && draft.now - dueAt > LATE_MS)
    return draft.put('triggers', entity, key, { ...trigger, dueAt: leaseEnd(draft) })

  await giveBack(draft, entity, permit)
  const missed = (permit.missed ?? 0) + (permit.state === 'offered' ? 1 : 0)
  const lapsed = { ...permit, state: 'lapsed', missed } as const
  draft.put('triggers', entity, key, { ...trigger, dueAt: undefined, permit: lapsed })
}

/** For a wake that is to be run again later, when its handler will ask for them anew. */
export async function lapsePermits(draft: Draft, entity: EntityRecord): Promise<void> {
  for (const { key, permit, ...trigger } of await listWaits(draft, entity)) {
    if (!permit) continue
    await giveBack(draft, entity, permit)
    const lapsed = { ...permit, state: 'lapsed', ticket: undefined } as const
    draft.put('triggers', entity, key, { ...trigger, dueAt: undefined, permit: lapsed })
  }
}

export function countQueued(draft: Draft, entity: EntityRecord, change: 1 | -1): void {
  entity.queuedPermits = (entity.queuedPermits ?? 0) + change || undefined
  draft.save(entity)
}

export function leaseEnd({ now }: Draft): number {
  return Math.ceil(now + PERMIT_LEASE_MS)
}

/** Handing a wake to a handler. */
import type { Claim, Reclaim } from '../../../../protocol/work/claims.js'
import { publicWakeId, type EntityRecord, type StoredWake } from '../../../store/records.js'
import { buildClaim, listWaits } from '../../read/claims.js'
import type { Draft } from '../../write/draft.js'
import type { Tail } from '../../../../protocol/log/events.js'
import { dropLease, takeLease, type Leases, type FencingToken } from './leases.js'
import { headWake } from './mailbox.js'
import { setParked } from '../triggers/waits.js'
import { addCheckpoint, catchUp } from './wakes.js'

export interface Claimed {
  claim: Claim
  token: FencingToken
  tail: Tail
  /** The entity's commits and settled waits so far. */
  commits: number
  settled: number
}

/**
 * Claims the first wake of an entity that has work to do. On a single node this usually writes
 * nothing. In a cluster it takes the lease, or gives `full` if `limit` entities of the type run.
 */
export async function claimWake(
  draft: Draft,
  stream: number,
  leases: Leases | undefined,
  limit: number,
): Promise<Claimed | 'full' | undefined> {
  const entity = await draft.entity(stream)
  const isSwept = entity?.sweep !== undefined || entity?.awaitsSweep
  const found = entity?.status === 'running' && !isSwept ? await headWake(draft, entity) : undefined
  if (entity && !found) dropLease(draft, entity, leases?.node)
  if (!entity || !found) return undefined

  const lease = leases ? await takeLease(draft, entity, leases, limit) : 'taken'
  if (lease !== 'taken') return lease === 'full' ? lease : undefined
  const wake = found.earlier ? restoreJournal(draft, entity, found) : found
  // Its payload is parsed, measured and copied in this batch, so a large one closes that sooner.
  draft.bytes += 3 * wake.bytes

  const waits = wake.hasWaits ? await listWaits(draft, entity) : []
  const claim = await buildClaim(draft, entity, wake, waits, draft.now)
  return {
    claim,
    token: {
      stream,
      wakeId: wake.id,
      number: entity.first,
      node: leases?.node,
      start: wake.start ?? entity.head,
      firstWake: claim.firstWake,
      startedAt: claim.startedAt,
    },
    tail: draft.tail(entity),
    commits: entity.commits ?? 0,
    settled: entity.settled,
  }
}

/** Makes a waiting wake runnable, if it is still where a suspended handler left it. */
export async function unparkFor(draft: Draft, stream: number, request: Reclaim): Promise<void> {
  const entity = await draft.entity(stream)
  const wake = entity && (await headWake(draft, entity))
  if (!entity || !wake || wake.backingOff || publicWakeId(wake) !== request.wakeId) return
  const { checkpoints = wake.checkpoints } = request
  if (checkpoints === wake.checkpoints) await setParked(draft, entity, false)
}

/** Restores a retried wake's journal. */
function restoreJournal(
  draft: Draft,
  entity: EntityRecord,
  { earlier = [], journalVersion, ...rest }: StoredWake,
): StoredWake {
  // Only now is it known whether a wake ahead of this one has migrated the state.
  let wake: StoredWake = journalVersion === entity.version ? rest : { ...rest, journalVersion }
  for (const checkpoint of earlier) wake = addCheckpoint(draft, entity, wake, checkpoint)
  if (earlier.length > 0) wake = catchUp(draft, entity, wake)
  draft.put('mailbox', entity, entity.first, wake)
  return wake
}

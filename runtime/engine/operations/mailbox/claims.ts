/** Handing a wake to a handler. */
import type { Claim } from '../../../../protocol/work/claims.js'
import { ONLY, type EntityRecord, type StoredWake } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import type { Tail } from '../../../../protocol/log/events.js'
import { dropLease, takeLease, type Leases, type FencingToken } from './leases.js'
import { headWake } from './mailbox.js'
import { listWaits } from '../triggers/waits.js'
import { addCheckpoint, readJournal } from './wakes.js'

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
  const found = entity?.status === 'running' ? await headWake(draft, entity) : undefined
  if (entity && !found) dropLease(draft, entity, leases?.node)
  if (!entity || !found) return undefined

  const lease = leases ? await takeLease(draft, entity, leases, limit) : 'taken'
  if (lease !== 'taken') return lease === 'full' ? lease : undefined
  const wake = found.earlier ? restoreJournal(draft, entity, found) : found

  const isFirst = wake.firstWake ?? !entity.worked
  const origin = entity.hasEndowment ? await draft.get('origins', entity, ONLY) : undefined
  const waits = wake.hasWaits ? await listWaits(draft, entity) : []
  return {
    claim: {
      workspace: entity.workspace,
      url: entity.path,
      type: entity.type,
      uid: entity.uid,
      secrets: origin?.secrets ?? {},
      inherited: origin?.inherited,
      version: entity.version,
      depth: entity.depth,
      wakeId: wake.id,
      cause: wake.cause,
      trace: wake.trace,
      causeOffset: wake.causeOffset ?? entity.head,
      firstWake: isFirst,
      startedAt: draft.now,
      failures: wake.failures,
      journal: wake.checkpoints > 0 ? await readJournal(draft, entity) : [],
      waits: waits.map(({ key, result }) => ({ key, result })),
    },
    token: {
      stream,
      wakeId: wake.id,
      number: entity.first,
      node: leases?.node,
      start: wake.start ?? entity.head,
      firstWake: isFirst,
    },
    tail: draft.tail(entity),
    commits: entity.commits ?? 0,
    settled: entity.settled,
  }
}

/** Restores a retried wake's journal. An empty last checkpoint moves its replay to the present. */
function restoreJournal(
  draft: Draft,
  entity: EntityRecord,
  { earlier = [], ...rest }: StoredWake,
): StoredWake {
  let wake: StoredWake = rest
  for (const checkpoint of earlier) wake = addCheckpoint(draft, entity, wake, checkpoint)
  if (earlier.length > 0) wake = addCheckpoint(draft, entity, wake, { entries: [], effects: {} })
  draft.put('mailbox', entity, entity.first, wake)
  return wake
}

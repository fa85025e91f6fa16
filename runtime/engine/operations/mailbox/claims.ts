/** Handing a wake to a handler. */
import type { Claim, Reclaim } from '../../../../protocol/work/claims.js'
import type { Logger } from '../../../../support/logger.js'
import { publicWakeId } from '../../../store/records/wakes.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { StoredWake, Suspicion } from '../../../store/records/wakes.js'
import { buildClaim, listWaits } from '../../read/claims.js'
import type { Draft } from '../../write/draft.js'
import type { Tail } from '../../../../protocol/log/events.js'
import type { OperationDeps } from '../deps.js'
import { ledgerKey } from '../lifecycle/crash-ledger.js'
import { beginTrial, needsTrial, parkIfTypeIs, recordTakeover } from '../lifecycle/crashes.js'
import { isAheadOfSweep } from '../lifecycle/sweep.js'
import { ancestorsOf } from '../lifecycle/tree.js'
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
  /** The size of the wake's payload. */
  bytes: number
  /** Set if a process has died while it had the wake. */
  suspicion?: Suspicion
  /** The handler must not start before the claim is durable, or a death would leave no trace. */
  mustBeDurable: boolean
}

/**
 * Why an entity that has work must go back in line: it is another's turn for the slot, its type is
 * at its `concurrency` across the cluster, or another suspect is on trial.
 */
export type Refusal = 'no slot' | 'full' | 'suspect'

/** Who claims. It is asked for each thing only once the wake is known to need it. */
export interface Claimant {
  readonly stream: number
  secureSlot(entity: EntityRecord): boolean
  secureTrial(): boolean
}

export interface ClaimDeps {
  operations: OperationDeps
  /** The cluster's leases. A single node has none. */
  leases: () => Leases | undefined
  /** Whether this node is driving a sweep. Only then does a claim read its entity's ancestors. */
  isSweeping: () => boolean
  crashWatch: { readonly blamesTakeovers: boolean }
  /** The keys in the crash ledger of the types that were parked when this node started. */
  parkedTypes: ReadonlySet<string>
  logger: Logger
}

/**
 * Claims the first wake of an entity that has work to do. On a single node this usually writes
 * nothing. In a cluster it takes the lease.
 */
export async function claimWake(
  draft: Draft,
  claimant: Claimant,
  deps: ClaimDeps,
): Promise<Claimed | Refusal | undefined> {
  const { stream } = claimant
  const { operations, parkedTypes } = deps
  const leases = deps.leases()
  const entity = await draft.entity(stream)
  if (!entity) return undefined
  const isSwept =
    entity.sweep !== undefined ||
    entity.awaitsSweep ||
    (deps.isSweeping() && isAheadOfSweep(entity, await ancestorsOf(draft, entity)))
  let found = entity.status === 'running' && !isSwept ? await headWake(draft, entity) : undefined
  if (!found) return giveUp(draft, entity, leases, undefined)

  if (leases) {
    const { owner } = entity
    const lease = await takeLease(draft, entity, leases, operations.handlers.concurrency(entity))
    if (lease !== 'taken') return lease === 'full' ? lease : undefined
    if (owner !== undefined && owner !== leases.node && leases.hasExpired(owner)) {
      const { blamesTakeovers } = deps.crashWatch
      found = await recordTakeover(draft, entity, found, blamesTakeovers, operations)
    }
    if (!found) {
      deps.logger.error({ entity: entity.path }, 'A wake kept costing nodes, and is parked.')
      return giveUp(draft, entity, leases, undefined)
    }
  }
  if (parkedTypes.size > 0 && parkedTypes.has(ledgerKey(entity)) && !entity.stopping) {
    if (await parkIfTypeIs(draft, entity)) return giveUp(draft, entity, leases, undefined)
  }
  if (!claimant.secureSlot(entity)) return giveUp(draft, entity, leases, 'no slot')
  if (needsTrial(found)) {
    if (!claimant.secureTrial()) return giveUp(draft, entity, leases, 'suspect')
    found = beginTrial(draft, entity, found)
  }
  const wake = found.earlier ? restoreJournal(draft, entity, found) : found
  // Its payload is parsed, measured and copied in this batch, so a large one closes that sooner.
  draft.bytes += 3 * wake.bytes
  const suspicion = wake.suspicion ?? (wake.crashes ? {} : undefined)

  const waits = wake.hasWaits ? await listWaits(draft, entity) : []
  const claim = await buildClaim(draft, entity, wake, waits, {
    now: draft.now,
    keyring: operations.keyring,
  })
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
    bytes: wake.bytes,
    suspicion,
    mustBeDurable: suspicion !== undefined || leases?.distrusts(entity) === true,
  }
}

/** An entity that is not run has no owner. So it counts against no limit, and any node may take it. */
function giveUp<Why>(
  draft: Draft,
  entity: EntityRecord,
  leases: Leases | undefined,
  why: Why,
): Why {
  dropLease(draft, entity, leases?.node)
  return why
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

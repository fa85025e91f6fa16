/**
 * Which node runs an entity. From a claim until the entity has no work, its record names an owner,
 * which holds for as long as that node renews its lease. With a single node there is no owner.
 */
import { WakelogError, fromFailure } from '../../../../protocol/errors.js'
import type { TypeRef } from '../../../../protocol/work/claims.js'
import type { EntityRecord, StreamRecord } from '../../../store/records/streams.js'
import type { Draft } from '../../write/draft.js'
import { headWake } from './mailbox.js'
import { listWaits } from '../../read/claims.js'

/** What this node knows of the cluster's leases. */
export interface Leases {
  readonly node: string
  /** This node's lease is stored. Until then it must own nothing, as it would seem dead. */
  readonly hasJoined: boolean
  hasLapsed(node: string): boolean
  /** Its lease has lapsed because it died or froze, and not because it stopped. */
  hasExpired(node: string): boolean
  /** Whether the entity may have stopped a node before that could store its claim. */
  distrusts(entity: EntityRecord): boolean
  /** The entities of a type that are running on some node. */
  holders(type: TypeRef): Promise<number[]>
}

/** Goes with each commit, to check that the wake is still the first and its node the owner. */
export interface FencingToken {
  stream: number
  wakeId: string
  /** The wake's number in its mailbox. */
  number: number
  /** In a cluster, the node that must still own the entity. */
  node?: string
  /** The offset that the handler starts from. */
  start: number
  firstWake: boolean
  /** The claim's time, which the wake's first commit stores. */
  startedAt: number
}

/** Makes this node the owner, unless another is, or `limit` entities of the type are running. */
export async function takeLease(
  draft: Draft,
  entity: EntityRecord,
  leases: Leases,
  limit: number,
): Promise<'taken' | 'held' | 'full'> {
  const { owner } = entity
  if (!leases.hasJoined) return 'held'
  if (owner !== undefined && owner !== leases.node && !leases.hasLapsed(owner)) return 'held'
  if (limit < Infinity && (await othersRunning(draft, entity, leases)) >= limit) {
    dropLease(draft, entity, leases.node)
    return 'full'
  }
  if (owner !== leases.node) {
    entity.owner = leases.node
    draft.save(entity)
  }
  return 'taken'
}

export function dropLease(draft: Draft, entity: EntityRecord, node: string | undefined): void {
  if (node === undefined || entity.owner !== node) return
  entity.owner = undefined
  draft.save(entity)
}

async function othersRunning(draft: Draft, entity: EntityRecord, leases: Leases): Promise<number> {
  const { workspace, type } = entity
  // No stream has this path. Reading it takes a lock, so that one node counts at a time.
  await draft.streamAt({ workspace, path: `concurrency:${type}` })

  const running = new Set(await leases.holders(entity))
  for (const each of draft.records()) {
    if (each.kind !== 'entity' || each.type !== type || each.workspace !== workspace) continue
    if (each.status !== 'running' || each.owner === undefined) running.delete(each.id)
    else if (each.owner === leases.node) running.add(each.id)
  }
  running.delete(entity.id)
  return running.size
}

/** Whether the record shows a takeover, cancel, pause or settled wait that is new to a handler. */
export function hasMissedNotices(
  record: StreamRecord | undefined,
  token: FencingToken,
  settled: number,
): boolean {
  if (record?.kind !== 'entity' || record.owner !== token.node) return true
  return record.first !== token.number || record.paused === true || record.settled > settled
}

/** Adds the notices that the handler missed, because the writes behind them were another node's. */
export async function addMissedNotices(
  draft: Draft,
  token: FencingToken,
  settled: number,
): Promise<void> {
  const { stream, wakeId, node } = token
  const entity = await draft.entity(stream)
  if (!entity || entity.owner !== node || (await headWake(draft, entity))?.id !== wakeId) {
    const reason = await whyInterrupted(draft, token)
    draft.notices.push({ kind: 'interrupted', stream, wakeId, reason })
    return
  }

  if (entity.paused) draft.notices.push({ kind: 'paused', stream })
  const waits = entity.settled > settled ? await listWaits(draft, entity) : []
  for (const { key, result, order = 0 } of waits) {
    if (result && order > settled) {
      draft.notices.push({ kind: 'settled', stream, key, result, count: order })
    }
  }
}

async function whyInterrupted(
  draft: Draft,
  { stream, wakeId, node }: FencingToken,
): Promise<Error> {
  const entity = await draft.entity(stream)
  if (!entity) return new WakelogError('CANCELLED', 'The entity was purged.')
  const outcome = await draft.get('outcomes', entity, wakeId)
  if (outcome?.status === 'cancelled' && outcome.error) return fromFailure(outcome.error)
  // Only a clean-up wake ends with no outcome.
  if (!outcome && entity.owner === node)
    return new WakelogError('CANCELLED', 'The clean-ups were abandoned.')
  const message = 'This node lost its lease, and another has taken the wake over.'
  return new WakelogError('FENCED', message)
}

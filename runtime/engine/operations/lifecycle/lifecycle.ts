/** The start and the end of an entity. */
import { randomUUID } from 'node:crypto'
import type { Tags } from '../../../../protocol/api/entities.js'
import { entityExists, WakelogError } from '../../../../protocol/errors.js'
import { sameJson } from '../../../../support/json.js'
import { overLimit } from '../../../../protocol/limits.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import {
  ONLY,
  type Address,
  type EntityRecord,
  type Message,
  type Origin,
} from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import { armDeadline } from '../mailbox/cleanups.js'
import { deliver, enqueue, newWake, newWakeId } from '../mailbox/mailbox.js'
import { putManifest } from './manifests.js'
import type { OperationDeps } from '../deps.js'
import { cancelWake } from '../mailbox/wakes.js'
import { transition } from '../status.js'

export interface Spawn extends Origin {
  type: string
  tags: Tags
  parent?: EntityRecord
  /** The message of its first wake. With none, the first wake is `entity_created`. */
  message?: Message
  priority?: number
}

/** Creates an entity's record, with an empty stream and an empty mailbox. */
export async function createRecord(
  draft: Draft,
  address: Address,
  { type, args, secrets, inherited, tags, parent }: Spawn,
  version: number,
): Promise<EntityRecord> {
  const entity: EntityRecord = await draft.create({
    workspace: address.workspace,
    path: address.path,
    kind: 'entity',
    type,
    uid: randomUUID(),
    status: 'idle',
    tags,
    version,
    parent: parent?.path,
    depth: parent ? parent.depth + 1 : 0,
    hasEndowment: inherited !== undefined || Object.keys(secrets).length > 0 || undefined,
    first: 0,
    next: 0,
    pending: 0,
    pendingBytes: 0,
    settled: 0,
  } as const)
  draft.add('origins', entity, ONLY, { args, secrets, inherited })
  return entity
}

/** Creates an entity with its first wake. Gives the id of that wake too. */
export async function createEntity(
  draft: Draft,
  address: Address,
  spawn: Spawn,
  { limits, handlers }: OperationDeps,
): Promise<{ entity: EntityRecord; wakeId: string }> {
  const { type, args, tags, parent, message } = spawn
  if (parent && parent.depth >= limits.spawnDepth) {
    throw overLimit(`${address.path} would be too many generations deep`, 'spawnDepth', limits)
  }
  const entity = await createRecord(draft, address, spawn, handlers.version({ type, ...address }))
  if (spawn.priority) entity.spawnPriority = spawn.priority

  const { timestamp } = draft
  const created = { key: 'created', entity_type: type, timestamp, args, parent_url: parent?.path }
  draft.append(entity, timelineChange('entityCreated', created))
  for (const [key, value] of Object.entries(tags))
    draft.append(entity, timelineChange('tags', { key, value }))
  if (parent) {
    parent.hasChildren = true
    // What an erased child of this name has left is not this one's result.
    if (parent.keepsResults) draft.delete('entries', parent, entity.path)
    const child = { kind: 'child', entity_url: entity.path, entity_type: type } as const
    putManifest(draft, parent, `child:${entity.path}`, child)
  }

  if (message) return { entity, wakeId: await deliver(draft, entity, message, limits) }
  const wake = newWake(newWakeId(draft), { type: 'entity_created' }, 0)
  enqueue(draft, entity, wake)
  return { entity, wakeId: wake.id }
}

/** A repeated spawn is idempotent. This throws unless it asks for the entity that exists. */
export async function checkSameSpawn(
  draft: Draft,
  entity: EntityRecord,
  { args, parent }: Spawn,
): Promise<void> {
  const origin = await draft.get('origins', entity, ONLY)
  if (entity.stopped || entity.stopping) throw entityExists(entity.path, 'and is stopped')
  if (!sameJson(origin?.args, args)) throw entityExists(entity.path, 'with other arguments')
  if (parent && parent.path !== entity.parent)
    throw entityExists(entity.path, 'with another parent')
}

/**
 * Ends an entity for good. Its timeline stays, and whatever was queued is cancelled. If there are
 * clean-ups to run it is left `stopping`, and `endCleanups` comes back to it.
 */
export async function stopEntity(
  draft: Draft,
  entity: EntityRecord,
  reason: string,
  { limits }: OperationDeps,
  quiet: ReadonlySet<number> = new Set([entity.id]),
): Promise<void> {
  if (entity.stopped) return

  const cancelled = new WakelogError('CANCELLED', `${entity.path} was stopped.`)
  for (let number = entity.first; number < entity.next; number++) {
    const wake = await draft.get('mailbox', entity, number)
    if (wake && !wake.cancelled)
      await cancelWake(draft, entity, wake, cancelled, limits, { quiet, number })
  }

  const hasCleanups = entity.pending > 0
  for (const { key, value } of await draft.list('triggers', entity)) {
    if (hasCleanups && (value.kind === 'wait' || value.kind === 'cleanup')) continue
    draft.delete('triggers', entity, key)
    const id = value.kind === 'message' ? value.message.id : undefined
    const error = { code: cancelled.code, message: cancelled.message }
    if (id !== undefined) draft.put('outcomes', entity, id, { id, status: 'cancelled', error })
  }
  entity.retaining = undefined

  if (hasCleanups) {
    if (entity.paused) armDeadline(draft, entity, limits)
    return transition(draft, entity, 'kill')
  }
  const row = { key: 'stopped', timestamp: draft.timestamp, reason }
  draft.append(entity, timelineChange('entityStopped', row))
  transition(draft, entity, 'stop')
}

export async function killTree(
  draft: Draft,
  root: EntityRecord,
  { purge = false },
  deps: OperationDeps,
): Promise<void> {
  const tree = await treeOf(draft, root)
  const quiet = new Set(tree.map(({ id }) => id))
  for (const entity of tree) await stopEntity(draft, entity, 'killed', deps, quiet)
  if (!purge) return

  const erased = new Set<string | undefined>()
  for (const entity of tree) {
    if (entity.stopped) {
      draft.erase(entity)
      erased.add(entity.path)
    } else {
      entity.purging = true
      if (erased.has(entity.parent)) orphan(draft, entity)
    }
  }
}

/** For a child that outlives its erased parent. A new entity at the parent's URL is nothing to it. */
export function orphan(draft: Draft, child: EntityRecord): void {
  child.formerParent = child.parent
  child.parent = undefined
  draft.save(child)
}

/** An entity and its descendants, parents first. */
export async function treeOf(draft: Draft, root: EntityRecord): Promise<EntityRecord[]> {
  const tree = [root]
  for (const entity of tree) {
    if (!entity.hasChildren) continue
    const all = { workspace: entity.workspace, parent: entity.path, limit: Number.MAX_SAFE_INTEGER }
    const stored = await draft.stored.entities(all)
    for (const id of [...stored.map((child) => child.id), ...draft.newChildren(entity)]) {
      const child = await draft.entity(id)
      if (child?.parent === entity.path) tree.push(child)
    }
  }
  return tree
}

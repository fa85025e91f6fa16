/** The start of an entity. */
import { randomUUID } from 'node:crypto'
import type { Tags } from '../../../../protocol/api/entities.js'
import type { Principal } from '../../../../protocol/api/identity.js'
import { entityExists } from '../../../../protocol/errors.js'
import { sameJson } from '../../../../support/json.js'
import { overLimit, type Limits } from '../../../../protocol/limits.js'
import { timelineChange } from '../../../../protocol/log/timeline.js'
import type { Address, EntityRecord } from '../../../store/records/streams.js'
import { ONLY, type Origin } from '../../../store/records/tables.js'
import type { Message } from '../../../store/records/wakes.js'
import type { Draft } from '../../write/draft.js'
import { deliver, enqueue, newWake, newWakeId } from '../mailbox/mailbox.js'
import { putManifest } from './manifests.js'
import type { OperationDeps } from '../deps.js'
import { ownerOf } from '../subjects/records.js'
import { isAheadOfSweep } from './sweep.js'
import { ancestorsOf } from './tree.js'

export interface Spawn extends Pick<Origin, 'args' | 'inherited'> {
  type: string
  secrets: Record<string, string>
  /** That of the parent wins, if that has one. */
  owner?: Principal
  /** Who asks for it. */
  principal?: Principal
  tags: Tags
  parent?: EntityRecord
  /** The message of its first wake. With none, the first wake is `entity_created`. */
  message?: Message
  priority?: number
}

/** A new entity's record, with an empty mailbox, but for what every stream has. */
export function entityFields(
  address: Address,
  { type, tags, parent, subject }: Pick<Spawn, 'type' | 'tags' | 'parent'> & { subject?: string },
  { claims, secrets, inherited }: Origin,
  version: number,
) {
  return {
    workspace: address.workspace,
    path: address.path,
    kind: 'entity',
    type,
    subject,
    uid: randomUUID(),
    status: 'idle',
    tags,
    version,
    parent: parent?.path,
    depth: parent ? parent.depth + 1 : 0,
    hasEndowment:
      (inherited ?? claims) !== undefined || Object.keys(secrets).length > 0 || undefined,
    first: 0,
    next: 0,
    pending: 0,
    pendingBytes: 0,
    settled: 0,
  } as const
}

/** Creates an entity with its first wake. Gives the id of that wake too. */
export async function createEntity(
  draft: Draft,
  address: Address,
  spawn: Spawn,
  { limits, handlers, keyring }: OperationDeps,
): Promise<{ entity: EntityRecord; wakeId: string }> {
  const { type, args, secrets, inherited, tags, parent, message, principal } = spawn
  if (parent && parent.depth >= limits.spawnDepth) {
    throw overLimit(`${address.path} would be too many generations deep`, 'spawnDepth', limits)
  }
  const owner = parent?.subject === undefined ? spawn.owner : await ownerOf(draft, parent)
  const claims = owner && Object.keys(owner.claims).length > 0 ? owner.claims : undefined
  const origin = { args, claims, secrets: keyring.seal(secrets), inherited }
  const version = handlers.version({ type, workspace: address.workspace })
  const about = { type, tags, parent, subject: owner?.subject }
  const entity: EntityRecord = await draft.create(entityFields(address, about, origin, version))
  draft.add('origins', entity, ONLY, origin)
  if (spawn.priority) entity.spawnPriority = spawn.priority

  const { timestamp } = draft
  const created = { key: 'created', entity_type: type, timestamp, args, parent_url: parent?.path }
  draft.append(entity, timelineChange('entityCreated', created))
  for (const [key, value] of Object.entries(tags))
    draft.append(entity, timelineChange('tags', { key, value }))
  if (parent) {
    parent.hasChildren = true
    await joinTree(draft, entity, limits)
    // What an erased child of this name has left is not this one's result.
    if (parent.keepsResults) draft.delete('entries', parent, entity.path)
    const child = { kind: 'child', entity_url: entity.path, entity_type: type } as const
    putManifest(draft, parent, `child:${entity.path}`, child)
  }

  if (message) return { entity, wakeId: await deliver(draft, entity, message, limits) }
  const wake = newWake(
    newWakeId(draft),
    { type: 'entity_created', ...(principal && { principal }) },
    0,
  )
  enqueue(draft, entity, wake)
  return { entity, wakeId: wake.id }
}

async function joinTree(draft: Draft, entity: EntityRecord, limits: Limits): Promise<void> {
  const ancestors = await ancestorsOf(draft, entity)
  if (isAheadOfSweep(entity, ancestors)) entity.awaitsSweep = true

  const root = ancestors.at(-1) ?? entity
  root.descendants = (root.descendants ?? 0) + 1
  if (root.descendants > limits.descendants) {
    const what = `With ${entity.path}, too many entities would live below ${root.path}`
    throw overLimit(what, 'descendants', limits)
  }
  draft.save(root)
}

/** A repeated spawn is idempotent. This throws unless it asks for the entity that exists. */
export async function checkSameSpawn(
  draft: Draft,
  entity: EntityRecord,
  { args, parent }: Partial<Spawn>,
): Promise<void> {
  const origin = await draft.get('origins', entity, ONLY)
  if (entity.stopped || entity.stopping) throw entityExists(entity.path, 'and is stopped')
  if (args && !sameJson(origin?.args, args)) throw entityExists(entity.path, 'with other arguments')
  if (parent && parent.path !== entity.parent)
    throw entityExists(entity.path, 'with another parent')
}

/** The start and the end of an entity. */
import { randomUUID } from 'node:crypto'
import type { Tags } from '../../protocol/entities.js'
import { WakelogError } from '../../protocol/errors.js'
import { sameJson } from '../../protocol/json.js'
import type { Limits } from '../../protocol/limits.js'
import { timelineChange } from '../../protocol/timeline.js'
import { ONLY, type Address, type EntityRecord, type Origin } from '../store/records.js'
import type { Draft } from './draft.js'
import { deliver, enqueue, firstWake, newWake, saveEntity, type Message } from './mailbox.js'
import { cancelWake } from './wakes.js'

export interface Spawn extends Origin {
  type: string
  tags: Tags
  /** Its first wake. With none, that is `entity_created`. */
  message?: Message
}

/** Creates an entity with its first wake. Gives the id of that wake too. */
export async function createEntity(
  draft: Draft,
  address: Address,
  { type, args, secrets, tags, message }: Spawn,
  limits: Limits,
): Promise<{ entity: EntityRecord; wakeId: string }> {
  const entity: EntityRecord = await draft.create({
    ...address,
    kind: 'entity',
    type,
    uid: randomUUID(),
    status: 'idle',
    tags,
    hasSecrets: Object.keys(secrets).length > 0 || undefined,
    first: 0,
    next: 0,
    pending: 0,
    pendingBytes: 0,
    settled: 0,
  } as const)
  draft.add('origins', entity, ONLY, { args, secrets })

  const created = { key: 'created', entity_type: type, timestamp: draft.timestamp, args }
  draft.append(entity, timelineChange('entityCreated', created))
  for (const [key, value] of Object.entries(tags)) {
    draft.append(entity, timelineChange('tags', { key, value }))
  }

  if (message) return { entity, wakeId: await deliver(draft, entity, message, limits) }
  const wake = newWake(randomUUID(), { type: 'entity_created' }, 0)
  enqueue(draft, entity, wake)
  return { entity, wakeId: wake.id }
}

/** Spawning again changes nothing, so it is right only if it asks for what is already there. */
export async function checkSameSpawn(
  draft: Draft,
  entity: EntityRecord,
  { args }: Spawn,
): Promise<void> {
  const origin = await draft.get('origins', entity, ONLY)
  if (!entity.stopped && sameJson(origin?.args, args)) return

  const state = entity.stopped ? 'and is stopped' : 'with other arguments'
  const message = `${entity.path} already exists ${state}. Use another id, or free this one with "agents kill --purge".`
  throw new WakelogError('ENTITY_EXISTS', message)
}

/** Ends an entity for good. Its timeline stays, and whatever was queued is cancelled. */
export async function stopEntity(
  draft: Draft,
  entity: EntityRecord,
  reason: string,
): Promise<void> {
  if (entity.stopped) return
  entity.stopped = true

  const cancelled = new WakelogError('CANCELLED', `${entity.path} was stopped.`)
  for (let wake; (wake = await firstWake(draft, entity));) {
    await cancelWake(draft, entity, wake, cancelled)
  }
  for (const { key } of await draft.list('triggers', entity)) draft.delete('triggers', entity, key)

  const row = { key: 'stopped', timestamp: draft.timestamp, reason }
  draft.append(entity, timelineChange('entityStopped', row))
  saveEntity(draft, entity)
}

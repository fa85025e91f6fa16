/** Applies the effects of a commit: what a handler wrote, sent, spawned and scheduled. */
import type { Tags } from '../../../protocol/api/entities.js'
import { closes } from '../../../protocol/log/endings.js'
import type { Change } from '../../../protocol/log/events.js'
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { DEFAULT_MESSAGE_TYPE } from '../../../protocol/log/wakes.js'
import type { Child } from '../../../protocol/work/commits.js'
import type { EntityRecord } from '../../store/records/streams.js'
import { publicWakeId, type StoredWake } from '../../store/records/wakes.js'
import { cancelTree } from './lifecycle/sweep.js'
import type { Draft } from '../write/draft.js'
import { createEntity } from './lifecycle/lifecycle.js'
import { retainShared } from './lifecycle/retention.js'
import { entityExists } from '../../../protocol/errors.js'
import { dequeue, setOutcome } from './mailbox/mailbox.js'
import type { OperationDeps } from './deps.js'
import { openInBackground } from './triggers/requests.js'
import { deleteSchedule, putSchedule } from './triggers/schedules.js'
import { send } from './mailbox/sending.js'
import { extendRunRanges } from './mailbox/run-ranges.js'
import { ensureShared, writeShared, type ResolvedEffect } from './shared.js'
import { subscribe, unsubscribe } from './triggers/subscriptions.js'

/** Gives `wake` back, or a changed copy that the caller must store. A command has no wake. */
export async function applyEffects(
  draft: Draft,
  entity: EntityRecord,
  effects: readonly ResolvedEffect[],
  deps: OperationDeps,
  wake?: StoredWake,
): Promise<StoredWake | undefined> {
  const { workspace } = entity

  if (draft.prefetches) {
    const urls = effects.flatMap((each) =>
      each.kind === 'spawn' ? each.child.url : each.kind === 'send' ? each.url : [],
    )
    await draft.prefetch(urls.map((path) => ({ stream: { workspace, path } })))
  }

  for (const effect of effects) {
    switch (effect.kind) {
      case 'change':
        draft.append(entity, effect.change)
        extendRunRanges(entity, effect.change.type)
        entity.tags = tagsAfter(entity.tags, effect.change)
        if (wake?.row && closes(effect.change, wake.row)) wake = { ...wake, row: undefined }
        break
      case 'send':
        await send(draft, entity, effect, deps, wake && publicWakeId(wake))
        break
      case 'spawn':
        await spawnChild(draft, entity, effect.child, deps)
        break
      case 'observe':
        await subscribe(draft, entity, effect, deps.limits)
        break
      case 'unobserve':
        await unsubscribe(draft, entity, effect.name)
        break
      case 'mkdb': {
        const { id, personal, retainMs } = effect
        const shared = await ensureShared(draft, workspace, id, personal && entity.subject)
        retainShared(draft, shared, retainMs, deps)
        break
      }
      case 'shared':
        await writeShared(draft, entity, effect)
        break
      case 'schedule':
        await putSchedule(draft, entity, effect.schedule)
        break
      case 'unschedule':
        await deleteSchedule(draft, entity, effect.id)
        break
      case 'cancel': {
        const target = await draft.entityAt({ workspace, path: effect.url })
        if (target) await cancelTree(draft, target, deps, entity)
        break
      }
      case 'steer':
        wake &&= await joinSteering(draft, entity, effect.id, wake)
        break
      case 'request': {
        const principal = wake?.cause.principal
        await openInBackground(draft, entity, effect.request, { row: effect.row, principal }, deps)
        break
      }
      case 'migrated':
        entity.version = effect.version
        break
      case 'stop':
        wake &&= { ...wake, stop: effect.reason }
        break
    }
  }
  return wake
}

/** An entity's tags after a change to its stream. They are the same object if it is to no tag. */
export function tagsAfter(tags: Tags, { type, key, value }: Omit<Change, 'operation'>): Tags {
  if (type !== timelineTypes.tags) return tags
  const others = Object.entries(tags).filter(([name]) => name !== key)
  const tag = value as Timeline['tags'] | undefined
  return Object.fromEntries(tag ? [...others, [tag.key, tag.value]] : others)
}

async function spawnChild(
  draft: Draft,
  parent: EntityRecord,
  child: Child,
  deps: OperationDeps,
): Promise<void> {
  const { url, args, tags, secrets = {}, inherited, message: given } = child
  const address = { workspace: parent.workspace, path: url }
  const existing = await draft.entityAt(address)
  if (existing?.parent === parent.path) return
  if (existing) throw entityExists(url, `and is no child of ${parent.path}`)

  const { type } = parseEntityUrl(url)
  const message = given && {
    from: parent.path,
    payload: given.payload,
    messageType: given.type ?? DEFAULT_MESSAGE_TYPE,
  }
  const spawn = { type, args, tags, secrets, inherited, parent, message, priority: child.priority }
  await createEntity(draft, address, spawn, deps)
}

/** Takes a steering message out of the mailbox. It will share the running wake's outcome. */
async function joinSteering(
  draft: Draft,
  entity: EntityRecord,
  id: string,
  wake: StoredWake,
): Promise<StoredWake> {
  // A clean-up wake has no outcome to share, so the message keeps its own wake.
  if (wake.cancelled) return wake
  const { number = -1, status } = (await draft.get('outcomes', entity, id)) ?? {}
  const queued =
    status === 'queued' && number > entity.first && (await draft.get('mailbox', entity, number))
  if (!queued) return wake

  await dequeue(draft, entity, number, queued)
  setOutcome(draft, entity, { id, status: 'running' }, 'insert')
  const waiting = queued.waiters && { waiters: [...(wake.waiters ?? []), ...queued.waiters] }
  return { ...wake, joined: [...(wake.joined ?? []), id], ...waiting }
}

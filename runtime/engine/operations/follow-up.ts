/** Runs after each operation, in its draft: notifies subscribers and parents of what it changed. */
import type { Tags } from '../../../protocol/api/entities.js'
import { timelineChange, timelineTypes } from '../../../protocol/log/timeline.js'
import type { EntityRecord, StreamRecord } from '../../store/records/streams.js'
import type { Draft } from '../write/draft.js'
import type { Touched } from '../write/open-stream.js'
import { deleteManifest } from './lifecycle/manifests.js'
import { armRetention } from './lifecycle/retention.js'
import type { OperationDeps } from './deps.js'
import { hurryPermits } from './permits/granting.js'
import {
  changesOf,
  endSubscriptions,
  subscribersOf,
  tagSubjects,
  notifyOfChanges,
} from './triggers/subscriptions.js'

export async function followUp(draft: Draft, deps: OperationDeps): Promise<void> {
  for (const touched of draft.touched) {
    const { before, record, erased } = touched
    if (before?.kind !== record.kind) await markIfWatched(draft, record)
    for (const hooks of deps.hooks) {
      const work = hooks.followUp?.(draft, touched, deps)
      if (work) await work
    }
    if (record.kind === 'entity' && record.queuedPermits && priorityOf(record) > priorityOf(before))
      await hurryPermits(draft, record)
    if (record.watched && !erased) await notifyWatchers(draft, touched, deps)
    if (memberTags(before) !== memberTags(erased ? undefined : record))
      await notifyTagQueries(draft, touched, deps)
  }

  // Statuses come last, since the wakes queued above change them.
  for (const { before, record, erased } of draft.touched) {
    if (record.head !== before?.head && !erased) armRetention(draft, record, deps)
    if (record.kind !== 'entity' || record.parent === undefined) continue
    const status = before?.kind === 'entity' ? before.status : undefined
    if (erased || status !== record.status)
      await updateChildStatus(draft, record, { erased, isNew: !before }, deps)
  }
}

function priorityOf(record: StreamRecord | undefined): number {
  return (record?.kind === 'entity' && record.priority) || 0
}

/** Marks a new stream as watched if an entity subscribed to it before it existed. */
async function markIfWatched(draft: Draft, record: StreamRecord): Promise<void> {
  for (const on of ['change', 'runFinished'] as const) {
    if ((await subscribersOf(draft, record.workspace, record.path, on)).length > 0)
      record.watched = true
  }
}

async function notifyWatchers(
  draft: Draft,
  { record, events }: Pick<Touched, 'record' | 'events'>,
  { limits }: OperationDeps,
): Promise<void> {
  if (events.length === 0) return
  const changes = changesOf(events)
  for (const subscriber of await subscribersOf(draft, record.workspace, record.path, 'change')) {
    await notifyOfChanges(draft, subscriber, changes, limits)
  }
}

/** The tags by which a tag query finds a stream. No query finds a stopped entity. */
function memberTags(record: StreamRecord | undefined): Tags | undefined {
  return record?.kind === 'entity' && !record.stopped ? record.tags : undefined
}

async function notifyTagQueries(
  draft: Draft,
  { before, record, erased }: Touched,
  { limits }: OperationDeps,
): Promise<void> {
  const [old, now] = [memberTags(before), memberTags(erased ? undefined : record)]
  for (const subject of new Set([...tagSubjects(old ?? {}), ...tagSubjects(now ?? {})])) {
    for (const subscriber of await subscribersOf(draft, record.workspace, subject, 'change')) {
      const wanted = Object.entries(subscriber.trigger.tags ?? {})
      const [was, is] = [old, now].map(
        (tags) => tags && wanted.every(([key, value]) => tags[key] === value),
      )
      if (!was && !is) continue
      const kind = !was ? 'insert' : is ? 'update' : 'delete'
      const change = { collection: 'members', kind, key: record.path } as const
      await notifyOfChanges(draft, subscriber, [change], limits)
    }
  }
}

async function updateChildStatus(
  draft: Draft,
  child: EntityRecord,
  { erased, isNew }: { erased: boolean; isNew: boolean },
  deps: OperationDeps,
): Promise<void> {
  const parent = await draft.entityAt({ workspace: child.workspace, path: child.parent ?? '' })
  if (!parent) return

  const since = parent.head
  const { path: key, type, status } = child
  const row = { key, entity_url: key, entity_type: type, status }
  if (!erased) draft.append(parent, timelineChange('childStatus', row, isNew ? 'insert' : 'update'))
  else await forgetChild(draft, parent, key)
  if (!parent.watched) return
  const events = draft.tail(parent).events.slice(since - parent.head)
  await notifyWatchers(draft, { record: parent, events }, deps)
}

/** An erased child leaves nothing in its parent's view, so a parent may outlive any number. */
async function forgetChild(draft: Draft, parent: EntityRecord, url: string): Promise<void> {
  draft.append(parent, { type: timelineTypes.childStatus, key: url, operation: 'delete' })
  deleteManifest(draft, parent, `child:${url}`)
  // A stopped entity has no subscriptions.
  if (!parent.stopped) await endSubscriptions(draft, parent, url)
}

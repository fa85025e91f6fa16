/** Subscriptions. Each is a trigger of the observer's, whose topic names the source. */
import type { Tags } from '../../../../protocol/api/entities.js'
import { builtIns } from '../../../../protocol/log/collections.js'
import { collectionOf, type StreamEvent } from '../../../../protocol/log/events.js'
import { sameJson, type JsonObject } from '../../../../support/json.js'
import type { Limits } from '../../../../protocol/limits.js'
import { sourceName } from '../../../../protocol/api/sources.js'
import type { Condition } from '../../../../protocol/api/conditions.js'
import type { WakePayload } from '../../../../protocol/log/wakes.js'
import type { Effect } from '../../../../protocol/work/commits.js'
import type { EntityRecord, StreamRecord } from '../../../store/records/streams.js'
import type { Report } from '../../../store/records/tables.js'
import type { Subscription, Trigger } from '../../../store/records/triggers.js'
import type { Draft } from '../../write/draft.js'
import { readWithoutPayloads } from '../../read/log.js'
import { updateQueuedWake, dequeue, enqueueWake, headWake } from '../mailbox/mailbox.js'
import { deleteManifest, putManifest } from '../lifecycle/manifests.js'

export interface Subscriber {
  entity: EntityRecord
  key: string
  trigger: Trigger & Subscription
}

type Changes = WakePayload['changes']

/** How often an ended subscription is looked at, until its wakes are gone. */
const RETIRED_MS = 3_600_000

const quietCollections = new Set<string>(
  [...builtIns.values()].flatMap(({ name, wakesObservers }) => (wakesObservers ? [] : name)),
)

function topicOf(workspace: string, subject: string): string {
  return JSON.stringify([workspace, subject])
}

/** The subjects of some tags. A tag query subscribes to its first, which every member has. */
export function tagSubjects(tags: Tags): string[] {
  return [...Object.entries(tags).map(([key, value]) => `tag:${key}=${value}`), 'tag:']
}

export const subscriptionKey = (source: string, on: Condition['on']) => `${on}:${source}`

export async function subscribersOf(
  draft: Draft,
  workspace: string,
  subject: string,
  on: Condition['on'],
): Promise<Subscriber[]> {
  const found = await draft.subscribers(topicOf(workspace, subject))
  return found.filter(
    (each): each is Subscriber =>
      each.trigger.kind === 'subscription' && each.trigger.condition.on === on,
  )
}

/** Adds a subscription or changes its condition. Idempotent. */
export async function subscribe(
  draft: Draft,
  entity: EntityRecord,
  { source, condition, since }: Extract<Effect, { kind: 'observe' }>,
  limits: Limits,
): Promise<void> {
  const name = sourceName(source)
  const key = subscriptionKey(name, condition.on)
  const found = await draft.get('triggers', entity, key)
  const known = found?.kind === 'subscription' ? found : undefined
  const before = known?.topic === undefined ? undefined : known
  if (sameJson(before?.condition, condition)) return

  const tags = source.kind === 'entities' ? source.tags : undefined
  const topic = topicOf(entity.workspace, (tags && tagSubjects(tags)[0]) ?? name)
  const { wakes = [], held, dueAt } = known ?? {}
  const subscriber: Subscriber = {
    entity,
    key,
    trigger: { kind: 'subscription', topic, source: name, condition, tags, wakes, held, dueAt },
  }
  save(draft, subscriber, held ? {} : { dueAt: timeoutAt(draft, condition) })
  const wake = condition as unknown as JsonObject
  putManifest(draft, entity, key, { kind: 'source', source: name, wake }, !before)

  if (tags) return
  const target = await draft.streamAt({ workspace: entity.workspace, path: name })
  if (!target) return
  target.watched = true
  draft.save(target)
  if (!before && condition.on === 'change' && since !== undefined) {
    const missed = await eventsSince(draft, target, since)
    await notifyOfChanges(draft, subscriber, changesOf(missed), limits)
  }

  // What was appended before this commit would otherwise wait for the next append.
  if (!before && target.kind === 'general' && (target.length > 0 || target.closed))
    return queue(draft, subscriber, {})
  if (before || condition.on !== 'runFinished' || target.kind !== 'entity') return
  // A wake that is still to end will report, unless it only cleans up.
  const isCleaningUp = target.pending === 1 && (await headWake(draft, target))?.cancelled
  if (target.pending > 0 && !isCleaningUp) return
  const last = target.reports ? await draft.get('reports', target, target.reports - 1) : undefined
  if (last) notifyOfReport(draft, subscriber, target, last)
}

/** A stream's events since an offset, except this operation's, which `followUp` reports. */
function eventsSince(draft: Draft, target: StreamRecord, since: number): Promise<StreamEvent[]> {
  const end = draft.touched.find(({ record }) => record === target)?.before?.head ?? 0
  const from = Math.max(since, target.trimmedTo ?? 0)
  return readWithoutPayloads(draft.stored, target.id, from, end, draft.tail(target))
}

export function changesOf(events: StreamEvent[]): Changes {
  return events.map((event) => ({
    collection: collectionOf(event),
    kind: event.headers.operation,
    key: event.key,
  }))
}

/** Ends an entity's subscriptions to a source, and withdraws the wakes that they have queued. */
export async function unsubscribe(
  draft: Draft,
  entity: EntityRecord,
  source: string,
): Promise<void> {
  for (const on of ['change', 'runFinished'] as const) {
    const key = subscriptionKey(source, on)
    const trigger = await draft.get('triggers', entity, key)
    if (!trigger) continue
    await withdrawWakes(draft, entity, key, Infinity)
    draft.delete('triggers', entity, key)
    if (trigger.topic !== undefined) deleteManifest(draft, entity, key)
  }
}

/** Ends an entity's subscriptions to a child that is erased. What they have heard is still delivered. */
export async function endSubscriptions(
  draft: Draft,
  entity: EntityRecord,
  source: string,
): Promise<void> {
  for (const on of ['change', 'runFinished'] as const) {
    const key = subscriptionKey(source, on)
    const trigger = await draft.get('triggers', entity, key)
    if (trigger?.kind !== 'subscription' || trigger.topic === undefined) continue
    deleteManifest(draft, entity, key)
    if (trigger.held) save(draft, { entity, key, trigger }, { topic: undefined })
    else retire(draft, { entity, key, trigger })
  }
}

/** An ended subscription stays, with no topic, while it has wakes that `text()` may withdraw. */
function retire(draft: Draft, subscriber: Subscriber): void {
  const { entity, key, trigger } = subscriber
  if (trigger.wakes.every((number) => number <= entity.first)) draft.delete('triggers', entity, key)
  else save(draft, subscriber, { topic: undefined, dueAt: draft.now + RETIRED_MS })
}

/** Removes the wakes, numbered below `before`, that a subscription has queued behind the first. */
export async function withdrawWakes(
  draft: Draft,
  entity: EntityRecord,
  key: string,
  before: number,
): Promise<void> {
  const trigger = await draft.get('triggers', entity, key)
  for (const number of trigger?.kind === 'subscription' ? trigger.wakes : []) {
    const wake =
      number > entity.first && number < before && (await draft.get('mailbox', entity, number))
    if (!wake) continue
    await dequeue(draft, entity, number, wake)
    draft.delete('outcomes', entity, wake.id)
  }
}

export function notifyOfReport(
  draft: Draft,
  subscriber: Subscriber,
  source: EntityRecord,
  report: Report,
): void {
  const { condition } = subscriber.trigger
  const withText = condition.on === 'runFinished' && condition.includeResponse !== false
  const finished_child = {
    url: source.path,
    type: source.type,
    run_status: report.status,
    response: withText && (report.text || report.status === 'completed') ? report.text : undefined,
    error: report.error?.message,
  }
  queue(draft, subscriber, { finished_child })
}

export async function notifyOfChanges(
  draft: Draft,
  subscriber: Subscriber,
  all: Changes,
  limits: Limits,
): Promise<void> {
  const { condition, held = [] } = subscriber.trigger
  if (condition.on !== 'change') return
  const { collections, ops, debounceMs } = condition
  const changes = all.filter(
    ({ collection, kind }) =>
      (collections?.includes(collection) ?? !quietCollections.has(collection)) &&
      (ops?.includes(kind) ?? true),
  )
  if (changes.length === 0) return

  const waiting = [...held, ...changes]
  if (!debounceMs || waiting.length >= limits.changesPerWake)
    await flushChanges(draft, subscriber, waiting, limits)
  else save(draft, subscriber, { held: waiting, dueAt: draft.now + debounceMs })
}

/** Handles a subscription that is due: its debounce, or else its timeout, has run out. */
export async function fireSubscription(
  draft: Draft,
  subscriber: Subscriber,
  limits: Limits,
): Promise<void> {
  const { held, topic } = subscriber.trigger
  if (held) await flushChanges(draft, subscriber, held, limits)
  if (topic === undefined) return retire(draft, subscriber)
  if (held) return
  save(draft, subscriber, { dueAt: undefined })
  queue(draft, subscriber, { timeout: true })
}

/** Wakes a subscriber with changes. As many as fit join the last wake that it has queued. */
async function flushChanges(
  draft: Draft,
  subscriber: Subscriber,
  changes: Changes,
  limits: Limits,
): Promise<void> {
  const { entity, trigger } = subscriber
  save(draft, subscriber, { held: undefined, dueAt: timeoutAt(draft, trigger.condition) })
  const perWake = limits.changesPerWake
  let merged = 0
  await updateQueuedWake(draft, entity, trigger.wakes.at(-1), (queued) => {
    if (queued.timeout || queued.changes.length >= perWake) return undefined
    merged = perWake - queued.changes.length
    return { ...queued, changes: [...queued.changes, ...changes.slice(0, merged)] }
  })
  for (let from = merged; from < changes.length; from += perWake) {
    queue(draft, subscriber, { changes: changes.slice(from, from + perWake) })
  }
}

function queue(draft: Draft, subscriber: Subscriber, fields: Partial<WakePayload>): void {
  const { entity, trigger } = subscriber
  const number = enqueueWake(draft, entity, { source: trigger.source, ...fields })
  save(draft, subscriber, {
    wakes: [...trigger.wakes.filter((each) => each >= entity.first), number],
  })
}

function save(draft: Draft, subscriber: Subscriber, fields: Partial<Subscriber['trigger']>): void {
  subscriber.trigger = { ...subscriber.trigger, ...fields }
  draft.put('triggers', subscriber.entity, subscriber.key, subscriber.trigger)
}

function timeoutAt({ now }: Draft, condition: Condition): number | undefined {
  return condition.on === 'change' && condition.timeoutMs ? now + condition.timeoutMs : undefined
}

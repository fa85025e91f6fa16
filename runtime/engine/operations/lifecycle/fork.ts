/**
 * A new entity that starts as a copy of another's past. The past does not change, so it is read
 * outside the writer, and copied in slices to a staged stream, which the last slice makes the entity.
 * Nobody sees half a fork, and one that is cut off leaves its id free.
 */
import { randomUUID } from 'node:crypto'
import type { Outcome, Tags } from '../../../../protocol/api/entities.js'
import {
  entityExists,
  entityNotFound,
  hasCode,
  quote,
  WakelogError,
} from '../../../../protocol/errors.js'
import type { Limits } from '../../../../protocol/limits.js'
import { rulesOf } from '../../../../protocol/log/collections.js'
import { closeWaiting, isInBackground } from '../../../../protocol/log/endings.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import { timelineTypes } from '../../../../protocol/log/timeline.js'
import { sizeOf } from '../../../../support/json.js'
import type { EntityRecord, StagedRecord, Target } from '../../../store/records/streams.js'
import { ONLY } from '../../../store/records/tables.js'
import type { StoredOutcome } from '../../../store/records/wakes.js'
import { PAGE_BYTES, type Reader } from '../../../store/store.js'
import { readPages } from '../../read/log.js'
import { queuedAt } from '../../read/past.js'
import { reached } from '../../read/reach.js'
import type { Draft } from '../../write/draft.js'
import { tagsAfter } from '../effects.js'
import { checkNotErasing } from '../subjects/records.js'
import { entityFields } from './lifecycle.js'
import type { Slices } from './trim.js'

type Ended = NonNullable<StoredOutcome['ended']>

/** An event to copy. For an outcome, the version that the state was at. */
type Copy = { event: StreamEvent; version: number }

const KEY = 'staged'
/** A staged stream that has had no slice for this long is erased. */
const ABANDONED_MS = 600_000
/** Copying this many events takes about as long as stopping one entity. */
const EVENTS_PER_UNIT = 5

/**
 * Copies state and timeline as they stood when a message had been handled: by default, the last. The
 * copy belongs to the owner of its source.
 */
export async function forkEntity(
  from: Target,
  path: string,
  messageId: string | undefined,
  { store, commit }: Slices,
  limits: Limits,
): Promise<EntityRecord> {
  const source = reached(from, await store.streamAt(from))
  const { subject } = source
  const address = { workspace: from.workspace, path, subject }
  if (await store.streamAt(address)) throw entityExists(path)
  const ended = await endOf(store, source, messageId)

  let staged: number | undefined
  let [slice, bytes]: [Copy[], number] = [[], 0]
  let tags: Tags = {}
  let lastEnded: string | undefined
  try {
    for await (const copy of copiesOf(store, source, ended)) {
      const { type, key, value } = copy.event
      tags = tagsAfter(tags, copy.event)
      if (type === timelineTypes.outcomes && value && !value.withdrawn) lastEnded = key
      bytes += sizeOf(value ?? null)
      if (slice.push(copy) < limits.slice * EVENTS_PER_UNIT && bytes < PAGE_BYTES) continue
      staged = (await commit((draft) => stage(draft, address, staged, slice))).id
      ;[slice, bytes] = [[], 0]
    }

    return await commit(async (draft) => {
      if (await draft.streamAt(address)) throw entityExists(path)
      const current = await draft.entity(source.id)
      if (!current) throw entityNotFound(source.path)
      const origin = { args: {}, secrets: {}, ...(await draft.get('origins', current, ONLY)) }
      await checkNotErasing(draft, address)
      const copy = await stage(draft, address, staged, slice)
      const about = { type: source.type, tags, subject }
      const fields = entityFields(address, about, origin, ended.version)
      const fork: EntityRecord = { ...copy, ...fields, worked: true, lastEnded }
      if (source.rewoundAt === ended.offset) fork.rewoundAt = fork.head
      if (source.spawnPriority) fork.spawnPriority = source.spawnPriority
      draft.publish(copy, fork)
      draft.add('origins', fork, ONLY, origin)
      draft.delete('triggers', fork, KEY)
      return fork
    })
  } catch (error) {
    // If this fails too, the stream's trigger erases it.
    if (staged !== undefined) await commit((draft) => discard(draft, staged)).catch(() => {})
    if (!hasCode(error, 'STREAM_GONE')) throw error
    const message = `${source.path} was purged, or lost its past to retention, while it was copied.`
    throw new WakelogError('NOT_FORKABLE', message)
  }
}

async function endOf(store: Reader, source: EntityRecord, given?: string): Promise<Ended> {
  const id = given ?? source.lastEnded
  const outcome = id === undefined ? undefined : await store.row('outcomes', source.id, id)
  const ended = outcome?.withdrawn ? undefined : outcome?.ended
  // By default it copies the conversation as it stands, so without what has been rewound since.
  const offset = Math.max(ended?.offset ?? 0, (given === undefined && source.rewoundAt) || 0)
  if (ended && offset > (source.trimmedTo ?? 0)) return { ...ended, offset }
  const which = given === undefined ? 'no message' : `no message ${quote(given)}`
  const message = `${source.path} has handled ${which} to fork from. Use the key of a handled row of its inbox.`
  throw new WakelogError('NOT_FORKABLE', message)
}

async function* copiesOf(store: Reader, source: EntityRecord, ended: Ended): AsyncGenerator<Copy> {
  const queued = await queuedAt(store, source.id, ended.offset)
  const closings = new Map<string, StreamEvent>()
  for await (const page of readPages(store, source.id, 0, ended.offset)) {
    for (let event of page) {
      const { type, key, value } = event
      if (!rulesOf(type).forked || (type === timelineTypes.inbox && queued.keys.has(key))) continue
      const isOutcome = type === timelineTypes.outcomes
      // A queued retry is not copied, just as no other queued work is.
      if (isOutcome && value?.status === 'queued') continue
      if (type === timelineTypes.entityCreated)
        event = { ...event, value: { ...value, parent_url: undefined, forked_from: source.path } }

      const closing = closingOf(event)
      if (closing) closings.set(`${type} ${key}`, closing)
      else if (closings.size > 0) closings.delete(`${type} ${key}`)

      const mayBeOlder = isOutcome && ended.version > 1
      const stored = mayBeOlder ? await store.row('outcomes', source.id, key) : undefined
      yield { event, version: Math.min(stored?.ended?.version ?? Infinity, ended.version) }
    }
  }
  for (const event of closings.values()) yield { event, version: ended.version }
}

/** A background request stays its source's. In the copy it is cancelled, with the row that waits for it. */
function closingOf(event: StreamEvent): StreamEvent | undefined {
  const { type, key, value = {} } = event
  const headers = { ...event.headers, operation: 'update' } as const
  if (type === timelineTypes.requests && value.status === 'open')
    return { type, key, headers, value: { ...value, status: 'cancelled' } }
  if (!rulesOf(type).close || !isInBackground(value)) return undefined
  return { type, key, headers, value: { ...closeWaiting({ type, key, value }, 'cancelled').value } }
}

/** Appends to the staged stream, which it makes if there is none yet. */
async function stage(
  draft: Draft,
  { workspace, subject }: Pick<StagedRecord, 'workspace' | 'subject'>,
  id: number | undefined,
  copies: readonly Copy[],
): Promise<StagedRecord> {
  const staged = await (id === undefined
    ? draft.create({ workspace, subject, path: `staged:${randomUUID()}`, kind: 'staged' } as const)
    : draft.stream(id))
  if (staged?.kind !== 'staged')
    throw new WakelogError('NOT_FORKABLE', 'The fork stood still for too long. Try again.')

  for (const { event, version } of copies) {
    const { type, key, value, headers } = event
    const { operation, collection, timestamp } = headers
    draft.append(staged, { type, key, value, operation, collection }, timestamp)
    if (type !== timelineTypes.outcomes || !value) continue
    const { key: _, ...outcome } = value as Partial<Outcome> & { key?: string; forOwner?: true }
    const ended = { offset: staged.head, version }
    draft.put('outcomes', staged, key, { id: key, status: 'completed', ...outcome, ended })
  }
  draft.put('triggers', staged, KEY, { kind: 'staged', dueAt: draft.now + ABANDONED_MS })
  return staged
}

/** A last slice that was reported as failed may have been stored, and the entity then stays. */
async function discard(draft: Draft, id: number | undefined): Promise<void> {
  const staged = id === undefined ? undefined : await draft.stream(id)
  if (staged?.kind === 'staged') draft.erase(staged)
}

/** Who waits for a permit. */
import type { AwaitedLimit } from '../../../protocol/api/entities.js'
import type { QueueRow } from '../../../protocol/api/queue.js'
import { CONTENDED } from '../../store/records/limits.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'

/** An entity's info names no more keys than this. */
const MOST_SHOWN = 10

/** The keys that have waiters. It reads one row for each. */
export async function permitQueues(store: Pick<Reader, 'subscribers'>): Promise<QueueRow[]> {
  const triggers = await store.subscribers(CONTENDED)
  return triggers.flatMap(({ value }) => (value.kind === 'limit' && value.queue) || [])
}

/** The keys that an entity is queued for, with the longest wait first. */
export async function awaitedLimits(
  store: Pick<Reader, 'rows'>,
  entity: EntityRecord,
): Promise<AwaitedLimit[] | undefined> {
  const queued = (await store.rows('triggers', entity.id))
    .flatMap(({ value }) => (value.kind === 'wait' && value.permit?.ticket ? value.permit : []))
    .sort((a, b) => a.since - b.since)

  const limits = new Map<string, AwaitedLimit>()
  for (const { key, shared = false, since } of queued) {
    const name = `${shared} ${key}`
    if (!limits.has(name)) limits.set(name, { key, shared, since: new Date(since).toISOString() })
  }
  return limits.size > 0 ? [...limits.values()].slice(0, MOST_SHOWN) : undefined
}

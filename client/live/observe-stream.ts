/** Observing an entity or shared state: its recent end first, then each event after that. */
import type { EntityInfo } from '../../protocol/api/entities.js'
import { hasCode, quote, WakelogError } from '../../protocol/errors.js'
import { collectionOf } from '../../protocol/log/events.js'
import { RECENT_WAKES, type RecentPage } from '../../protocol/api/live.js'
import { parseOffset } from '../../protocol/log/offsets.js'
import { sleep, systemClock } from '../../support/clock.js'
import type { LiveReads } from './connection.js'
import { Feed, type Observation } from './observation.js'
import { readStream, type Route } from './stream.js'

const LONGEST_LOOK_MS = 5000

/** How an observation opens. */
export interface ObserveOptions {
  /** How many wakes of the timeline to load at first, and at a time. The default is 50. */
  recent?: number
  /** Gives up on opening it. Once it is open, call `close()`. */
  signal?: AbortSignal
  /** Waits for an entity that does not exist yet, and looks for it at least every five seconds. */
  wait?: boolean
  /** @internal Called each time that `wait` finds no entity. */
  onMissing?: () => void
}

export async function observeStream<Collections>(
  reads: LiveReads,
  { path, query, isEntity }: Route & { isEntity?: boolean },
  given: ObserveOptions,
): Promise<Observation<Collections>> {
  const { recent = RECENT_WAKES, signal: opening, wait, onMissing } = given
  if (recent !== Infinity && !(Number.isInteger(recent) && recent > 0)) {
    const message = `"recent" is ${quote(recent)}. Give a number of wakes, or Infinity for all.`
    throw new WakelogError('INVALID_VALUE', message)
  }
  const feed = new Feed<Collections>()
  const { observation, signal } = feed
  const monitor = reads.monitor(feed)
  let createdAt: string | undefined
  let before: string | undefined
  let loading: Promise<unknown> | undefined

  async function loadPage(once = false): Promise<string> {
    const call = { query: { ...query, wakes: recent, before }, signal, once }
    const page = await reads.transport.json<RecentPage>(`${path}/recent`, call)
    for (const { collection, key, value, place } of page.rows) {
      feed.collection(collection).setOlder(key, value, place)
    }
    before = page.before ?? undefined
    observation.hasOlder = before !== undefined
    feed.publish()
    return page.offset
  }

  observation.loadOlder = async () => {
    if (!observation.hasOlder || signal.aborted) return
    loading ??= loadPage().finally(() => (loading = undefined))
    await loading.catch((error: unknown) => {
      if (!signal.aborted) throw error
    })
  }

  /** An offset names its stream by a number, which a new database gives out again. */
  async function checkSameEntity(): Promise<void> {
    if (!isEntity) return
    const found = await reads.transport.json<EntityInfo>(path, { signal, once: true })
    if ((createdAt ??= found.createdAt) === found.createdAt) return
    const message = `${found.url} was deleted and made again. Observe it afresh.`
    throw new WakelogError('STREAM_GONE', message)
  }

  async function open(): Promise<void> {
    for (let looks = 0; ;) {
      try {
        createdAt = undefined
        await checkSameEntity()
        if (recent >= Number.MAX_SAFE_INTEGER) return
        observation.offset = await loadPage(true)
        return monitor.succeeded()
      } catch (error) {
        if (wait && hasCode(error, 'ENTITY_NOT_FOUND')) {
          monitor.succeeded()
          onMissing?.()
          await sleep(systemClock, Math.min(50 * 1.5 ** looks++, LONGEST_LOOK_MS), signal)
        } else await monitor.failed(error)
      }
    }
  }

  async function follow(): Promise<void> {
    await open()

    const route = { path: `${path}/stream`, query }
    const options = { offset: observation.offset, signal }
    const opened = { monitor, beforeResuming: checkSameEntity }
    for await (const { events, offset, upToDate } of readStream(reads, route, options, opened)) {
      if (signal.aborted) return
      for (const event of events) {
        const place = Number(parseOffset(event.headers.offset).offset) - 1
        feed.collection(collectionOf(event)).set(event.key, event.value, place)
      }
      observation.offset = offset
      if (events.length > 0) feed.publish(events)
      if (upToDate) feed.caughtUp()
    }
  }
  return feed.run(follow(), opening)
}

/** Observing an entity or shared state: its recent end first, then each event after that. */
import { quote, WakelogError } from '../../protocol/errors.js'
import { collectionOf } from '../../protocol/log/events.js'
import { RECENT_WAKES, type RecentPage } from '../../protocol/api/live.js'
import { parseOffset } from '../../protocol/log/offsets.js'
import type { LiveReads } from './connection.js'
import { Feed, type Observation } from './observation.js'
import { readStream, type Route } from './stream.js'

/** How an observation opens. */
export interface ObserveOptions {
  /** How many wakes of the timeline to load at first, and at a time. The default is 50. */
  recent?: number
  /** Gives up on opening it. Once it is open, call `close()`. */
  signal?: AbortSignal
}

export async function observeStream<Collections>(
  reads: LiveReads,
  { path, query }: Route,
  { recent = RECENT_WAKES, signal: opening }: ObserveOptions,
): Promise<Observation<Collections>> {
  if (recent !== Infinity && !(Number.isInteger(recent) && recent > 0)) {
    const message = `"recent" is ${quote(recent)}. Give a number of wakes, or Infinity for all.`
    throw new WakelogError('INVALID_VALUE', message)
  }
  const feed = new Feed<Collections>()
  const { observation, signal, onConnection } = feed
  let before: string | undefined
  let loading: Promise<unknown> | undefined

  async function loadPage(): Promise<string> {
    const call = { query: { ...query, wakes: recent, before }, signal }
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

  async function follow(): Promise<void> {
    const isPaged = recent < Number.MAX_SAFE_INTEGER
    if (isPaged) observation.offset = await loadPage()

    const route = { path: `${path}/stream`, query }
    const options = { offset: observation.offset, signal, onConnection }
    for await (const { events, offset, upToDate } of readStream(reads, route, options, isPaged)) {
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

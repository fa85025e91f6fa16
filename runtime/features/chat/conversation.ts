/** An entity's timeline as a caller may see it, read from its end and then followed. It loads no state. */
import { Feed } from '../../../client/live/observation.js'
import { readTimeline } from '../../../client/timeline/read.js'
import type { Section } from '../../../client/timeline/types.js'
import type { LiveTimeline } from '../../../client/typed.js'
import type { RecentPage } from '../../../protocol/api/live.js'
import { collectionOf, type Row, type StreamEvent } from '../../../protocol/log/events.js'
import { formatOffset, parseOffset } from '../../../protocol/log/offsets.js'
import type { TimelineName } from '../../../protocol/log/timeline.js'
import { sizeOf } from '../../../support/json.js'
import type { PublicView } from '../../engine/read/public/view.js'
import type { Queries } from '../../engine/read/queries.js'
import type { EntityRecord } from '../../store/records/streams.js'

const needed = new Set<string>([
  'inbox',
  'outcomes',
  'rewinds',
  'runs',
  'requests',
  'texts',
  'textDeltas',
  'reasoning',
  'toolCalls',
] satisfies TimelineName[])

export class Conversation {
  /** The size of the rows that it has loaded. */
  bytes = 0
  readonly #feed = new Feed<LiveTimeline>()
  #before: string | null
  #offset: number

  constructor(
    private readonly queries: Queries,
    readonly entity: EntityRecord,
    private readonly view: PublicView | undefined,
  ) {
    this.#offset = entity.head
    this.#before = formatOffset(entity.id, entity.head)
  }

  get collections(): LiveTimeline {
    return this.#feed.observation.collections
  }

  get sections(): Section[] {
    return readTimeline(this.#feed.observation, { hideInterrupted: true }).sections
  }

  get hasOlder(): boolean {
    return this.#before !== null
  }

  /** Adds pages, each of twice as many wakes as the last, until it has enough, or has all, or holds more than `mostBytes`. */
  async loadUntil(isEnough: () => boolean, wakes: number, mostBytes: number): Promise<void> {
    for (; this.#before !== null && this.bytes < mostBytes && !isEnough(); wakes *= 2) {
      let text = ''
      for (const part of await this.queries.recentText(this.entity, wakes, this.#before, this.view))
        text += await part()
      const page = JSON.parse(text) as RecentPage
      for (const { collection, key, value, place } of page.rows) {
        if (!this.#needs(collection, value)) continue
        this.#feed.collection(collection).setOlder(key, value, place)
        this.bytes += sizeOf(value ?? null)
      }
      this.#before = page.before
      this.#feed.publish()
    }
  }

  /** Reads what has been added. With a signal, it waits for something until that fires. */
  async advance(signal?: AbortSignal): Promise<void> {
    for (let waits = signal, isBehind = true; isBehind; waits = undefined) {
      const position = { stream: this.entity.id, offset: this.#offset }
      const { json, offset, upToDate } = await this.queries.read(position, waits, this.view)
      for (const event of JSON.parse(json) as StreamEvent[]) {
        const [collection, { key, value, headers }] = [collectionOf(event), event]
        const place = Number(parseOffset(headers.offset).offset) - 1
        if (needed.has(collection)) this.#feed.collection(collection).set(key, value, place)
      }
      this.#offset = offset
      this.#feed.publish()
      isBehind = !upToDate
    }
  }

  /** A text's row comes ahead of its deltas, and one that is whole needs none of them. */
  #needs(collection: string, row: Row | undefined): boolean {
    if (collection !== 'textDeltas') return needed.has(collection)
    return this.collections.texts.get(String(row?.text_id))?.text === undefined
  }
}

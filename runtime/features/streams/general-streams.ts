/** General streams: those that callers write themselves, by the Durable Streams protocol. */
import {
  DEFAULT_CONTENT_TYPE,
  generalPath,
  type Appends,
  type Content,
} from '../../../protocol/log/appends.js'
import type { StreamEvent } from '../../../protocol/log/events.js'
import type { Page } from '../../engine/read/follower.js'
import type { Address, GeneralRecord } from '../../store/records/streams.js'
import type { PluginServer } from '../../plugins/plugin.js'
import { append, type Append, type Appended } from './appending.js'
import { createStream, type Creation } from './creating.js'
import { liveStream, isGone, needsRenewal, remove, renew, streamDeleted } from './lifetime.js'
import { offsetAt, indexOfOffset, segmentAt } from './positions.js'

type Parts = Pick<PluginServer, 'store' | 'writer' | 'queries' | 'clock' | 'limits'>

interface SegmentPage {
  contents: Content[]
  bytes: number
  upToDate: boolean
  closes: boolean
}

/** Reads the next page. With a signal, it long-polls until there is data or the signal fires. */
export type ReadNext = (signal?: AbortSignal) => Promise<Appends>

/** Readers that are at the same place share a page, and so its parse. */
const parsed = new WeakMap<Page, StreamEvent[]>()

function eventsOf(page: Page): StreamEvent[] {
  const events = parsed.get(page) ?? (JSON.parse(page.json) as StreamEvent[])
  parsed.set(page, events)
  return events
}

export class GeneralStreams {
  constructor(private readonly parts: Parts) {}

  create(address: Address, creation: Creation): ReturnType<typeof createStream> {
    const { writer, limits } = this.parts
    return writer.commit((draft) => createStream(draft, address, creation, limits), address)
  }

  append(address: Address, given: Append): Promise<Appended> {
    return this.parts.writer.commit((draft) => append(draft, address, given), address)
  }

  delete(address: Address): Promise<void> {
    return this.parts.writer.commit(
      async (draft) => remove(draft, liveStream(await draft.streamAt(address), address, draft.now)),
      address,
    )
  }

  async find(address: Address): Promise<GeneralRecord> {
    const { store, clock } = this.parts
    return liveStream(await store.streamAt(address), address, clock.now())
  }

  /** Each read counts as a use of the stream, and so renews its time to live. */
  reader(found: GeneralRecord, offset: string): ReadNext {
    let record = found
    let index = indexOfOffset(record, offset)

    return async (signal) => {
      record = await this.#renewed(record)
      const contents: Content[] = []
      let bytes = 0
      let piece: SegmentPage
      // A page goes on from what a fork inherits into what is its own.
      do {
        piece = await this.#readSegment(record, index, bytes === 0 ? signal : undefined)
        for (const content of piece.contents) contents.push(content)
        index += piece.contents.length
        bytes += piece.bytes
      } while (!piece.upToDate && bytes < this.parts.limits.observerBytes)

      const closed = piece.closes || (index === record.length && Boolean(record.closed))
      const upToDate = piece.upToDate || closed
      const { contentType } = record
      return { contentType, contents, offset: offsetAt(record, index), upToDate, closed }
    }
  }

  /** The contents of a page that has been read before, for a reader that is still being sent it. */
  async reread(record: GeneralRecord, first: number, count: number): Promise<Content[]> {
    const contents: Content[] = []
    while (contents.length < count) {
      const piece = await this.#readSegment(record, first + contents.length)
      if (piece.contents.length === 0) throw streamDeleted(record)
      for (const content of piece.contents) contents.push(content)
    }
    return contents.slice(0, count)
  }

  /** One read for a handler, to which a stream that is missing is one with nothing in it yet. */
  async readOnce(workspace: string, path: string, offset: string): Promise<Appends> {
    const { store, clock } = this.parts
    const record = await store.streamAt({ workspace, path: generalPath(path) })
    if (record?.kind === 'general' && !isGone(record, clock.now()))
      return this.reader(record, offset)()

    const nothing = { contents: [], upToDate: true, closed: false }
    return { ...nothing, contentType: DEFAULT_CONTENT_TYPE, offset: '-1' }
  }

  async #readSegment(
    record: GeneralRecord,
    index: number,
    signal?: AbortSignal,
  ): Promise<SegmentPage> {
    const { stream, start, end } = segmentAt(record, index)
    const page = await this.parts.queries.read({ stream, offset: index - start }, signal)
    const events = eventsOf(page).slice(0, end - index)

    const endings = events.filter(({ type }) => type === 'end').map(({ key }) => key)
    if (endings.includes('deleted')) throw streamDeleted(record)
    const closes = endings.length > 0
    return {
      contents: events.filter(({ type }) => type !== 'end').map(({ value }) => value as Content),
      bytes: page.json.length,
      upToDate: closes || (stream === record.id && page.upToDate),
      closes,
    }
  }

  async #renewed(record: GeneralRecord): Promise<GeneralRecord> {
    const { writer, clock } = this.parts
    if (!needsRenewal(record, clock.now())) return record
    return writer.commit(async (draft) => {
      const current = liveStream(await draft.stream(record.id), record, draft.now)
      renew(draft, current)
      return { ...current }
    }, record)
  }
}

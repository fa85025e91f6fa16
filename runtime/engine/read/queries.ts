/** Everything that only reads. It sees what is durable and nothing else. */
import {
  isFinal,
  type EntityCount,
  type EntityInfo,
  type EntityPage,
  type EntityQuery,
} from '../../../protocol/api/entities.js'
import { messageNotFound, quote, WakelogError } from '../../../protocol/errors.js'
import { collectionOf, foldEvent, type Row } from '../../../protocol/log/events.js'
import { overLimit, type Limits } from '../../../protocol/limits.js'
import { parseOffset } from '../../../protocol/log/offsets.js'
import type { View } from '../../../protocol/log/view.js'
import {
  requestNotFound,
  streamOfRequest,
  type RequestInfo,
} from '../../../protocol/api/requests.js'
import type { RecordingPage } from '../../../protocol/api/recordings.js'
import type { ScheduleInfo, SchedulePage } from '../../../protocol/api/schedules.js'
import { sharedPath } from '../../../protocol/api/sources.js'
import type { FailurePage } from '../../../protocol/api/failures.js'
import type { WakeSteps } from '../../../protocol/api/steps.js'
import { heapSizeOf } from '../../../support/json.js'
import type { Handlers } from '../../../protocol/work/claims.js'
import type { Keyring } from '../../store/keyring.js'
import type { EntityRecord, StreamRecord, Target } from '../../store/records/streams.js'
import { ONLY, type StoredRequest } from '../../store/records/tables.js'
import type { StoredOutcome } from '../../store/records/wakes.js'
import type { OwnerFilter, Reader, ListFilter } from '../../store/store.js'
import { inBatches, Room } from './batches.js'
import { DurableViews } from './durable-views.js'
import { searchEntities, type Found } from './entity-search.js'
import { listFailures } from './failures.js'
import { Follower, type Page, type Position } from './follower.js'
import { stepsInfo } from './info.js'
import type { Live } from './live.js'
import { readPages, streamGone } from './log.js'
import { Pages } from './pages.js'
import { awaitedLimits } from './permits.js'
import { shownRequest, type EndUser } from './public/end-user.js'
import type { PublicView } from './public/view.js'
import { reached } from './reach.js'
import { readRecent } from './recent.js'
import { Recordings, type RecordingQuery } from './recordings.js'
import { Scans } from './scans.js'
import { listSchedules, schedulesOf } from './schedules.js'
import type { Part } from './spans.js'
import { readState, type StateQuery } from './state.js'
import { defaultPageSize, parseCursor } from './timed-pages.js'
import { Turns } from './turns.js'
import type { Views } from './views.js'

/** Fewer than a Postgres store has connections, so that short reads still get one. */
const READS_AT_ONCE = 4

export class Queries {
  readonly #pages: Pages
  readonly #durable: DurableViews
  readonly #scans = new Scans()

  constructor(
    private readonly store: Reader,
    private readonly live: Live,
    private readonly views: Pick<Views, 'load' | 'restore' | 'advance'>,
    private readonly handlers: Pick<Handlers, 'has'>,
    private readonly limits: Limits,
    private readonly keyring: Keyring,
  ) {
    this.#pages = new Pages(store, new Turns(READS_AT_ONCE), limits.observerBytes)
    this.#durable = new DurableViews(store, views)
  }

  async entity(target: Target): Promise<EntityRecord> {
    return reached(target, await this.store.streamAt(target))
  }

  async describe(record: EntityRecord, endUser?: EndUser): Promise<EntityInfo> {
    const origin = endUser ? undefined : await this.store.row('origins', record.id, ONLY)
    const unserved = record.status === 'running' && !record.owner && !this.handlers.has(record)
    const info: EntityInfo = {
      url: record.path,
      type: record.type,
      status: unserved ? 'waiting' : record.status,
      args: origin?.args ?? {},
      tags: record.tags,
      parent: record.parent ?? record.formerParent ?? null,
      hasChildren: record.hasChildren,
      trimmedTo: record.trimmedTo,
      owner: record.subject,
      queued: record.pending - (record.begun ? 1 : 0),
      lastFailed: record.lastFailed,
      pausedBy: record.pausedBy,
      limitedBy: record.queuedPermits ? await awaitedLimits(this.store, record) : undefined,
      createdAt: new Date(record.createdAt).toISOString(),
      lastActiveAt: new Date(record.lastActiveAt).toISOString(),
    }
    return endUser ? endUser.entity(info) : info
  }

  /** `types` are the workspace's, for a search. */
  async list(
    workspace: string,
    query: EntityQuery & { prefix?: string; types?: string[] },
    endUser?: EndUser,
  ): Promise<EntityPage> {
    const { store, limits } = this
    const { cursor, owner, search, types = [], ...rest } = query
    const { limit = defaultPageSize(limits) } = query
    if (limit > limits.pageSize) throw overLimit(`A page of ${limit}`, 'pageSize', limits)

    const from = cursor === undefined ? undefined : parseCursor(cursor)
    const after = from && { lastActiveAt: Math.trunc(from.time), id: from.place }
    const given = { ...rest, table: 'entities', workspace, subject: owner } as const
    const filter = { ...(endUser?.narrow(given) ?? given), after, limit: limit + 1 }
    const tagsOf = ({ tags }: EntityRecord) => endUser?.tags(tags) ?? tags
    const { named, records, reached }: Found = search
      ? await searchEntities(store, filter, { text: search, types, tagsOf })
      : { named: [], records: await store.entities(filter) }

    const entities: EntityInfo[] = []
    const room = new Room(limits.recentBytes)
    while (entities.length < Math.min(limit, records.length) && !room.isFull) {
      const group = records.slice(entities.length, Math.min(entities.length + READS_AT_ONCE, limit))
      for (const entity of await Promise.all(group.map((each) => this.describe(each, endUser)))) {
        if (room.isFull) break
        entities.push(entity)
        await room.take(heapSizeOf(entity.args))
      }
    }
    const last = records.length > entities.length ? records[entities.length - 1] : reached
    entities.unshift(...(await Promise.all(named.map((each) => this.describe(each, endUser)))))
    return { entities, cursor: last ? `${last.lastActiveAt}-${last.id}` : null }
  }

  /** An entity that has work, and no worker to do it, counts as waiting, as `describe` has it. */
  async counts(filter: OwnerFilter): Promise<EntityCount[]> {
    const counts = new Map<string, EntityCount>()
    for (const { type, status, count } of await this.store.census(filter)) {
      const row = counts.get(type) ?? { type, entities: 0, running: 0, waiting: 0, paused: 0 }
      counts.set(type, row)
      if (status === undefined) row.entities = count
      else if (status === 'paused') row.paused = count
      else if (status === 'running' && this.handlers.has({ ...filter, type })) row.running = count
      else row.waiting += count
    }
    return [...counts.values()].sort((a, b) => (a.type < b.type ? -1 : 1))
  }

  failures(query: Parameters<typeof listFailures>[2]): Promise<FailurePage> {
    return listFailures(this.store, this.limits, query)
  }

  /** The times of a wake's steps. They are in its row of the mailbox until it ends. */
  async steps(stream: number, id: string): Promise<WakeSteps> {
    const { number } = await this.outcome(stream, id)
    const wake =
      number === undefined ? undefined : await this.store.row('mailbox', stream, String(number))
    const { steps } = wake?.id === id ? wake : await this.outcome(stream, id)
    return stepsInfo(steps)
  }

  recordings(query: RecordingQuery): Promise<RecordingPage> {
    return new Recordings(this.store, this.views, this.limits, this.keyring).page(query)
  }

  async shared(workspace: string, id: string): Promise<StreamRecord> {
    const record = await this.store.streamAt({ workspace, path: sharedPath(id) })
    if (record) return record
    const message = `No shared state ${quote(id)}. An entity creates it with ctx.mkdb().`
    throw new WakelogError('SHARED_STATE_NOT_FOUND', message)
  }

  async requests(
    query: Omit<ListFilter, 'table'> & { after?: number },
    endUser?: EndUser,
  ): Promise<{ requests: RequestInfo[]; cursor: string | null }> {
    const { after = 0, ...given } = { ...query, table: 'requests' } as const
    const filter = endUser?.narrow(given) ?? given
    const limit = this.limits.pageSize
    const found = inBatches('requests', endUser ? Infinity : limit + 1, (last, count) =>
      this.store.listed(filter, last?.place ?? after, count),
    )
    const requests: RequestInfo[] = []
    const room = new Room(this.limits.recentBytes)
    let cursor: string | null = null
    for await (const { value, place } of found) {
      const request = shownRequest(value as StoredRequest, endUser)
      if (!request) continue
      if (requests.length === limit || room.isFull) return { requests, cursor }
      requests.push(request)
      cursor = String(place)
      await room.take(heapSizeOf(value))
    }
    return { requests, cursor: null }
  }

  async request(
    workspace: string,
    id: string,
    prefix = '',
    endUser?: EndUser,
  ): Promise<RequestInfo> {
    const stored = await this.store.row('requests', streamOfRequest(id), id)
    const isInReach = stored?.workspace === workspace && stored.entityUrl.startsWith(prefix)
    const request = isInReach && shownRequest(stored, endUser)
    if (!request) throw requestNotFound(id)
    return request
  }

  schedules(query: Parameters<typeof listSchedules>[2]): Promise<SchedulePage> {
    return listSchedules(this.store, this.limits, query)
  }

  schedulesOf(entity: EntityRecord): Promise<ScheduleInfo[]> {
    return schedulesOf(this.store, entity)
  }

  /** Every collection of a stream that has had a row, or only the named ones, all in memory. */
  async state(record: StreamRecord, only?: readonly string[]): Promise<Map<string, Row[]>> {
    const collections = new Map<string, Map<string, Row>>()
    for await (const page of readPages(this.store, record.id, 0, record.head)) {
      for (const event of page) {
        if (!only || only.includes(collectionOf(event))) foldEvent(collections, event)
      }
    }
    return new Map([...collections].map(([name, rows]) => [name, [...rows.values()]]))
  }

  /** The same as the text of a JSON object, of any size. */
  stateText(record: StreamRecord, query: StateQuery = {}, shown?: PublicView): Promise<Part[]> {
    const read = () => readState(this.store, record, query, shown)
    return this.#scans.run(record, [query, shown?.name], read)
  }

  /** As text: the present state with the last wakes of the timeline, or the wakes before an offset. */
  async recentText(
    given: StreamRecord,
    wakes: number,
    before?: string,
    shown?: PublicView,
  ): Promise<Part[]> {
    const query = { wakes, bytes: this.limits.recentBytes }
    if (before !== undefined) {
      const { offset } = this.position(given, before)
      const page = { ...query, before: offset }
      return this.#scans.run(given, [page, shown?.name], () =>
        readRecent(this.store, given, page, shown),
      )
    }
    const read = (record: StreamRecord, view: View) =>
      readRecent(this.store, record, { ...query, before: record.head, view }, shown)
    return this.#scans.run(given, [wakes, shown?.name], () => this.#durable.use(given.id, read))
  }

  /** A message's outcome. With a signal, it long-polls for a final one until the signal fires. */
  async outcome(stream: number, id: string, signal?: AbortSignal): Promise<StoredOutcome> {
    const read = async () => {
      const outcome = await this.store.row('outcomes', stream, id)
      if (outcome) return outcome
      if (!(await this.store.stream(stream)))
        throw new WakelogError('STREAM_GONE', 'The entity was purged, with its messages.')
      throw messageNotFound(id)
    }
    if (!signal) return read()

    // Listening starts before each read, so that no outcome is missed between the two.
    for (;;) {
      const { next, stop } = this.live.finalOutcome(stream, id, signal)
      try {
        const stored = await read()
        const outcome = isFinal(stored.status) || signal.aborted ? stored : await next
        if (outcome) return outcome
      } finally {
        stop()
      }
    }
  }

  /** Parses an offset that a client gave, and checks that the stream has it. */
  position(record: StreamRecord, text: string): Position {
    const { stream = record.id, offset } = parseOffset(text)
    const isDropped = offset !== 'now' && offset > 0 && offset < (record.trimmedTo ?? 0)
    if (stream !== record.id || isDropped) throw streamGone()
    if (offset !== 'now' && offset > record.head) {
      const message = `The offset ${quote(text)} is past the end of ${record.path}. Read from -1 to start afresh.`
      throw new WakelogError('INVALID_OFFSET', message)
    }
    return { stream, offset: offset === 'now' ? record.head : offset }
  }

  async positionIn(stream: number, text: string): Promise<Position> {
    const record = await this.store.stream(stream)
    if (!record) throw streamGone()
    return this.position(record, text)
  }

  /** The events after a position. With a signal, it long-polls for some until the signal fires. */
  async read(position: Position, signal?: AbortSignal, shown?: PublicView): Promise<Page> {
    if (!signal) return this.#page(position, shown)
    const follower = this.follow(position.stream, signal, shown)
    try {
      return await follower.next(position.offset)
    } finally {
      follower.close()
    }
  }

  /** A page that has been read before, for a reader that is still being sent it. */
  reread(
    { stream, from, offset }: Pick<Page, 'stream' | 'from' | 'offset'>,
    shown?: PublicView,
  ): Promise<Page> {
    return this.#page({ stream, offset: from }, shown, offset)
  }

  /** Starts to follow a stream. The caller must close the follower. */
  follow(stream: number, signal: AbortSignal, shown?: PublicView): Follower {
    return new Follower(stream, (position) => this.read(position), this.live, signal, shown)
  }

  #page(position: Position, shown?: PublicView, end?: number): Promise<Page> {
    const reading = this.#pages.read(position, end)
    return shown ? reading.then((page) => shown.page(page)) : reading
  }
}

/** This node's part in a cluster: finding work, and learning what other nodes have written. */
import { sleep, systemClock, type Clock } from '../../../support/clock.js'
import { standBack } from '../../../support/event-loop.js'
import type { Logger } from '../../../support/logger.js'
import type { TypeRef } from '../../../protocol/work/claims.js'
import type { Hint, Membership, Unowned } from '../../store/membership.js'
import type { EntityRecord, StreamRecord } from '../../store/records/streams.js'
import type { Reader, Store, Writes } from '../../store/store.js'
import { Heartbeat } from './heartbeat.js'
import { dropLease, type Leases } from '../operations/mailbox/leases.js'
import type { Live } from '../read/live.js'
import type { Scheduler } from '../dispatch/scheduler.js'
import type { Timers } from '../dispatch/timers.js'
import type { Writer } from '../write/writer.js'

interface WatcherDeps {
  store: Reader
  writer: Writer
  scheduler: Scheduler
  timers: Timers
  live: Live
  clock: Clock
  logger: Logger
}

const UNOWNED_AT_ONCE = 1000
const POLL_MS = 250
/** A poll that is slow, as with a long backlog, takes no more than this share of the time. */
const POLL_SHARE = 0.2
const LONGEST_POLL_MS = 1000
/** For this many leases after a node is lost, every claim is stored before its handler starts. */
const WARY_LEASES = 3

/** Polling alone is correct. A hint from another node, which may be lost, only cuts the delay. */
export class ClusterWatcher implements Leases {
  readonly node: string
  readonly #membership: Membership
  readonly #heartbeat: Heartbeat
  readonly #stopping = new AbortController()
  #polling?: Promise<void>
  /** The owners that have gone, and for each whether its lease ran out. */
  #lapsed = new Map<string, boolean>()
  readonly #startedAt: number
  /** The unowned entities of the last poll. Those still unowned at the next are taken by any node. */
  #unowned = new Set<number>()
  /** How many tickets the ready queue had issued at the last poll. */
  #issued = 0
  #searches = 0
  #latestEnded = 0
  /** The record of each observed stream, as JSON, when it was last read. */
  readonly #seen = new Map<number, string>()
  #revision = 0
  readonly #pendingHints = new Map<Hint['kind'], Set<number>>()
  #sending?: Promise<void>

  constructor(
    join: NonNullable<Store['join']>,
    private readonly deps: WatcherDeps,
  ) {
    // If acting on a hint fails, the next poll does the same work.
    this.#membership = join((hint) => void this.#onHint(hint).catch(() => {}))
    this.node = this.#membership.node
    this.#startedAt = deps.clock.now()
    this.#heartbeat = new Heartbeat(this.#membership, deps.logger, this.#stopping.signal)
  }

  get hasJoined(): boolean {
    return this.#polling !== undefined
  }

  hasLapsed(node: string): boolean {
    return this.#lapsed.has(node)
  }

  hasExpired(node: string): boolean {
    return this.#lapsed.get(node) === true
  }

  /** A node that has just started cannot know who was lost before, so it distrusts all older work. */
  distrusts({ lastActiveAt }: EntityRecord): boolean {
    const sinceLoss = performance.now() - this.#heartbeat.lostNodeAt
    return sinceLoss < WARY_LEASES * this.#membership.leaseMs || lastActiveAt < this.#startedAt
  }

  holders(type: TypeRef): Promise<number[]> {
    return this.#membership.holders(type)
  }

  async start(): Promise<void> {
    await this.#heartbeat.start()
    this.#hint('nodes', [])
    this.#polling = this.#keepPolling()
  }

  /** Gives up the lease, so that the others go on with this node's work at once. */
  async stop(): Promise<void> {
    this.#stopping.abort()
    await Promise.all([this.#polling, this.#sending, this.#heartbeat.stopped()])
    try {
      await this.#membership.leave()
      await this.#membership.tell({ kind: 'nodes', streams: [] })
    } catch {
      this.deps.logger.warn({}, 'The lease could not be given up. It will run out by itself.')
    }
  }

  /** Tells other nodes what this one has made durable, and starts its own share of the work. */
  announce({ streams, rows, erased }: Writes): void {
    const written = [...streams.map(({ record }) => record.id), ...rows.map((row) => row.stream)]
    this.#hint('changed', [...written, ...erased])

    for (const { record } of streams) {
      if (record.kind !== 'entity' || record.status !== 'running') continue
      const { id, owner } = record
      const isHere = owner === this.node || this.deps.scheduler.has(id)
      if (isHere || (owner === undefined && this.#isHome(id))) this.#takeOrOffer(record)
      else if (owner === undefined) this.#hint('ready', [id])
    }
  }

  /** Starts the work that no live node owns. Unless `eager`, an entity's home node gets one poll's lead. */
  async findWork({ eager }: { eager: boolean }): Promise<void> {
    const { scheduler, writer } = this.deps
    const issued = this.#issued
    this.#issued = scheduler.queue.issued
    const search = ++this.#searches
    const unowned = new Set<number>()
    const lapsed = new Map<string, boolean>()
    const own: number[] = []

    for await (const page of this.#unownedPages()) {
      if (this.#stopping.signal.aborted) return
      for (const each of page) {
        const { id, owner, expired } = each
        if (owner === this.node) own.push(id)
        if (owner === this.node || (owner !== null && expired && !this.#heartbeat.isSteady))
          continue
        if (owner !== null) this.#noteLapsed(lapsed, owner, expired)
        if (eager || this.#isHome(id) || this.#unowned.has(id)) scheduler.activate(each)
        unowned.add(id)
      }
    }
    // Searches overlap, and one that began later knows better.
    if (search < this.#latestEnded) return
    this.#latestEnded = search
    this.#lapsed = lapsed
    this.#unowned = unowned

    // Another node has taken the rest of what is in line here. Newer tickets may not be stored yet.
    scheduler.forgetAllBut(unowned, issued)

    // An entity that this node owns and is not running would keep every other node from it.
    const idle = own.filter((id) => !scheduler.isActive(id))
    const release = (id: number) =>
      writer.commit(async (draft) => {
        const entity = await draft.entity(id)
        if (!entity || scheduler.isActive(id)) return
        dropLease(draft, entity, this.node)
        if (entity.status === 'running') scheduler.activate(entity)
      })
    await Promise.all(idle.map(release))
  }

  /** One workspace may have a million entities in line, so this is bulk work. */
  async *#unownedPages(): AsyncGenerator<Unowned[]> {
    for (let after = 0; ; await standBack()) {
      const page = await this.#membership.unowned(after, UNOWNED_AT_ONCE)
      yield page
      if (page.length < UNOWNED_AT_ONCE) return
      after = page.at(-1)?.id ?? after
    }
  }

  /** A lapse must be known at once, since a claim may run before the search has its last page. */
  #noteLapsed(found: Map<string, boolean>, node: string, expired: boolean): void {
    if (!this.#lapsed.has(node))
      this.deps.logger.info({ node }, 'Taking over from a node that has gone.')
    this.#lapsed.set(node, expired)
    found.set(node, expired)
  }

  async #keepPolling(): Promise<void> {
    const { signal } = this.#stopping
    for (let took = 0; ;) {
      const pause = Math.min(Math.max(POLL_MS, took / POLL_SHARE), LONGEST_POLL_MS)
      await sleep(systemClock, pause, signal)
      if (signal.aborted) return
      const startedAt = performance.now()
      // The heartbeat reports a database that is down.
      await this.#poll().catch(() => {})
      took = performance.now() - startedAt
    }
  }

  async #poll(): Promise<void> {
    const { store, scheduler, timers, live } = this.deps
    const listened = live.streams()
    for (const id of this.#seen.keys()) if (!listened.has(id)) this.#seen.delete(id)
    await this.#refresh([...new Set([...listened, ...scheduler.streams()])])
    await this.findWork({ eager: false })

    const [soonest] = await store.timers(1)
    if (soonest?.value.dueAt !== undefined) timers.expect(soonest.value.dueAt)

    if (!live.hasLists) return
    const { latest } = await store.revisions()
    if (latest !== this.#revision) live.markListsDirty()
    this.#revision = latest
  }

  async #onHint({ kind, streams }: Hint): Promise<void> {
    const { scheduler, live } = this.deps
    if (this.#stopping.signal.aborted) return
    if (kind === 'nodes') {
      await this.#heartbeat.renew({ isAnnounced: true })
      return this.findWork({ eager: false })
    }
    if (kind === 'changed') {
      live.markListsDirty()
      return this.#refresh(streams.filter((id) => scheduler.isActive(id) || live.has(id)))
    }

    const ids = streams.filter((id) => kind === 'offered' || this.#isHome(id))
    for (const record of (await this.#read(ids)).values()) {
      if (record.kind !== 'entity' || record.status !== 'running' || record.owner) continue
      if (kind === 'ready') this.#takeOrOffer(record)
      else scheduler.activate(record)
    }
  }

  /** Tells the handlers and the observers of these streams what has happened elsewhere. */
  async #refresh(ids: number[]): Promise<void> {
    const { scheduler, live } = this.deps
    const records = await this.#read(ids)
    for (const id of ids) {
      const record = records.get(id)
      scheduler.compare(id, record)
      if (!live.has(id)) continue
      const json = JSON.stringify(record ?? null)
      if (json === this.#seen.get(id)) continue
      this.#seen.set(id, json)
      live.markStreamsDirty([id])
    }
  }

  async #read(ids: number[]): Promise<Map<number, StreamRecord>> {
    return ids.length > 0 ? this.#membership.streams(ids) : new Map()
  }

  /** Each entity has a home node that is asked first, which spreads the work and keeps caches warm. */
  #isHome(id: number): boolean {
    const { nodes } = this.#heartbeat
    return nodes[id % nodes.length] === this.node
  }

  /** If this node cannot run the type, another may have a worker for it. */
  #takeOrOffer(entity: EntityRecord): void {
    if (!this.deps.scheduler.activate(entity)) this.#hint('offered', [entity.id])
  }

  /** Hints that arise while one is being sent are merged into the next. */
  #hint(kind: Hint['kind'], streams: number[]): void {
    if (this.#heartbeat.nodes.length === 1 || this.#stopping.signal.aborted) return
    if (streams.length === 0 && kind !== 'nodes') return
    const pending = this.#pendingHints.get(kind) ?? new Set()
    for (const id of streams) pending.add(id)
    this.#pendingHints.set(kind, pending)
    this.#sending ??= this.#sendPending()
  }

  async #sendPending(): Promise<void> {
    await Promise.resolve()
    for (const [kind, streams] of this.#pendingHints) {
      this.#pendingHints.delete(kind)
      await this.#membership.tell({ kind, streams: [...streams] }).catch(() => {})
    }
    this.#sending = undefined
  }
}

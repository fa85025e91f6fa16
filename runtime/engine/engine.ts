import type { Clock } from '../../support/clock.js'
import type { WakelogError } from '../../protocol/errors.js'
import type { FileStore } from '../../protocol/api/files.js'
import type { Limits } from '../../protocol/limits.js'
import type { Logger } from '../../support/logger.js'
import type { QueueRow } from '../../protocol/api/queue.js'
import type { Handlers, Reclaim } from '../../protocol/work/claims.js'
import { Keyring } from '../store/keyring.js'
import { CONDENSED, type Address, type EntityRecord } from '../store/records/streams.js'
import { isBulk, type Store, type Writes } from '../store/store.js'
import { ClusterWatcher } from './cluster/watcher.js'
import { storeBackoffMs } from './dispatch/backoff.js'
import type { CrashWatch } from './dispatch/crash-watch.js'
import { InlineDispatch } from './dispatch/inline.js'
import type { Monitor } from './dispatch/monitor.js'
import { Scheduler } from './dispatch/scheduler.js'
import type { ReadDeps } from './dispatch/session-reads.js'
import { SharedCommits } from './dispatch/shared-commits.js'
import { Tidying } from './dispatch/tidying.js'
import { Timers } from './dispatch/timers.js'
import { Chores, isChore } from './operations/chores.js'
import { Commands } from './operations/commands.js'
import type { OperationDeps } from './operations/deps.js'
import { followUp } from './operations/follow-up.js'
import { LEDGER, parksType, type Death } from './operations/lifecycle/crash-ledger.js'
import { acquit, recordCrash, recordCrowding } from './operations/lifecycle/crashes.js'
import { sealSecrets } from './operations/sealing.js'
import { saveSnapshot } from './operations/snapshots.js'
import { Lists } from './read/lists.js'
import { Live } from './read/live.js'
import { permitQueues } from './read/permits.js'
import { Queries } from './read/queries.js'
import { Views } from './read/views.js'
import { Catalog } from './write/catalog.js'
import type { Notice } from './write/draft.js'
import { Writer } from './write/writer.js'

export interface EngineOptions {
  store: Store
  handlers: Handlers
  limits: Limits
  clock: Clock
  logger: Logger
  crashWatch: CrashWatch
  /** The default has no key. */
  keyring?: Keyring
  files?: FileStore
  monitor?: Monitor
  hooks: OperationDeps['hooks']
  requestListener?: OperationDeps['requestListener']
  readStream: ReadDeps['readStream']
}

const INLINE = { inline: true }

/** Wires the engine up: commands go to the writer, and what it makes durable starts the rest. */
export class Engine {
  readonly commands: Commands
  readonly queries: Queries
  readonly lists: Lists
  readonly catalog: Catalog
  readonly writer: Writer
  readonly #operations: OperationDeps
  readonly #views: Views
  readonly #inline: InlineDispatch
  readonly #scheduler: Scheduler
  readonly #timers: Timers
  readonly #chores: Chores
  readonly #tidying: Tidying
  readonly #live = new Live()
  /** Only in a cluster. */
  readonly #cluster?: ClusterWatcher
  readonly #parkedTypes = new Set<string>()
  #failures = 0
  #cancelRecovery?: () => void
  #hasStarted = false
  #stopped = false

  constructor(private readonly options: EngineOptions) {
    const { store, handlers, limits, clock, logger, crashWatch, monitor, hooks } = options
    const { keyring = new Keyring(), requestListener } = options
    const live = this.#live
    const views = (this.#views = new Views(store, limits, (due) => saveSnapshot(writer, due)))
    const writer: Writer = (this.writer = new Writer(store, clock, {
      followUp: (draft) => followUp(draft, operations),
      detach: (work) => crashWatch.detach(work),
      durable: (writes, notices) => this.#onDurable(writes, notices),
      transacted: (milliseconds, failed) => monitor?.transacted(milliseconds, failed),
      failed: (error) => this.#onFailed(error),
    }))
    const activate = (entity: EntityRecord) => this.#scheduler.activate(entity, INLINE)
    const inline = (this.#inline = new InlineDispatch({
      writer,
      views,
      clock,
      logger,
      crashWatch,
      activate,
    }))
    const dispatchInline = (entity: EntityRecord) => inline.start(entity)
    const operations: OperationDeps = {
      limits,
      handlers,
      views,
      keyring,
      hooks,
      requestListener,
      dispatchInline,
    }
    this.#operations = operations
    const { files, readStream } = options
    const reads = { store, views, handlers, logger, files, readStream }

    const scheduler = (this.#scheduler = new Scheduler({
      handlers,
      inline,
      clock,
      logger,
      crashWatch,
      operations,
      parkedTypes: this.#parkedTypes,
      slots: limits.handlers,
      lingerMs: limits.lingerMs,
      session: {
        reads,
        writer,
        operations,
        monitor,
        sharedCommits: new SharedCommits(clock),
        reclaim: (entity, request) => this.#scheduler.reclaim(entity, request),
      },
      leases: () => this.#cluster,
      isSweeping: () => this.#chores.isSweeping,
      recoverSoon: () => this.#recoverSoon(),
    }))
    const timers = (this.#timers = new Timers({ store, writer, clock, logger }, operations))
    const join = store.join?.bind(store)
    this.#cluster =
      join && new ClusterWatcher(join, { store, writer, scheduler, timers, live, clock, logger })
    this.#chores = new Chores({ store, writer, clock, logger }, operations)
    this.#tidying = new Tidying(store, logger)
    this.commands = new Commands(writer, store, this.#chores, operations)
    this.queries = new Queries(store, live, views, handlers, limits, keyring)
    this.catalog = new Catalog(store, writer)
    this.lists = new Lists(store, live, (...given) => this.queries.describe(...given), limits)
  }

  /** Whether anything is under way, or could start without time passing or a caller. */
  get busy(): boolean {
    return this.writer.busy || this.#scheduler.busy || this.#timers.busy || this.#chores.busy
  }

  /** Call this before any caller is let in, or one could store a secret with a wrong key. */
  async checkKeys(): Promise<void> {
    const { store, logger } = this.options
    const { keyring } = this.#operations
    const rows = await sealSecrets({ store, keyring, writer: this.writer, catalog: this.catalog })
    if (rows > 0) logger.info({ rows, key: keyring.ids[0] }, 'Stored secrets have been encrypted.')
  }

  async start(): Promise<void> {
    this.#scheduler.hold(true)
    await this.options.handlers.load?.()
    await this.#accountForDeath()
    this.#hasStarted = true
    await this.#cluster?.start()
    await this.#recover()
    this.#tidying.markDirty()
  }

  /** What waits to run on this node, or for a permit on any. A type may have several rows. */
  async queued(): Promise<QueueRow[]> {
    return [...(await permitQueues(this.options.store)), ...this.#scheduler.queued()]
  }

  /** Stores what the crash marker says of the last process, before any handler can do it again. */
  async #accountForDeath(): Promise<void> {
    const { crashWatch, logger } = this.options
    const { culprit, acquitted, crowd = [] } = crashWatch
    await Promise.all(
      crowd.map((each) => this.writer.commit((draft) => recordCrowding(draft, each))),
    )
    if (acquitted) await this.writer.commit((draft) => acquit(draft, acquitted))
    const parked =
      culprit &&
      (await this.writer.commit((draft) => recordCrash(draft, culprit, this.#operations)))
    if (parked) logger.error({ entity: parked }, 'A wake kept killing the process, and is parked.')

    const ledger = await this.catalog.shelf<{ deaths: Death[] }>(LEDGER).list()
    for (const [key, { deaths }] of ledger) if (parksType(deaths)) this.#parkedTypes.add(key)
  }

  /** Looks for work again, because this node can now run a type that it could not. */
  takeUp(): void {
    this.#scheduler.admit()
    if (!this.#stopped) this.#recover(true).catch(() => this.#recoverSoon())
  }

  /** Resolves once a worker's suspended handler has its wake again, or cannot have it. */
  async reclaim(address: Address, request: Reclaim): Promise<void> {
    const record = await this.options.store.streamAt(address)
    if (record?.kind === 'entity') await this.#scheduler.reclaim(record, request)
  }

  /** Starts the work that the store shows as unfinished. Idle and waiting entities are not read. */
  async #recover(eager = false): Promise<void> {
    if (this.#cluster) await this.#cluster.findWork({ eager })
    else for (const entity of await this.options.store.runnable()) this.#scheduler.activate(entity)
    if (this.#hasStarted) this.#scheduler.hold(false)
    this.#timers.expect(this.options.clock.now())
  }

  /** Lets steps in progress finish, for up to `graceMs`. The store is left open. */
  async stop(graceMs = this.options.limits.shutdownMs): Promise<void> {
    this.#stopped = true
    this.#cancelRecovery?.()
    await Promise.all([this.#scheduler.stop(graceMs), this.#timers.stop()])
    await Promise.all([this.#chores.stop(), this.#tidying.stop()])
    await this.writer.close()
    await this.#cluster?.stop()
  }

  #onDurable(writes: Writes, notices: Notice[]): void {
    if (writes.streams.length > 0 && this.#hasStarted) {
      this.#failures = 0
      this.#scheduler.hold(false)
    }
    this.#live.publish(writes)
    for (const notice of notices) this.#scheduler.notify(notice)
    for (const id of writes.erased) {
      this.#onDropped(id)
      this.#scheduler.forget(id)
    }
    for (const { stream, from } of writes.chunks) if (from === CONDENSED) this.#onDropped(stream)
    if (isBulk(writes)) this.#tidying.markDirty()

    this.#cluster?.announce(writes)
    for (const { record } of writes.streams) {
      if (record.kind !== 'entity') continue
      if (record.status !== 'running') this.#scheduler.forget(record.id)
      else if (!this.#cluster) this.#scheduler.activate(record)
    }
    for (const { table, stream, key, value } of writes.rows) {
      if (table !== 'triggers' || value?.dueAt === undefined) continue
      this.#timers.expect(value.dueAt)
      if (isChore(value)) void this.#chores.run(stream, value.kind, key)
    }
  }

  /** Some or all of a stream's events are gone. */
  #onDropped(stream: number): void {
    this.#views.forget(stream)
    this.#tidying.markDirty()
  }

  #onFailed(error: WakelogError): void {
    this.options.logger.error({ code: error.code }, error.message)
    this.#inline.onBatchFailed()
    this.#scheduler.hold(true)
    this.#live.markDirty()
    this.#recoverSoon()
  }

  #recoverSoon(): void {
    if (this.#stopped || this.#cancelRecovery) return
    const { clock } = this.options
    this.#cancelRecovery = clock.at(clock.now() + storeBackoffMs(++this.#failures), () => {
      this.#cancelRecovery = undefined
      Promise.all([this.#recover(), this.#catchUp()]).catch(() => this.#recoverSoon())
    })
  }

  /** A failed write may be on disk, with a cancel whose notice was lost. A cluster polls for that. */
  async #catchUp(): Promise<void> {
    if (this.#cluster) return
    for (const id of [...this.#scheduler.streams()]) {
      this.#scheduler.compare(id, await this.options.store.stream(id))
    }
  }
}

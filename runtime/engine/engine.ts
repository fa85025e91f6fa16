import type { Clock } from '../../support/clock.js'
import type { WakelogError } from '../../protocol/errors.js'
import type { FileStore } from '../../protocol/api/files.js'
import type { Limits } from '../../protocol/limits.js'
import type { Logger } from '../../support/logger.js'
import type { Handlers } from '../../protocol/work/claims.js'
import { CONDENSED } from '../store/records.js'
import type { Store, Writes } from '../store/store.js'
import { Catalog } from './write/catalog.js'
import { Commands } from './operations/commands.js'
import { blameCrash } from './operations/lifecycle/control.js'
import type { CrashWatch } from './dispatch/crash-watch.js'
import type { Notice } from './write/draft.js'
import { followUp } from './operations/follow-up.js'
import { Lists } from './read/lists.js'
import { Live } from './read/live.js'
import type { Monitor } from './dispatch/monitor.js'
import { ClusterWatcher } from './cluster/watcher.js'
import { Queries } from './read/queries.js'
import { Scheduler } from './dispatch/scheduler.js'
import { pauseAfter, type SessionParts } from './dispatch/session.js'
import { Timers } from './dispatch/timers.js'
import { Views } from './read/views.js'
import { Writer } from './write/writer.js'

export interface EngineOptions {
  store: Store
  handlers: Handlers
  limits: Limits
  clock: Clock
  logger: Logger
  crashWatch: CrashWatch
  files?: FileStore
  monitor?: Monitor
  hooks: SessionParts['hooks']
  /** Reads a general stream for a handler. */
  readStream: SessionParts['readStream']
}

/** Joins the parts: commands go to the writer, and what it makes durable sets the rest going. */
export class Engine {
  readonly commands: Commands
  readonly queries: Queries
  readonly lists: Lists
  readonly catalog: Catalog
  readonly writer: Writer
  readonly #views: Views
  readonly #scheduler: Scheduler
  readonly #timers: Timers
  readonly #live = new Live()
  /** Only in a cluster. */
  readonly #cluster?: ClusterWatcher
  #failures = 0
  #cancelRecovery?: () => void
  #stopped = false

  constructor(private readonly options: EngineOptions) {
    const { store, handlers, limits, clock, crashWatch } = options
    const views = new Views(store, limits)
    const writer = new Writer(store, clock, {
      followUp: (draft) => followUp(draft, parts),
      detach: (work) => crashWatch.detach(work),
      durable: (writes, notices) => this.#onDurable(writes, notices),
      transacted: (milliseconds, failed) => options.monitor?.transacted(milliseconds, failed),
      failed: (error) => this.#onFailed(error),
    })
    this.queries = new Queries(store, this.#live, views, handlers, limits)
    const parts: EngineOptions & SessionParts = {
      ...options,
      writer,
      views,
      dispatchInline: (entity) => void (crashWatch.wary || this.#scheduler.wake(entity)),
    }
    this.writer = writer
    this.#views = views
    this.#scheduler = new Scheduler({
      ...parts,
      leases: () => this.#cluster,
      lookAgain: () => this.#recoverSoon(),
    })
    this.#timers = new Timers(parts)
    this.#cluster =
      store.join &&
      new ClusterWatcher(store.join.bind(store), {
        ...parts,
        scheduler: this.#scheduler,
        timers: this.#timers,
        live: this.#live,
      })
    this.commands = new Commands(writer, parts)
    this.catalog = new Catalog(store, writer)
    this.lists = new Lists(store, this.#live, (entity) => this.queries.describe(entity), limits)
  }

  /** Whether anything is under way, or could start without time passing or a caller. */
  get busy(): boolean {
    return this.writer.busy || this.#scheduler.busy || this.#timers.busy
  }

  async start(): Promise<void> {
    const { crashWatch, logger } = this.options
    const { culprit } = crashWatch
    await this.options.handlers.load?.()
    if (culprit) {
      await this.writer.commit(async (draft) => {
        const entity = await draft.entity(culprit.stream)
        if (entity && (await blameCrash(draft, entity, culprit.wakeId))) {
          logger.error({ entity: entity.path }, 'A wake kept killing the process, and is parked.')
        }
      })
    }
    await this.#cluster?.start()
    await this.#recover()
  }

  /** Looks for work again, because this node can now run a type that it could not. */
  takeUp(): void {
    this.#scheduler.admit()
    if (!this.#stopped) this.#recover(true).catch(() => this.#recoverSoon())
  }

  /** Takes up whatever the store says is unfinished. Idle and waiting entities are not read. */
  async #recover(eager = false): Promise<void> {
    if (this.#cluster) await this.#cluster.findWork({ eager })
    else for (const entity of await this.options.store.runnable()) this.#scheduler.wake(entity)
    this.#timers.expect(this.options.clock.now())
  }

  /** Lets steps in progress finish, for up to `graceMs`. The store is left open. */
  async stop(graceMs = this.options.limits.shutdownMs): Promise<void> {
    this.#stopped = true
    this.#cancelRecovery?.()
    await Promise.all([this.#scheduler.stop(graceMs), this.#timers.stop()])
    await this.writer.close()
    await this.#cluster?.stop()
  }

  #onDurable(writes: Writes, notices: Notice[]): void {
    if (writes.streams.length > 0) this.#failures = 0
    this.#live.publish(writes)
    for (const notice of notices) this.#scheduler.notify(notice)
    for (const id of writes.erased) this.#views.forget(id)
    for (const { stream, from } of writes.chunks) if (from === CONDENSED) this.#views.forget(stream)

    this.#cluster?.announce(writes)
    for (const { record } of this.#cluster ? [] : writes.streams) {
      if (record.kind === 'entity' && record.status === 'running') this.#scheduler.wake(record)
    }
    for (const { table, value } of writes.rows) {
      if (table === 'triggers' && value?.dueAt !== undefined) this.#timers.expect(value.dueAt)
    }
  }

  /** Whatever was built on the lost transaction is dropped, and the store is the truth again. */
  #onFailed(error: WakelogError): void {
    this.options.logger.error({ code: error.code }, error.message)
    this.#views.clear()
    this.#scheduler.dropUnfounded()
    this.#live.markDirty()
    this.#recoverSoon()
  }

  #recoverSoon(): void {
    if (this.#stopped || this.#cancelRecovery) return
    const { clock } = this.options
    this.#cancelRecovery = clock.at(clock.now() + pauseAfter(++this.#failures), () => {
      this.#cancelRecovery = undefined
      Promise.all([this.#recover(), this.#catchUp()]).catch(() => this.#recoverSoon())
    })
  }

  /** A failed write may be on disk, with a cancel that nobody was told of. A cluster polls for that. */
  async #catchUp(): Promise<void> {
    if (this.#cluster) return
    for (const id of [...this.#scheduler.streams()]) {
      this.#scheduler.compare(id, await this.options.store.stream(id))
    }
  }
}

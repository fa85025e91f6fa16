/**
 * Inline dispatch: a handler starts while the batch that woke it is still open. If it needs no I/O,
 * its ending joins that batch, and the message costs one fsync. The price is that the execution is
 * speculative: its claim, its view and its reads of other streams may be uncommitted.
 *
 * The invariant is that nothing which outlives a failed batch depends on it:
 * 1. Every operation of an execution goes through its `Speculation`, which records the batches that
 *    it has read from. Once one has failed, the execution is fenced and abandoned.
 * 2. A step starts only after a commit is durable, and from its first commit an execution reads
 *    only what is durable. So abandoning one never loses finished work. `confirm` asserts this.
 * 3. No view with the events of a failed batch stays in the cache or becomes a snapshot.
 */
import assert from 'node:assert'
import { sleep, type Clock } from '../../../support/clock.js'
import type { Logger } from '../../../support/logger.js'
import type { View } from '../../../protocol/log/view.js'
import type { EntityRecord } from '../../store/records/streams.js'
import { isStoreDown } from '../../store/store.js'
import { pauseForFault } from '../operations/lifecycle/control.js'
import type { Claimed } from '../operations/mailbox/claims.js'
import { fenced, type Committed } from '../operations/mailbox/commits.js'
import type { Views } from '../read/views.js'
import type { Batch, Draft } from '../write/draft.js'
import type { Operation, Writer } from '../write/writer.js'
import { storeBackoffMs } from './backoff.js'
import type { CrashWatch } from './crash-watch.js'
import { asInternal, isFault } from './faults.js'

interface InlineDeps {
  writer: Writer
  views: Views
  clock: Clock
  logger: Logger
  crashWatch: Pick<CrashWatch, 'wary'>
  activate(entity: EntityRecord): void
}

type Running = Map<Speculation, { abandon(): void }>

export class InlineDispatch {
  readonly #running: Running = new Map()

  constructor(private readonly deps: InlineDeps) {}

  /** Starts a handler, except just after a crash, when a message must first be stored to be blamed. */
  start(entity: EntityRecord): void {
    if (!this.deps.crashWatch.wary) this.deps.activate(entity)
  }

  speculate(stream: number, workspace: string): Speculation {
    return new Speculation({ stream, workspace }, this.deps, this.#running)
  }

  /** Drops all that was built on the failed batch. Recovery takes the work up from the store. */
  onBatchFailed(): void {
    this.deps.views.clear()
    for (const [speculation, execution] of this.#running) {
      if (speculation.failed) execution.abandon()
    }
  }
}

/** One execution's access to the writer, from its claim to its ending. */
export class Speculation {
  closed = false
  /** The batches that the execution has read from before they were durable. */
  #batches: Batch[] = []
  #endingBatch?: Batch
  #readsUncommitted = true
  #wakeId?: string
  /** A fault in the claim, the view or the latest ending: the wake can neither run nor fail. */
  #fault?: unknown

  constructor(
    private readonly entity: { stream: number; workspace: string },
    private readonly deps: InlineDeps,
    private readonly running: Running,
  ) {}

  /** Whether the execution has read something that may never have been stored. */
  get failed(): boolean {
    return this.#batches.some((batch) => batch.failure)
  }

  /** Whether the wake's ending was applied, and its batch then failed. */
  get endingFailed(): boolean {
    return this.#endingBatch?.failure !== undefined
  }

  claim<Value>(operation: Operation<Value>): Promise<Value> {
    const claiming = (draft: Draft) => {
      this.#batches = [draft.batch]
      return operation(draft)
    }
    return this.deps.writer
      .apply(claiming, this.entity)
      .catch((error: unknown) => this.#noteFault(error))
  }

  /** Resolves once the claim is durable, and throws its batch's failure if it is not. */
  async awaitClaim(): Promise<void> {
    await this.deps.writer.commit(async () => {}, this.entity)
    const failure = this.#batches[0]?.failure
    if (failure) throw failure
  }

  /** The batch stays open for the view, so that the handler can still end in it. */
  loadView({ token, tail, claim }: Claimed, preload: ReadonlySet<string>): Promise<View> {
    const { writer, views } = this.deps
    this.#wakeId = token.wakeId
    return writer
      .holdFor(views.takeFor(claim, preload, token.stream, token.start, tail))
      .catch((error: unknown) => this.#noteFault(error))
  }

  /** Until `close`, the execution is abandoned if a batch that it has read from fails. */
  track(execution: { abandon(): void }): void {
    this.running.set(this, execution)
  }

  /** Runs a read without waiting for the disk, if the execution has nothing to lose yet. */
  async read<Value>(operation: Operation<Value>): Promise<Value> {
    if (this.#readsUncommitted) {
      const withBatch = async (draft: Draft) => [draft.batch, await operation(draft)] as const
      const [batch, value] = await this.#submit('apply', withBatch)
      // A deferred read may have been overtaken by a commit, on which a step can start.
      if (this.#readsUncommitted) {
        if (this.#batches.at(-1) !== batch) this.#batches.push(batch)
        return value
      }
    }
    return this.persist(operation)
  }

  /** Called before a commit is sent. */
  stopUncommittedReads(): void {
    this.#readsUncommitted = false
  }

  /** Called once a commit is durable. Batches end in order, so all that was read is durable too. */
  confirm(): void {
    assert(!this.#readsUncommitted && !this.failed, 'A durable commit depends on a failed batch.')
  }

  /** Resolves once the operation, and so all that the execution has read, is durable. */
  persist<Value>(operation: Operation<Value>, isRetry?: boolean): Promise<Value> {
    return this.#submit('commit', operation, isRetry)
  }

  /** Applies the ending without waiting for the disk, so that the next wake can share the batch. */
  end<Value>(operation: Operation<Value>, isRetry: boolean): Promise<Value> {
    const ending = (draft: Draft) => {
      this.#endingBatch = draft.batch
      return operation(draft)
    }
    this.#fault = undefined
    return this.#submit('apply', ending, isRetry).catch((error: unknown) => this.#noteFault(error))
  }

  /** Brings the view up to the ending, and caches it for the entity's next wake. */
  async keepView(view: View, { offset, tail }: Committed): Promise<void> {
    const { views, writer } = this.deps
    try {
      await writer.holdFor(views.advance(view, this.entity.stream, offset, tail))
    } catch {
      // The wake has ended all the same, and the next one loads its own view.
      return
    }
    if (this.endingFailed) return
    views.saveIfDue(this.entity.stream, view, () => this.endingFailed)
    views.keep(this.entity.stream, view)
  }

  /** A store error is retried, not thrown, since the handler may hold the only record of its work. */
  async retryWhileStoreIsDown<Value>(attempt: () => Promise<Value>): Promise<Value> {
    for (let failures = 1; ; failures++) {
      try {
        return await attempt()
      } catch (error) {
        if (!isStoreDown(error)) throw this.#reported(error)
        this.#fence()
        if (failures > 1) await sleep(this.deps.clock, storeBackoffMs(failures))
      }
    }
  }

  /** Fences the execution. A commit that the store keeps failing is given up. */
  close(): void {
    this.closed = true
    this.running.delete(this)
    if (this.#fault) this.#pause(this.#fault)
    this.#fault = undefined
  }

  #noteFault(error: unknown): never {
    if (isFault(error)) this.#fault = error
    throw error
  }

  /** A worker is told only a fault's message, so its stack is logged here. */
  #reported(error: unknown): unknown {
    if (!isFault(error)) return error
    this.deps.logger.error({ err: error, ...this.entity }, 'The engine failed to serve a wake.')
    return asInternal(error)
  }

  /** It is queued ahead of the next claim, which would meet the same fault. */
  #pause(fault: unknown): void {
    const { stream } = this.entity
    const pausing = this.deps.writer.commit(async (draft) => {
      if (!this.failed) await pauseForFault(draft, stream, this.#wakeId, asInternal(fault))
    })
    // If this fails too, the wake is tried again after a backoff, and the fault is logged each time.
    pausing.catch(() => {})
  }

  #submit<Value>(
    how: 'commit' | 'apply',
    operation: Operation<Value>,
    isRetry = false,
  ): Promise<Value> {
    const guarded = (draft: Draft) => {
      this.#fence()
      return operation(draft)
    }
    return this.retryWhileStoreIsDown(() => this.deps.writer[how](guarded, this.entity, isRetry))
  }

  #fence(): void {
    if (this.closed || this.failed) throw fenced()
  }
}

import type { Clock } from '../../../support/clock.js'
import { deferred } from '../../../support/deferred.js'
import { messageOf, WakelogError } from '../../../protocol/errors.js'
import { currentTrace, inTrace } from '../../../support/trace-context.js'
import {
  StreamBusy,
  type Prefetch,
  type Store,
  type StreamName,
  type Transaction,
  type Writes,
} from '../../store/store.js'
import { Draft, type Notice } from './draft.js'

/**
 * Reads, decides and writes, alone: no other operation runs until it returns. If it needs a stream
 * that another node has locked, it is taken back and runs again in a later transaction.
 */
export type Operation<Value> = (draft: Draft) => Promise<Value>

/** The operations that share one transaction. */
export interface Batch {
  /** Set before any later operation runs. */
  failure?: WakelogError
}

export interface WriterListener {
  /** Adds what follows from an operation, as part of it. */
  followUp(draft: Draft): Promise<void>
  /** Runs the writer's own work apart from the handler that happened to set it off. */
  detach<Value>(work: () => Value): Value
  durable(writes: Writes, notices: Notice[]): void
  transacted(milliseconds: number, failed: boolean): void
  /** The transaction may or may not be on disk. */
  failed(error: WakelogError): void
}

/** An operation, from when it is submitted until its caller has heard what came of it. */
interface Queued {
  operation: Operation<unknown>
  reads?: Prefetch
  trace?: string
  /** Its caller hears nothing until the batch is on disk. */
  awaitsDisk: boolean
  resolve: (value: never) => void
  reject: (error: unknown) => void
}

/** What came of an operation, held back until its batch is on disk. */
interface Held extends Pick<Queued, 'reject'> {
  settle: (outcome: never) => void
  outcome: unknown
}

/** A batch closes at the first of these, so that a busy entity cannot hold up the others. */
const BATCH_OPERATIONS = 4096
const BATCH_BYTES = 1024 * 1024
const BATCH_MS = 10
/**
 * A message takes three operations: its own, a claim and an ending. Those get longer, since cutting
 * between them would double the work of a server just when it is short of time.
 */
const OPERATIONS_EACH = 3
const FIRST_ROUND_MS = 50
/** The operations whose first reads are made together. */
const PREFETCHED = 128

/** The one write path. It runs operations in order, and those that are waiting share one fsync. */
export class Writer {
  #queue: Queued[] = []
  #next = 0
  /** What the operations that were put off need, for the next transaction to wait for. */
  readonly #wanted: StreamName[] = []
  #holds = 0
  #onRead?: () => void
  #flushing?: Promise<void>
  #closed = false

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly listener: WriterListener,
  ) {}

  /** Settles once the operation is durable. So does a refusal, as it may rest on earlier ones. */
  commit<Value>(operation: Operation<Value>, reads?: Prefetch): Promise<Value> {
    return this.#submit(operation, reads, true)
  }

  /**
   * Settles as soon as the operation has run, while its batch is still open. Whoever builds on the
   * value must show it to nobody, and must give up if the batch fails. A refusal waits for the disk.
   */
  apply<Value>(
    operation: Operation<Value>,
    reads?: Prefetch,
  ): Promise<{ value: Value; batch: Batch }> {
    return this.#submit(operation, reads, false)
  }

  /** Keeps the batch open, briefly, for a read of the store that the next operation waits on. */
  async holdFor<Value>(read: Promise<Value>): Promise<Value> {
    this.#holds++
    try {
      return await read
    } finally {
      this.#holds--
      this.#onRead?.()
    }
  }

  get busy(): boolean {
    return this.#flushing !== undefined
  }

  /** Finishes what is queued and takes no more. */
  async close(): Promise<void> {
    this.#closed = true
    await this.#flushing
  }

  #submit<Result>(
    operation: Operation<unknown>,
    reads: Prefetch | undefined,
    awaitsDisk: boolean,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw shuttingDown()
      this.#queue.push({ operation, reads, trace: currentTrace(), awaitsDisk, resolve, reject })
      this.#flushing ??= this.listener.detach(() => inTrace(undefined, () => this.#flush()))
    })
  }

  async #flush(): Promise<void> {
    do {
      // Requests that have already arrived join the batch.
      await new Promise(setImmediate)
      await this.#transact()
    } while (this.#queue.length > 0)
    this.#flushing = undefined
  }

  async #transact(): Promise<void> {
    const startedAt = performance.now()
    let transaction: Transaction
    try {
      transaction = await this.store.begin(this.#wanted.splice(0))
    } catch (error) {
      const failure = asStoreError(error)
      for (const { reject } of this.#queue.splice(0)) reject(failure)
      return this.listener.failed(failure)
    }

    const batch: Batch = {}
    const draft = new Draft(transaction, this.clock.now())
    const held = await this.#fill(draft, batch)

    const writes = draft.writes()
    try {
      await (isEmpty(writes) ? transaction.rollback() : transaction.commit(writes))
    } catch (error) {
      batch.failure = asStoreError(error)
      for (const { reject } of held) reject(batch.failure)
      this.listener.transacted(performance.now() - startedAt, true)
      return this.listener.failed(batch.failure)
    }
    for (const { settle, outcome } of held) settle(outcome as never)
    if (!isEmpty(writes)) this.listener.transacted(performance.now() - startedAt, false)
    this.listener.durable(writes, draft.notices)
  }

  async #fill(draft: Draft, batch: Batch): Promise<Held[]> {
    const held: Held[] = []
    // Those that are put off come first again, and must not use up the time of those behind them.
    const putOff: Queued[] = []
    let prefetchedTo = 0
    const openedAt = draft.now
    const firstRound = OPERATIONS_EACH * this.#queue.length
    const hasRoom = () =>
      this.#next < BATCH_OPERATIONS &&
      draft.bytes < BATCH_BYTES &&
      (this.#next % 16 !== 15 ||
        this.#next === putOff.length ||
        this.clock.now() - openedAt < (this.#next < firstRound ? FIRST_ROUND_MS : BATCH_MS))

    for (let queued; (queued = this.#queue[this.#next]) && hasRoom();) {
      if (draft.prefetches && this.#next >= prefetchedTo) {
        prefetchedTo = Math.min(this.#next + PREFETCHED, this.#queue.length)
        const reads = this.#queue
          .slice(this.#next, prefetchedTo)
          .flatMap((each) => each.reads ?? [])
        await draft.prefetch(reads)
      }
      this.#next++

      const { operation, trace, awaitsDisk, resolve, reject } = queued
      draft.begin(this.clock.now(), trace)
      try {
        const value = await operation(draft)
        await this.listener.followUp(draft)
        if (awaitsDisk) held.push({ settle: resolve, outcome: value, reject })
        else resolve({ value, batch } as never)
      } catch (error) {
        draft.rollback()
        if (error instanceof StreamBusy) {
          putOff.push(queued)
          this.#wanted.push(error.wanted)
          for (const { before } of draft.touched) if (before) this.#wanted.push(before.id)
        } else held.push({ settle: reject, outcome: error, reject })
      }
      if (this.#next === this.#queue.length) await this.#stragglers()
    }
    this.#queue = putOff.concat(this.#queue.slice(this.#next))
    this.#next = 0
    return held
  }

  /**
   * A tick runs after every pending promise callback. By then a handler that needs no I/O has queued
   * its commit, which joins this batch. A slower one is not waited for.
   */
  async #stragglers(): Promise<void> {
    for (let isLate = false; ;) {
      await new Promise((done) => process.nextTick(done))
      if (this.#holds === 0 || isLate || this.#next < this.#queue.length) return

      const { promise, resolve } = deferred<boolean>()
      const timer = setTimeout(resolve, BATCH_MS, true)
      this.#onRead = () => resolve(false)
      isLate = await promise
      clearTimeout(timer)
    }
  }
}

export function shuttingDown(): WakelogError {
  return new WakelogError(
    'SHUTTING_DOWN',
    'The server is shutting down. Try again once it is back.',
  )
}

function isEmpty({ streams, rows, erased }: Writes): boolean {
  return streams.length + rows.length + erased.length === 0
}

function asStoreError(cause: unknown): WakelogError {
  if (cause instanceof WakelogError) return cause
  const message = `The store failed (${messageOf(cause)}). Try again.`
  return new WakelogError('STORE_FAILED', message, { cause })
}

import type { Clock } from '../../protocol/clock.js'
import { deferred, type Deferred } from '../../protocol/deferred.js'
import { messageOf, WakelogError } from '../../protocol/errors.js'
import type { Store, Transaction, Writes } from '../store/store.js'
import { Draft, type Notice } from './draft.js'

/** Reads, decides and writes, alone: no other operation runs until it returns. */
export type Operation<Value> = (draft: Draft) => Promise<Value>

/** The operations that share one transaction. */
export interface Batch {
  readonly durable: Promise<void>
  /** Set before any later operation runs. */
  failure?: WakelogError
}

export interface WriterListener {
  /** Adds what follows from an operation, as part of it. */
  followUp(draft: Draft): Promise<void>
  /** Runs the writer's own work apart from the handler that happened to set it off. */
  detach<Value>(work: () => Value): Value
  durable(writes: Writes, notices: Notice[]): void
  /** The transaction may or may not be on disk. */
  failed(error: WakelogError): void
}

interface Queued {
  run(draft: Draft, batch: Batch): Promise<void>
  reject: (error: unknown) => void
}

/** A batch closes at the first of these, so that a busy entity cannot hold up the others. */
const BATCH_OPERATIONS = 4096
const BATCH_BYTES = 1024 * 1024
const BATCH_MS = 10

/** The one write path. It runs operations in order, and those that are waiting share one fsync. */
export class Writer {
  #queue: Queued[] = []
  #next = 0
  #flushing?: Promise<void>
  #closed = false

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly listener: WriterListener,
  ) {}

  /** Settles once the operation is durable. So does a refusal, as it may rest on earlier ones. */
  async commit<Value>(operation: Operation<Value>): Promise<Value> {
    const { batch, outcome } = await this.#submit(operation)
    await batch.durable
    return outcome()
  }

  /**
   * Settles as soon as the operation has run, while its batch is still open. Whoever builds on the
   * value must show it to nobody, and must give up if the batch fails.
   */
  async apply<Value>(operation: Operation<Value>): Promise<{ value: Value; batch: Batch }> {
    const { batch, outcome } = await this.#submit(operation)
    return { value: outcome(), batch }
  }

  get busy(): boolean {
    return this.#flushing !== undefined
  }

  /** Finishes what is queued and takes no more. */
  async close(): Promise<void> {
    this.#closed = true
    await this.#flushing
  }

  #submit<Value>(operation: Operation<Value>): Promise<{ batch: Batch; outcome: () => Value }> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw shuttingDown()

      const run = async (draft: Draft, batch: Batch) => {
        try {
          const value = await draft.attempt(async () => {
            const value = await operation(draft)
            await this.listener.followUp(draft)
            return value
          })
          resolve({ batch, outcome: () => value })
        } catch (error) {
          const outcome = () => {
            throw error
          }
          resolve({ batch, outcome })
        }
      }
      this.#queue.push({ run, reject })
      this.#flushing ??= this.listener.detach(() => this.#flush())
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
    let transaction: Transaction
    try {
      transaction = await this.store.begin()
    } catch (error) {
      const failure = asStoreError(error)
      for (const { reject } of this.#queue.splice(0)) reject(failure)
      return this.listener.failed(failure)
    }

    const durable: Deferred<void> = deferred()
    durable.promise.catch(() => {})
    const batch: Batch = { durable: durable.promise }
    const draft = new Draft(transaction, this.clock.now())
    await this.#fill(draft, batch)

    const writes = draft.writes()
    try {
      await (isEmpty(writes) ? transaction.rollback() : transaction.commit(writes))
    } catch (error) {
      batch.failure = asStoreError(error)
      durable.reject(batch.failure)
      return this.listener.failed(batch.failure)
    }
    durable.resolve()
    this.listener.durable(writes, draft.notices)
  }

  async #fill(draft: Draft, batch: Batch): Promise<void> {
    const hasRoom = () =>
      this.#next < BATCH_OPERATIONS &&
      draft.bytes < BATCH_BYTES &&
      (this.#next % 16 !== 15 || this.clock.now() - draft.now < BATCH_MS)

    while (this.#next < this.#queue.length && hasRoom()) {
      await this.#queue[this.#next++]?.run(draft, batch)
      // A tick runs after every pending promise callback. By then a handler that needs no I/O has
      // queued its commit, which joins this batch. A slower one is not waited for.
      if (this.#next === this.#queue.length) await new Promise((done) => process.nextTick(done))
    }
    this.#queue = this.#queue.slice(this.#next)
    this.#next = 0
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

/** The server's side of the simulated store: transactions, locks and leases, as Postgres has them. */
import { WakelogError } from '../../protocol/errors.js'
import { nameOf, Tables } from './tables.js'

export const BUSY = 'busy'
/** Far fewer than the real store's, so that unrelated paths do meet. */
const BUCKETS = 16

export const storeFailed = (reason) => new WakelogError('STORE_FAILED', `The store ${reason}.`)

export class Database {
  readonly tables = new Tables()
  /** When the lease of each node runs out. */
  readonly leases = new Map()
  readonly listeners = new Map()
  backAt = 0
  /** Is shown each commit before it is applied. */
  onCommit
  lastStreamId = 0
  readonly #open = new Set()
  readonly #locks = new Map()
  readonly #lapsed = new Set()
  #lastRevision = 0

  constructor(
    private readonly world,
    readonly leaseMs,
  ) {}

  begin(node) {
    const transaction = { node, usedAt: this.world.now, revision: undefined }
    this.#open.add(transaction)
    return transaction
  }

  /** Every statement of a transaction starts here. */
  use(transaction) {
    if (!this.#isOpen(transaction)) throw storeFailed('has ended the transaction')
    transaction.usedAt = this.world.now
  }

  end(transaction) {
    this.#open.delete(transaction)
  }

  /** Ends the transactions of a node, or of all. */
  disconnect(node?) {
    for (const each of this.#open) if ((node ?? each.node) === each.node) this.end(each)
  }

  /** Locks a stream, or the bucket of a path that has none. It never waits. */
  take(transaction, wanted) {
    const { ids, streams } = this.tables
    const id = typeof wanted === 'number' ? wanted : ids.get(wanted.path)
    if (id !== undefined && !streams.has(id)) return undefined

    const lock = id ?? bucketOf(nameOf(wanted))
    const holder = this.#locks.get(lock)
    if (holder && holder !== transaction && this.#isOpen(holder)) return BUSY
    this.#locks.set(lock, transaction)
    if (id !== undefined) transaction.revision ??= ++this.#lastRevision
    return streams.get(id)?.json
  }

  commit(transaction, writes) {
    const changed = writes.streams.flatMap(({ record, isNew }) => (isNew ? [] : record.id))
    for (const id of [...changed, ...writes.erased, ...writes.rows.map(({ stream }) => stream)]) {
      const isLocked = !this.tables.streams.has(id) || this.#locks.get(id) === transaction
      this.world.ensure(isLocked, 'G3', () => `Stream ${id} was written without its lock.`)
    }
    this.onCommit(transaction.node, writes)
    this.tables.write(writes, transaction.revision ?? ++this.#lastRevision)
    this.end(transaction)
  }

  revisions() {
    const open = [...this.#open].filter((each) => each.revision && this.#isOpen(each))
    const latest = Math.min(this.#lastRevision, ...open.map(({ revision }) => revision - 1))
    return { identity: 'simulated', latest, earliest: 0 }
  }

  isAlive(name) {
    return this.leases.get(name) > this.world.now
  }

  /** Whether a node is, or ever was, without its lease. */
  hasLapsed(name) {
    return this.#lapsed.has(name) || !this.isAlive(name)
  }

  renew(name) {
    if (this.leases.has(name) && !this.isAlive(name)) this.#lapsed.add(name)
    this.leases.set(name, this.world.now + this.leaseMs)
    return [...this.leases.keys()].filter((each) => this.isAlive(each)).sort()
  }

  /** A renewal that is still on its way may store the lease again, but it has been given up. */
  leave(name) {
    this.leases.delete(name)
    this.#lapsed.add(name)
  }

  cleanUp() {
    for (const { node } of this.#open) {
      if (this.leases.has(node.name) && !this.isAlive(node.name)) this.disconnect(node)
    }
  }

  unowned(name) {
    return this.tables
      .records()
      .filter(
        ({ status, owner }) => owner === name || (status === 'running' && !this.isAlive(owner)),
      )
      .map(({ id, workspace, type, owner = null }) => {
        const expired = owner !== name && this.leases.has(owner)
        return { id, workspace, type, owner, expired }
      })
  }

  holders(wanted) {
    return this.tables
      .records()
      .filter(
        ({ type, status, owner }) => type === wanted && status === 'running' && this.isAlive(owner),
      )
  }

  /** A transaction that is left alone for a lease is ended. */
  #isOpen(transaction) {
    if (this.leaseMs && this.world.now - transaction.usedAt > this.leaseMs) this.end(transaction)
    return this.#open.has(transaction)
  }
}

function bucketOf(path) {
  return `bucket ${[...path].reduce((sum, letter) => sum + letter.charCodeAt(0), 0) % BUCKETS}`
}

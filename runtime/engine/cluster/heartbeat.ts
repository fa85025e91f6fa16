/** Renews this node's lease, and keeps the list of live nodes. */
import { sleep, systemClock } from '../../../support/clock.js'
import { messageOf } from '../../../protocol/errors.js'
import type { Logger } from '../../../support/logger.js'
import type { Membership } from '../../store/membership.js'

const RENEWALS_PER_LEASE = 5
const RETRY_MS = 200
/** The time that the other nodes get to renew, once the database is back. */
const SETTLING_MS = 1000

export class Heartbeat {
  /** The nodes whose leases are good, in the same order on each. */
  nodes: string[]
  #renewedAt = -Infinity
  #steadyFrom = Infinity
  /** When a node last dropped out of the list without a word. */
  lostNodeAt = -Infinity
  #beating?: Promise<void>
  readonly #renewals = new Set<Promise<unknown>>()

  constructor(
    private readonly membership: Membership,
    private readonly logger: Logger,
    private readonly stopping: AbortSignal,
  ) {
    this.nodes = [membership.node]
  }

  /** Whether an expired lease means a dead node. It does not just after a database outage. */
  get isSteady(): boolean {
    const now = performance.now()
    return now >= this.#steadyFrom && now - this.#renewedAt < this.membership.leaseMs / 2
  }

  async start(): Promise<void> {
    await this.renew()
    this.#beating = this.#beat()
  }

  /** Waits for renewals in flight, which would otherwise bring back a released lease. */
  async stopped(): Promise<void> {
    await Promise.allSettled([this.#beating, ...this.#renewals])
  }

  /** With `isAnnounced`, a node has said that it is coming or going. */
  async renew({ isAnnounced = false } = {}): Promise<void> {
    const renewal = this.membership.renew()
    this.#renewals.add(renewal)
    const nodes = await renewal.finally(() => this.#renewals.delete(renewal))
    const now = performance.now()
    if (!isAnnounced && this.nodes.some((node) => !nodes.includes(node))) this.lostNodeAt = now
    this.nodes = nodes
    if (now - this.#renewedAt > this.membership.leaseMs / 2) this.#steadyFrom = now + SETTLING_MS
    this.#renewedAt = now
  }

  async #beat(): Promise<void> {
    const { membership, logger, stopping } = this
    for (let isLost = false; ;) {
      const pause = isLost ? RETRY_MS : membership.leaseMs / RENEWALS_PER_LEASE
      await sleep(systemClock, pause, stopping)
      if (stopping.aborted) return
      try {
        await this.renew()
        if (isLost) logger.info({}, 'The database is back.')
        isLost = false
        if (this.isSteady) membership.cleanUp().catch(() => {})
      } catch (error) {
        if (!isLost) logger.warn({}, `The lease cannot be renewed. ${messageOf(error)}`)
        isLost = true
      }
    }
  }
}

/** The limits that a history's code has, and the checks that they hold. */
import { hash } from '../../support/hash.js'

const SPAN_MS = 400
const FEW = { key: 'few', concurrency: 1 }
const SLOW = { key: 'slow', rate: `2/${SPAN_MS}ms`, shared: true }
const BOTH = { key: 'both', concurrency: 2, rate: `3/${SPAN_MS}ms` }
const WAKES = { key: 'wakes', concurrency: 2 }

export class Permits {
  /** The limited work that is under way. */
  readonly #running = new Set()
  /** The times of each key's starts. */
  readonly #starts = new Map()

  constructor(
    private readonly simulation,
    readonly isOn,
  ) {}

  /** A step's limit follows from its name, so that a replay agrees and another build may not. */
  limitOf(...names) {
    if (!this.isOn) return undefined
    return [undefined, FEW, SLOW, BOTH][Number.parseInt(hash(names.join()), 36) % 4]
  }

  get wakeLimit() {
    return this.isOn ? () => WAKES : undefined
  }

  /** Runs the work of a step, a tool or a model, for the message that has this name. */
  async during(ctx, message, limit, work) {
    const { world } = this.simulation
    const run = { url: ctx.entityUrl, message, node: world.party, limit }
    if (['actor', 'child'].includes(ctx.entityType) && this.isOn) run.wakeLimit = WAKES
    if (this.isOn && this.#isCurrent(run)) this.#check(run)
    try {
      return await work()
    } finally {
      this.#running.delete(run)
    }
  }

  /** Called before the writes are applied, so the tables are those of the commit before. */
  commits() {
    if (!this.isOn) return
    for (const run of this.#running) if (!this.#isCurrent(run)) this.#running.delete(run)
    this.#checkAccounts()
  }

  /** What is left once all work has ended or only waits for an answer. */
  leftOver() {
    const limit = this.simulation.database.tables.records().find(({ kind }) => kind === 'limit')
    return limit && `A permit has leaked: ${JSON.stringify(limit)}`
  }

  #check(run) {
    const { world } = this.simulation
    const { limit, wakeLimit, url } = run
    const others = [...this.#running].filter((each) => this.#isCurrent(each))
    this.#running.add(run)
    if (limit) world.count('limited starts')

    const wakes = new Set(others.filter((each) => each.wakeLimit).map((each) => each.url)).add(url)
    const isCrowded = wakeLimit && wakes.size > wakeLimit.concurrency
    world.ensure(!isCrowded, 'G13', () => `The wakes of ${[...wakes].join(', ')} run at once.`)
    if (!limit) return

    const { key, concurrency = Infinity, rate } = limit
    const rivals = others.filter((each) => each.limit === limit)
    const describe = () => `${url} runs under ${key} beside ${rivals.map((each) => each.url)}.`
    world.ensure(rivals.length < concurrency, 'G13', describe)
    if (!rate) return
    const recent = (this.#starts.get(key) ?? []).filter((time) => time > world.now - SPAN_MS)
    this.#starts.set(key, [...recent, world.now])
    const isWithin = recent.length < Number.parseInt(rate)
    world.ensure(isWithin, 'G13', () => `${url} is start ${recent.length + 1} of ${key} in a span.`)
  }

  /** A cancel or a takeover frees a permit before the handler that had it has heard. */
  #isCurrent({ url, message, node }) {
    const { world, database, isCluster } = this.simulation
    const record = database.tables.recordAt(url)
    const wake = database.tables.row('mailbox', record.id, String(record.first))
    if (wake?.cause.payload?.name !== message || wake.cancelled) return false
    if (node.isDead || node.givesUpAt <= world.now) return false
    return !isCluster || record.owner === node.name
  }

  /** Each limit's figures are the sums over the permits that entities have of it. */
  #checkAccounts() {
    const { world, database } = this.simulation
    const records = database.tables.records()
    const permits = records.flatMap(({ id }) =>
      database.tables.rows('triggers', id).flatMap(({ value }) => value.permit ?? []),
    )
    if (permits.some(({ state }) => state === 'queued')) world.count('commits with waiters')

    for (const { key } of [FEW, SLOW, BOTH, WAKES]) {
      const own = permits.filter((each) => each.key === key)
      const out = own.filter(({ state }) => state === 'offered' || state === 'held')
      const { active = 0, reserved = 0, waiting = 0 } = records.find((it) => it.key === key) ?? {}
      const found = [active, reserved, waiting].join()
      const expected = [
        out.filter(({ needs }) => needs.place).length,
        out.filter(({ needs }) => needs.start).length,
        own.filter(({ state }) => state === 'queued').length,
      ].join()
      world.ensure(found === expected, 'G13', () => `${key} counts ${found}, and not ${expected}.`)
    }
  }
}

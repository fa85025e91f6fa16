/** Time, chance and the order of events: all that a history depends on, drawn from one seed. */
import crypto from 'node:crypto'
import { syncBuiltinESMExports } from 'node:module'
import { isDeepStrictEqual } from 'node:util'

const START = Date.UTC(2030, 0, 1)
const MOST_EVENTS = 1_000_000
const realImmediate = setImmediate

/** A broken promise. `rule` is its name in docs/simulation.md. */
export class Violation extends Error {
  constructor(
    readonly rule: string,
    message: string,
  ) {
    super(message)
  }
}

export function expectSame(rule, what, found, expected) {
  if (isDeepStrictEqual(found, expected)) return
  const [is, ought] = [found, expected].map((value) => JSON.stringify(value))
  throw new Violation(rule, `${what}: found ${is}, expected ${ought}.`)
}

/**
 * Runs one event at a time, and after each, every promise callback that follows from it. Parties
 * reach each other by events alone, so whatever runs belongs to the party whose event it was. That
 * is how a timer knows its node, and why dropping a node's events kills it.
 */
export class World {
  now = START
  /** The node whose code is running. It is absent for the database and for callers. */
  party
  violation
  /** How often each notable thing has happened. */
  readonly tally = {}
  /** Latest first, and among equals, the one that was added last. */
  readonly #events = []
  readonly #digest = crypto.createHash('sha256')
  #state

  constructor(
    seed,
    private readonly print?,
  ) {
    this.#state = crypto.createHash('sha256').update(String(seed)).digest().readInt32LE()
  }

  /** A Weyl sequence through MurmurHash3's finaliser. */
  random() {
    let bits = (this.#state = (this.#state + 0x9e3779b9) | 0)
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b)
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35)
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32
  }

  between = (least, most) => least + Math.floor(this.random() * (most - least + 1))
  chance = (share) => this.random() < share
  pick = (items) => items[this.between(0, items.length - 1)]

  after(milliseconds, party, run) {
    const event = { time: this.now + milliseconds, party, run }
    let index = this.#events.length
    while (index > 0 && this.#events[index - 1].time <= event.time) index--
    this.#events.splice(index, 0, event)
    return event
  }

  sleep(milliseconds) {
    return new Promise((resolve) => this.after(milliseconds, this.party, resolve))
  }

  note(who, text) {
    const line = `${((this.now - START) / 1000).toFixed(3).padStart(8)} ${who.padEnd(9)} ${text}`
    this.#digest.update(line)
    this.print?.(line)
  }

  count(what) {
    this.tally[what] = (this.tally[what] ?? 0) + 1
  }

  /** Ends the history unless it holds. It does not throw, since the engine would catch that. */
  ensure(holds, rule, describe) {
    if (!holds) this.violation ??= new Violation(rule, describe())
  }

  digest() {
    return this.#digest.digest('hex').slice(0, 16)
  }

  /** Runs events until `story` has ended or a rule is broken. */
  async run(story) {
    const onError = (error) => this.ensure(false, 'error', () => error?.stack ?? String(error))
    const restore = this.#takeOverGlobals()
    process.on('unhandledRejection', onError)
    let isOver = false
    this.after(0, undefined, () => story().then(() => (isOver = true), onError))
    try {
      for (let count = 0; !isOver && !this.violation; count++) {
        this.ensure(count < MOST_EVENTS, 'progress', () => 'Something is spinning.')
        if (this.#runNext()) await new Promise(realImmediate)
      }
    } catch (error) {
      onError(error)
    } finally {
      process.off('unhandledRejection', onError)
      restore()
    }
  }

  /** Says whether promise callbacks may follow. */
  #runNext() {
    const { time, party, run, isCancelled, isPlain } = this.#events.at(-1)
    const event = this.#events.pop()
    this.now = time
    if (isCancelled || party?.isDead) return false
    if (party?.thawsAt > time) {
      this.after(party.thawsAt - time, party, () => event.isCancelled || run())
      return false
    }
    this.party = party
    run()
    return !isPlain
  }

  #takeOverGlobals() {
    const later = (milliseconds, run, args) =>
      Object.assign(
        this.after(milliseconds, this.party, () => run(...args)),
        { unref() {} },
      )
    const hex = (length) => Array.from({ length }, () => this.between(0, 15).toString(16)).join('')
    const randomUUID = () => `${hex(8)}-0000-4000-8000-${hex(12)}`
    const replacements = [
      [globalThis, 'setTimeout', (run, ms = 1, ...args) => later(Math.max(1, ms), run, args)],
      [globalThis, 'setImmediate', (run, ...args) => later(0, run, args)],
      [globalThis, 'clearTimeout', (event) => event && (event.isCancelled = true)],
      [Date, 'now', () => this.now],
      [performance, 'now', () => this.now - START],
      [performance, 'eventLoopUtilization', () => ({ active: 0, idle: 0 })],
      [Math, 'random', () => this.random()],
      [crypto, 'randomUUID', randomUUID],
      [globalThis.crypto, 'randomUUID', randomUUID],
    ]
    const originals = replacements.map(([owner, name]) => [owner, name, owner[name]])
    const install = (values) => {
      for (const [owner, name, value] of values) owner[name] = value
      syncBuiltinESMExports()
    }
    install(replacements)
    return () => install(originals)
  }
}

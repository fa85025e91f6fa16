/**
 * A handler's permits. The checkpoint loop asks whether a call may go on, and commits the changes
 * that follow from the answers. A wake that meets no limit has none of this.
 *
 * Invariants:
 * 1. A step starts, and a wait gives its result, only while all work around it holds its permit.
 * 2. Work that only waits holds none. So no holder waits for another, and limits cannot deadlock.
 * 3. Nothing here is journaled, and nothing is asked for a call that the journal has the result of.
 */
import type { Claim } from '../../../protocol/work/claims.js'
import type { Result } from '../../../protocol/work/commits.js'
import {
  isPermitKey,
  PERMIT_LEASE_MS,
  permitKey,
  type Limit,
  type PermitChange,
} from '../../../protocol/work/permits.js'
import type { Clock } from '../../../support/clock.js'
import type { Call, Caller } from '../journal/call.js'
import type { Committer } from '../journal/committer.js'
import type { OpenCalls } from '../journal/open-calls.js'
import { Holder } from './holder.js'
import { answerIn, queuedSteps } from './inherited.js'
import { overloadOf } from './overload.js'

const RENEWAL_MS = PERMIT_LEASE_MS / 3
/** A wake with thousands of steps side by side asks for them in commits of about this many. */
const ASKED_AT_ONCE = 64

interface Deps {
  claim: Pick<Claim, 'waits' | 'journal'>
  clock: Clock
  calls: OpenCalls
  committer: Committer
  markDirty(): void
}

export class Permits {
  readonly #holders = new Map<string, Holder>()
  /** The keys that the engine has from earlier executions, and that this one has not met. */
  readonly #inherited: Set<string>
  readonly #queuedSteps: string[]
  #changes: PermitChange[] = []
  #count = 0
  #cancelRenewal?: () => void

  constructor(private readonly deps: Deps) {
    const { waits } = deps.claim
    this.#inherited = new Set(waits.map(({ key }) => key).filter(isPermitKey))
    this.#queuedSteps = queuedSteps(waits)
  }

  /** Takes the wake's permit before its handler is called. With none, it parks the wake and halts. */
  async enterWake(limit: Limit | undefined): Promise<void> {
    const { claim, calls, committer } = this.deps
    if (!limit) return this.#disown('')
    const holder = this.#add('', limit)
    holder.isUnderWay ||= claim.journal.length > 0
    do await this.#commit([this.#ask(holder)])
    while (holder.state === 'called')

    if (holder.state === 'held') {
      holder.root = calls.root
      return this.#start(holder)
    }
    await committer.commit({ effects: [], parked: true })
    committer.halt({})
  }

  /** Whether a step may start. `limit` is its own. If not, the permit is asked for in `sync`. */
  mayStart(call: Call, limit: Limit | undefined): boolean {
    if (!limit) this.#disown(call.key)
    const own = limit && (this.#holders.get(permitKey(call.key)) ?? this.#addStep(call, limit))
    return this.#admits(own ?? this.#around(call.caller))
  }

  /** Whether a wait that has settled may give its result. */
  mayDeliver(call: Call): boolean {
    return this.#admits(this.#around(call.caller))
  }

  /** Whether a step that has not started can do nothing until the engine calls it. */
  isQueued(call: Call): boolean {
    const holder = this.#holders.get(permitKey(call.key)) ?? this.#around(call.caller)
    return holder?.chain().some(({ isBlocked }) => isBlocked) ?? false
  }

  /** A step's code is about to run. */
  enterStep({ key, work }: Call): void {
    const holder = this.#holders.get(permitKey(key))
    if (holder && work.makesRequests) holder.isUnderWay = true
    else if (holder) this.#start(holder)
  }

  /** A replay enters a step again. It needs no permit until the replay is over. */
  reenterStep(call: Call, limit: Limit): void {
    this.#addStep(call, limit).isUnderWay = true
  }

  /** Notes what a step's code has thrown, in case that is a 429. */
  noteError(step: string, error: unknown): void {
    const holder = this.#holders.get(permitKey(step))
    if (holder) holder.overloaded ??= overloadOf(error, this.deps.clock.now())
  }

  endStep({ key }: Call): void {
    const holder = this.#holders.get(permitKey(key))
    if (holder) this.#end(holder)
  }

  /**
   * Makes one request of a running step. The first of a step that `makesRequests` has that step's
   * permit. Any other waits for its own in memory, since the step cannot be let go half-way.
   * `code` says when the service has the request, at the latest by ending.
   */
  async request<Value>(
    caller: Caller,
    limit: Limit,
    code: (onReceived: () => void) => Value | Promise<Value>,
  ): Promise<Value> {
    const outer = this.#around(caller)
    const isFirst =
      outer?.call?.work.makesRequests && outer.caller === caller && outer.hasUnusedStart
    const name = `${caller.scope.key}/request#${++this.#count}`
    const holder = isFirst ? outer : this.#add(name, limit, outer)
    holder.hasUnusedStart = false
    if (!isFirst) {
      this.deps.markDirty()
      await new Promise<void>((resolve) => (holder.onHeld = resolve))
    }

    let isReceived = false
    const onReceived = () => {
      if (!isReceived) this.#start(holder)
      isReceived = true
    }
    try {
      return await code(onReceived)
    } catch (error) {
      holder.overloaded ??= overloadOf(error, this.deps.clock.now())
      throw error
    } finally {
      if (isFirst) onReceived()
      else this.#end(holder)
    }
  }

  /** Takes the result of a permit's wait. */
  settle(key: string, result: Result): void {
    const holder = this.#holders.get(key)
    if (holder?.state !== 'asking' && holder?.state !== 'queued') return
    // An answer that comes after its commit has been delayed, and its lease may have run out.
    const isAnswer = holder.state === 'asking' && answerIn(result) === holder.request
    holder.state = isAnswer ? 'held' : 'called'
    if (!isAnswer) return
    this.#renewLater()
    holder.onHeld?.()
    holder.onHeld = undefined
  }

  /** For a handler that has been suspended, since another execution may have come between. */
  askAgain(): void {
    for (const holder of this.#holders.values())
      if (holder.state === 'queued') holder.state = 'called'
  }

  /** Frees what only waits, and asks for what is wanted. Gives a promise if that takes a commit. */
  sync(isReplaying: boolean): Promise<void> | undefined {
    const { calls } = this.deps
    for (const holder of this.#holders.values()) {
      const { call, caller, outer, onHeld } = holder
      const isDropped = call ? calls.get(call.key) !== call : outer && !this.#holders.has(outer.key)
      const isAtWork = caller && !caller.parked && !caller.scope.ended && !isReplaying
      if (isDropped) this.#end(holder)
      else if (isAtWork || onHeld) this.#admits(holder)
    }

    for (const holder of this.#holders.values()) {
      const { state, isWanted, caller } = holder
      holder.isWanted = false
      if (state === 'held' && !isWanted && caller?.parked) this.#free(holder)
      else if (isWanted && state !== 'held' && this.#changes.length < ASKED_AT_ONCE)
        this.#changes.push(this.#ask(holder))
    }
    return this.#changes.length > 0 ? this.#commit([]) : undefined
  }

  /** For a handler that is about to be halted. Those who are queued keep their tickets. */
  async freeAll(): Promise<void> {
    for (const holder of this.#holders.values())
      if (holder.state === 'held' || holder.state === 'called') this.#free(holder)
    if (this.#changes.length > 0) await this.#commit([])
  }

  /** The changes that are to go with a commit that is made anyway. */
  takeChanges(): PermitChange[] | undefined {
    return this.#changes.length > 0 ? this.#changes.splice(0) : undefined
  }

  stopRenewing(): void {
    this.#cancelRenewal?.()
    this.#cancelRenewal = undefined
  }

  /** Permits are asked for from the outside in, and none while an inner one is still queued. */
  #admits(innermost: Holder | undefined): boolean {
    const chain = innermost?.chain() ?? []
    if (chain.some(({ isBlocked }) => isBlocked)) return false
    const missing = chain.findIndex(({ state }) => state !== 'held')
    for (const holder of chain.slice(0, missing + 1)) {
      const { lender } = holder
      if (lender) lender.borrower = holder
      holder.isWanted = true
    }
    return missing === -1
  }

  #around(inner: Caller): Holder | undefined {
    for (let caller: Caller | undefined = inner; caller; caller = caller.outer) {
      const holder = this.#holders.get(permitKey(caller.scope.key))
      if (holder) return holder
    }
    return undefined
  }

  #addStep(call: Call, limit: Limit): Holder {
    return Object.assign(this.#add(call.key, limit, this.#around(call.caller)), { call })
  }

  #add(name: string, limit: Limit, outer?: Holder): Holder {
    const holder = new Holder(permitKey(name), limit, outer)
    holder.isUnderWay = this.#queuedSteps.some((step) => step.startsWith(`${name}/`))
    this.#inherited.delete(holder.key)
    this.#holders.set(holder.key, holder)
    return holder
  }

  /** Frees what an earlier execution has asked for under a limit that the code no longer has. */
  #disown(name: string): void {
    const key = permitKey(name)
    if (this.#inherited.delete(key)) this.#send({ key, do: 'free' })
  }

  #ask(holder: Holder): PermitChange {
    const { key, limit, isUnderWay: resumes, lender } = holder
    holder.state = 'asking'
    holder.hasUnusedStart = !resumes
    holder.request = ++this.#count
    return { key, do: 'ask', limit, number: holder.request, resumes, borrows: lender !== undefined }
  }

  #start(holder: Holder): void {
    holder.isUnderWay = true
    if (holder.limit.rate && holder.state === 'held') this.#send({ key: holder.key, do: 'start' })
  }

  #free(holder: Holder): void {
    const { key, overloaded, lender } = holder
    if (lender?.borrower === holder) lender.borrower = undefined
    holder.state = 'idle'
    holder.hasUnusedStart = false
    this.#send({ key, do: 'free', overloaded })
  }

  #end(holder: Holder): void {
    if (this.#holders.delete(holder.key)) this.#free(holder)
  }

  #send(change: PermitChange): void {
    this.#changes.push(change)
    this.deps.markDirty()
  }

  /** The engine answers a request before its commit resolves, so one with no answer is queued. */
  async #commit(more: PermitChange[]): Promise<void> {
    const permits = [...this.#changes.splice(0), ...more]
    await this.deps.committer.commit({ effects: [], permits })
    for (const change of permits) {
      const holder = change.do === 'ask' ? this.#holders.get(change.key) : undefined
      if (holder?.state === 'asking') holder.state = 'queued'
    }
  }

  #renewLater(): void {
    const { clock, committer } = this.deps
    if (this.#cancelRenewal || committer.closed) return
    this.#cancelRenewal = clock.at(clock.now() + RENEWAL_MS, () => {
      this.#cancelRenewal = undefined
      const held = [...this.#holders.values()].filter(({ state }) => state === 'held')
      for (const { key } of held) this.#send({ key, do: 'renew' })
      if (held.length > 0) this.#renewLater()
    })
  }
}

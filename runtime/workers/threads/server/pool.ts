import { LRUCache } from 'lru-cache'
import { WakelogError } from '../../../../protocol/errors.js'
import type { Claim, TypeRef } from '../../../../protocol/work/claims.js'
import { deferred } from '../../../../support/deferred.js'
import type { Link } from '../../server/link.js'
import { keyOf } from '../../server/stored-types.js'
import { choose, type Candidate, type Trust } from './placement.js'
import { Thread, type ThreadDeps } from './thread.js'

interface Member extends Candidate {
  thread: Thread
  /** The type whose code blocks it. */
  blocker?: string
  /** The thread is this request's alone, for as long as that is a suspect. */
  suspect?: Request
}

interface Request {
  ref: TypeRef
  /** It must turn false once the work has ended. */
  isSuspect?: () => boolean
}

interface Waiter extends Request {
  since: number
  start(thread?: Thread): void
}

const TICK_MS = 10
/** A thread that is quiet for this long is blocked. It gets no work, and gives back what it has not begun. */
const BLOCKED_MS = 30
/** Starting a thread is costly, so a spare is started only for a block or a wait this long. */
const SPARE_AFTER_MS = 250
const LONGEST_BACKOFF_MS = 10_000

/**
 * Keeps `count` threads open for work. One that is blocked or reserved is set aside, and a spare is
 * started in its place, up to `2 * count + 1` in all. No healthy thread is ever ended, since it may
 * hold the plain work of suspended handlers.
 */
export class ThreadPool {
  /** How many have died or stalled. */
  lost = 0
  #members: Member[] = []
  readonly #byLink = new WeakMap<Link, Thread>()
  readonly #waiters = new Set<Waiter>()
  /** The types that have lately cost a thread. */
  readonly #offenders: LRUCache<string, true>
  /** How often each entity's wake has been recalled of late, since one last ended. */
  readonly #recalls: LRUCache<string, number>
  readonly #started = deferred()
  #phase: 'new' | 'starting' | 'running' | 'stopped' = 'new'
  /** Threads in a row that could not load, and when the next may try. */
  #failures = { count: 0, until: 0 }
  #ticker?: NodeJS.Timeout

  constructor(
    private readonly count: number,
    private readonly deps: ThreadDeps,
  ) {
    this.#offenders = new LRUCache({ max: 1000, ttl: deps.leaseMs })
    this.#recalls = new LRUCache({ max: 10_000, ttl: deps.leaseMs })
  }

  /** How many threads take work, and how many are blocked. */
  get census(): { open: number; blocked: number } {
    return { open: this.#open().length, blocked: this.#members.filter(isBlocked).length }
  }

  /** Whether there is no thread, and none can be started. */
  get isBroken(): boolean {
    return this.#failures.count > 0 && !this.#members.some(({ thread }) => thread.isReady)
  }

  /** Resolves once all threads are ready, and rejects if one cannot load the config. */
  start(): Promise<void> {
    this.#phase = 'starting'
    this.#fill()
    return this.#started.promise
  }

  async stop(): Promise<void> {
    this.#phase = 'stopped'
    clearInterval(this.#ticker)
    this.#started.resolve()
    for (const waiter of this.#waiters) waiter.start()
    await Promise.all(this.#members.map(({ thread }) => thread.stop()))
  }

  /** It may be lost by now. */
  threadOf(link: Link): Thread | undefined {
    return this.#byLink.get(link)
  }

  /** Calls `run` in the tick in which a thread is chosen, unless `abandoned` or a stop comes first. */
  use(
    request: Request,
    abandoned: Promise<unknown>,
    run: (thread: Thread) => Promise<void>,
  ): Promise<void> {
    return new Promise((resolve) => {
      const start = (thread?: Thread) => resolve(thread && run(thread))
      const waiter = { ...request, since: performance.now(), start }
      if (this.#phase === 'stopped') return start()
      if (this.#place(waiter)) return
      this.#waiters.add(waiter)
      this.#watch()
      void abandoned.then(() => this.#waiters.delete(waiter) && resolve())
    })
  }

  /** The entity's wake has got somewhere, so its next one is recalled as soon as any. */
  forgetRecalls({ uid }: Claim): void {
    this.#recalls.delete(uid)
  }

  #open(): Member[] {
    return this.#members.filter(
      (member) => member.thread.isReady && !isBlocked(member) && !isReserved(member),
    )
  }

  #trustIn({ ref, isSuspect }: Request): Trust {
    if (isSuspect?.()) return 'suspect'
    const key = keyOf(ref)
    const blocks = this.#offenders.has(key) || this.#members.some(({ blocker }) => blocker === key)
    return blocks ? 'risky' : 'usual'
  }

  /** Gives false if the waiter must go on waiting. */
  #place(waiter: Waiter, trust = this.#trustIn(waiter)): boolean {
    const { workspace } = waiter.ref
    const now = performance.now()
    const member = choose(this.#open(), this.count, { workspace, trust }, now)
    if (!member) return false

    member.tenant = { workspace, at: now }
    member.suspect = trust === 'suspect' ? waiter : undefined
    this.#waiters.delete(waiter)
    waiter.start(member.thread)
    return true
  }

  #placeWaiters(): void {
    const stuck = new Set<string>()
    for (const waiter of this.#waiters) {
      const trust = this.#trustIn(waiter)
      const kind = `${trust} ${waiter.ref.workspace}`
      if (!stuck.has(kind) && !this.#place(waiter, trust)) stuck.add(kind)
    }
  }

  /** The ticker runs only while there is something to watch. */
  #watch(): void {
    if (this.#phase !== 'stopped') this.#ticker ??= setInterval(() => this.#tick(), TICK_MS)
  }

  /** Ticks are counted, not timed, so that a pause of the main thread blocks nobody. */
  #tick(): void {
    const behind = this.#members.filter(({ thread }) => thread.observe(TICK_MS))
    for (const member of this.#members) {
      if (isBlocked(member)) this.#relieve(member)
      else member.blocker = undefined
    }
    this.#placeWaiters()
    this.#fill()
    if (behind.length > 0 || this.#waiters.size > 0 || this.#members.length < this.count) return
    clearInterval(this.#ticker)
    this.#ticker = undefined
  }

  /** Moves what a blocked thread has not begun. */
  #relieve(member: Member): void {
    const { thread } = member
    const running = thread.running()
    if (running) member.blocker = keyOf(running)
    // Work that is itself the cause would block the next thread too.
    for (const check of thread.checks)
      if (check !== running && !thread.mayBeReading(check)) check.hedge()

    // On an overloaded machine every thread is slow, so each recall doubles the wait for the next.
    const recallsOf = ({ uid }: Claim) => this.#recalls.get(uid) ?? 0
    const recalled = thread.recall(
      (claim, offer) =>
        claim !== running &&
        !thread.mayBeReading(offer) &&
        thread.quietMs >= BLOCKED_MS * 2 ** recallsOf(claim),
    )
    for (const claim of recalled) this.#recalls.set(claim.uid, recallsOf(claim) + 1)
  }

  #fill(): void {
    const now = performance.now()
    if (this.#phase === 'new' || this.#phase === 'stopped' || now < this.#failures.until) return
    const members = this.#members
    const usable = members.filter(
      (member) => member.thread.quietMs < SPARE_AFTER_MS && !isReserved(member),
    )
    const [oldest] = this.#waiters
    const isStarving =
      oldest &&
      now - oldest.since >= SPARE_AFTER_MS &&
      members.every(({ thread }) => thread.isReady)

    const wanted = Math.max(this.count - usable.length, isStarving ? 1 : 0)
    const room = 2 * this.count + 1 - members.length
    for (let left = Math.min(wanted, room); left > 0; left--) this.#add()
  }

  #add(): void {
    const thread: Thread = new Thread(this.deps, {
      sent: () => this.#watch(),
      ready: (link) => this.#onReady(thread, link),
      ended: (reason) => this.#onEnded(thread, reason),
    })
    this.#members.push({
      thread,
      get load() {
        return thread.load
      },
    })
  }

  #onReady(thread: Thread, link: Link): void {
    this.#byLink.set(link, thread)
    this.#failures = { count: 0, until: 0 }
    if (this.#phase === 'starting' && this.#members.every((member) => member.thread.isReady)) {
      this.#phase = 'running'
      this.#started.resolve()
    }
    this.#placeWaiters()
  }

  #onEnded(thread: Thread, reason: string): void {
    this.#members = this.#members.filter((member) => member.thread !== thread)
    if (this.#phase === 'stopped') return
    if (!thread.isReady) return this.#onFailedToLoad(reason)

    this.lost++
    const { culprit, link } = thread
    if (culprit) this.#offenders.set(keyOf(culprit), true)
    const { workspace, type } = culprit ?? {}
    const entity = culprit && 'url' in culprit ? culprit.url : undefined
    const fields = { reason, workspace, type, entity, wakes: link?.wakes.size }
    this.deps.logger.warn(fields, 'A thread is lost, and is replaced. Its wakes go on in others.')
    this.#fill()
  }

  #onFailedToLoad(reason: string): void {
    const message = `A thread could not start: ${reason.replace(/\.$/, '')}.`
    const count = this.#failures.count + 1
    const backoffMs = Math.min(100 * 2 ** count, LONGEST_BACKOFF_MS)
    this.#failures = { count, until: performance.now() + backoffMs }
    if (this.#phase === 'starting')
      return this.#started.reject(new WakelogError('INVALID_CONFIG', message))
    this.deps.logger.error({ retryInMs: backoffMs }, message)
    this.#watch()
  }
}

const isBlocked = ({ thread }: Member) => thread.quietMs >= BLOCKED_MS

const isReserved = ({ suspect }: Member) => suspect?.isSuspect?.() === true

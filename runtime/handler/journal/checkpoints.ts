import type { Session } from '../../../protocol/work/claims.js'
import type { Result, Wait } from '../../../protocol/work/commits.js'
import { isPermitKey } from '../../../protocol/work/permits.js'
import type { Host } from '../host.js'
import { Permits } from '../permits/permits.js'
import type { Replay } from '../replay/replay.js'
import type { Call, Caller } from './call.js'
import type { Committer } from './committer.js'
import { buildCheckpoint, type DueEntry } from './contents.js'
import type { Lookups } from './lookups.js'
import type { OpenCalls } from './open-calls.js'

/** A journal of this many checkpoints is too long to replay again and again. */
export const LONG_JOURNAL = 100

/**
 * The loop that gives a handler its results, one checkpoint at a time. It acts only when the handler
 * is idle: no promise callback is ready, and no lookup is under way.
 *
 * Invariant: a first execution and a replay go through this same loop, so the handler has collected
 * the same effects at each checkpoint. The first execution commits them, and a replay drops them.
 */
export class Checkpoints {
  /** There is none if the wake has no journal. */
  replay?: Replay
  /** There are none until the wake meets a limit. */
  permits?: Permits
  /** How many the journal has. */
  count: number
  /** Plain code has collected an effect while the handler was parked. A replay may not wait for it. */
  hasStirred = false
  /** The results of waits, from when the engine reports them until they are journaled. */
  readonly #settled = new Map<string, Result>()
  #due: DueEntry[] = []
  #looping = false
  #dirty = false
  /** When the last checkpoint released the handler, and how long after that it last used `ctx`. */
  #releasedAt = performance.now()
  #pace = 0
  #draining = false
  #suspending = false

  constructor(
    private readonly session: Pick<Session, 'claim' | 'view' | 'read'>,
    private readonly host: Pick<Host, 'nextTick' | 'replaysAlways' | 'clock' | 'build'>,
    private readonly calls: OpenCalls,
    private readonly committer: Committer,
    private readonly lookups: Lookups,
    private readonly onSuspended: () => void,
  ) {
    this.count = session.claim.journal.length
    if (session.claim.waits.some(({ key }) => isPermitKey(key))) this.needPermits()
  }

  needPermits(): Permits {
    const { session, host, calls, committer } = this
    return (this.permits ??= new Permits({
      claim: session.claim,
      clock: host.clock,
      calls,
      committer,
      markDirty: () => this.markDirty(),
    }))
  }

  /** Starts a held call, unless a replay, a drain or a limit keeps it back. */
  tryStart(call: Call): boolean {
    // A drain starts no step, except inside one that must run to its end.
    const isDrained = this.#draining && call.kind === 'step' && call.caller.canBeLetGo
    const mayStart = !isDrained && this.replay?.mayStart(call) !== false && this.#hasPermits(call)
    if (call.kind === 'step') call.isQueued = !mayStart && this.permits?.isQueued(call) === true
    if (!mayStart) return false
    this.calls.held.delete(call)
    call.work.start(call)
    return true
  }

  #hasPermits(call: Call): boolean {
    const { limit, atMostOnce } = call.work
    if (call.kind === 'wait' || !(limit ?? this.permits)) return true
    // A step that was cut off and must not run twice only records that.
    const isCutOff = atMostOnce && this.replay?.recorded.calls.get(call.key)?.begun
    return this.needPermits().mayStart(call, isCutOff ? undefined : limit)
  }

  /** Puts a call's beginning or result in the next checkpoint. */
  queue(due: DueEntry): void {
    due.call.state = 'due'
    this.#due.push(due)
    this.markDirty()
  }

  /** Journals that a call has begun. */
  begin(call: Call, onBegun: () => void, wait?: Wait): void {
    call.onBegun = onBegun
    this.queue({ call, entry: { key: call.key }, wait })
  }

  /** A caller's code has ended. If it has left calls open, gives a promise of their end. */
  close(caller: Caller, rollBack: boolean): Promise<void> | undefined {
    caller.scope.ended = true
    caller.scope.rolledBack = rollBack
    if (rollBack) caller.scope.drop()
    if (caller.calls.size === 0) return undefined

    this.markDirty()
    return new Promise((resolve) => this.calls.closing.set(caller, resolve))
  }

  settle(key: string, result: Result): void {
    if (isPermitKey(key)) this.permits?.settle(key, result)
    else this.#settled.set(key, result)
    this.committer.parked = false
    this.markDirty()
  }

  /** The handler has made a call or collected an effect, which a replay may be waiting for. */
  noteActivity(): void {
    this.#pace = Math.round(performance.now() - this.#releasedAt)
    if (this.replay?.isOver === false) this.markDirty()
  }

  /** Lets the handler go as soon as it is blocked and that would lose no step's work. */
  drain(): void {
    this.#draining = true
    this.markDirty()
  }

  /** Lets the handler go if it only waits. */
  suspend(): void {
    this.#suspending = true
    this.markDirty()
  }

  /** Has the loop look again, once the handler is idle. */
  markDirty(): void {
    this.#dirty = true
    if (this.#looping || this.committer.closed) return
    this.#looping = true
    this.#loop().catch((error: unknown) => this.committer.halt({ refused: error }))
  }

  async #loop(): Promise<void> {
    while (this.#dirty) {
      await this.host.nextTick()
      while (this.lookups.pending) await this.lookups.pending.then(() => this.host.nextTick())
      if (this.committer.closed) return
      this.#dirty = false
      if (await this.#advance()) this.#dirty = true
    }
    this.#looping = false
  }

  /** Does the next thing that can be done. False if there was none. */
  async #advance(): Promise<boolean> {
    const { calls, committer, replay } = this
    const turn = replay ? await replay.advance(this.#takeSettled()) : 'live'
    if (committer.closed) return false
    if (turn === 'moved') {
      this.#markReleased()
      return true
    }

    const hasStarted = [...calls.held].filter((call) => this.tryStart(call)).length > 0
    if (turn !== 'held' && this.#takeSettled()) return this.#commitDue(turn === 'outOfTurn')
    if (hasStarted || calls.finishClosing()) return true
    const syncing = this.permits?.sync(replay !== undefined && (!replay.isOver || replay.isDry))
    if (syncing) return syncing.then(() => true)

    const { root } = calls
    const parked = root.parked && (!root.scope.ended || root.hasQueuedStep) && !replay?.isWaiting
    // No claim looks for a wake that is stored as waiting, so one with a held step must not be.
    const isStale = parked ? !committer.parked : committer.parked && calls.held.size > 0
    if (isStale || committer.hasNews) {
      await committer.commit({ effects: [], parked })
      return true
    }
    const halting = this.#letGoIfAsked(parked)
    if (halting) await halting
    return false
  }

  #letGoIfAsked(parked: boolean): Promise<void> | void {
    const { root, held } = this.calls
    const isAsked = this.#draining || this.#suspending
    this.#suspending = false
    if (!isAsked || [...root.calls].some((call) => call.busy)) return
    const halt = () => this.committer.halt({})
    // Only a checkpoint fixes the view that a suspended handler would go on with.
    if (parked && this.count === 0) return halt()
    if (parked) {
      this.#draining = false
      this.onSuspended()
    } else if (this.#draining && held.size > 0) {
      return this.permits ? this.permits.freeAll().then(halt) : halt()
    }
  }

  /** Commits every entry that is ready as one checkpoint. */
  async #commitDue(outOfTurn: boolean): Promise<true> {
    const { session, host, calls, committer, replay } = this
    const due = this.#due.splice(0)
    const at = host.clock.now()
    const { commit, committed } = buildCheckpoint(
      due,
      calls,
      replay?.past.present ?? session.view,
      {
        at,
        build: host.build,
        pace: this.#pace || undefined,
        outOfTurn: outOfTurn || undefined,
      },
    )
    if (this.permits) commit.permits = this.permits.takeChanges()
    const offset = await committer.commit(commit)
    this.count++
    this.hasStirred = false

    // A drain lets the handler go by itself, once that has freed its permits.
    const replays = host.replaysAlways && !(this.#draining && this.permits)
    if (replays && this.#isReplayDue() && this.#canLetGoAfter(due)) committer.halt({})
    // In the middle of a replay the view stays in the past, until the last checkpoint catches it up.
    if (outOfTurn) await replay?.past.extend(offset)
    const events = outOfTurn ? [] : await session.read(offset)
    await this.lookups.refresh?.()
    if (committer.closed) return true

    session.view.apply(events)
    for (const [scope, end] of committed) scope.drop(({ position }) => position < end)
    this.#markReleased()
    calls.release(
      due.map(({ entry }) => entry),
      at,
    )
    return true
  }

  /** A test replays a long journal each time that it has doubled, which keeps the cost linear. */
  #isReplayDue(): boolean {
    return this.count <= LONG_JOURNAL || this.count >= 2 * this.session.claim.journal.length
  }

  #canLetGoAfter(due: DueEntry[]): boolean {
    const ended = new Set(due.flatMap(({ call, entry }) => (entry.result ? call : [])))
    return (
      ended.size === due.length &&
      due.every(({ call }) => call.caller.canBeLetGo) &&
      !this.calls.root.scope.ended &&
      [...this.calls.values()].every((call) => ended.has(call) || !call.busy || call.isBetweenCalls)
    )
  }

  /** Makes the results of active waits due. Says whether anything is. */
  #takeSettled(): boolean {
    for (const [key, result] of this.#settled) {
      const call = this.calls.get(key)
      if (call?.state !== 'active' || this.permits?.mayDeliver(call) === false) continue
      this.#settled.delete(key)
      call.state = 'due'
      this.#due.push({ call, entry: { key, result } })
    }
    if (this.#due.length === 0) return false
    this.#due = this.#due.filter(({ call }) => this.calls.get(call.key) === call)
    return this.#due.length > 0
  }

  #markReleased(): void {
    this.#releasedAt = performance.now()
    this.#pace = 0
  }
}

import type { Session } from '../../../protocol/work/claims.js'
import type { Checkpoint, Entry, Result } from '../../../protocol/work/commits.js'
import type { Host } from '../host.js'
import type { Call } from './call.js'
import type { Committer } from './committer.js'
import { buildCheckpoint, committedBy, type DueEntry, type Positions } from './contents.js'
import type { Lookups } from './lookups.js'
import type { OpenCalls } from './open-calls.js'
import type { Replay } from './replay.js'

/** A replay waits this long for a recorded call, plus a multiple of what it took the first time. */
const STALL_MS = 100
const STALL_FACTOR = 3

/**
 * The loop that gives a handler its results, one checkpoint at a time. It acts only when the handler
 * is idle: no promise callback is ready, and no lookup is under way.
 *
 * Invariant: a first execution and a replay go through this same loop, so the handler has collected
 * the same effects at each checkpoint. The first execution commits them, and a replay drops them.
 */
export class Checkpoints {
  /** The results of waits, from when the engine reports them until they are journaled. */
  readonly #settled = new Map<string, Result>()
  #due: DueEntry[] = []
  #looping = false
  #dirty = false
  /** Set while a replay waits for plain code to make a recorded call. `#stalled` follows it. */
  #stallTimer?: ReturnType<typeof setTimeout>
  #stalled = false
  /** When the last checkpoint released the handler, and how long after that it last used `ctx`. */
  #releasedAt = performance.now()
  #pace = 0
  #draining = false

  constructor(
    private readonly session: Pick<Session, 'view' | 'read'>,
    private readonly host: Pick<Host, 'nextTick' | 'replaysAlways'>,
    private readonly replay: Replay,
    private readonly calls: OpenCalls,
    private readonly committer: Committer,
    private readonly lookups: Lookups,
  ) {}

  /** Starts a call that has no recorded result, or holds it during a replay or a drain. */
  startOrHold(call: Call, start: () => void): void {
    if (this.replay.next || !this.#mayStart(call)) this.calls.held.set(call, start)
    else start()
  }

  /** Puts a call's beginning or result in the next checkpoint. */
  queue(due: DueEntry): void {
    due.call.state = 'due'
    this.#due.push(due)
    this.markDirty()
  }

  settle(key: string, result: Result): void {
    this.#settled.set(key, result)
    this.committer.parked = false
    this.markDirty()
  }

  /** The handler has made a call or collected an effect, which a replay may be waiting for. */
  noteActivity(): void {
    this.#pace = Math.round(performance.now() - this.#releasedAt)
    if (this.replay.next) this.markDirty()
  }

  /** Halts the handler as soon as it is blocked and that would lose no step's work. */
  drain(): void {
    this.#draining = true
    this.markDirty()
  }

  clearStallTimer(): void {
    clearTimeout(this.#stallTimer)
    this.#stallTimer = undefined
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
    const { root, held } = this.calls
    const recorded = this.replay.next
    if (recorded && (await this.#tryReplay(recorded))) return true
    if (!recorded) {
      this.#startHeld()
      if (await this.#commitDue({ outOfTurn: false })) return true
    }
    if (this.calls.finishClosing()) return true

    const parked = root.parked && !root.scope.ended && this.#stallTimer === undefined
    if (parked && !this.committer.parked) {
      await this.committer.commit({ effects: [], parked })
      return true
    }
    const blocked = parked || held.size > 0
    if (this.#draining && blocked && ![...root.calls].some((call) => call.busy)) {
      this.committer.halt({})
    }
    return false
  }

  /** Replays a checkpoint once the handler has made its calls and effects. True on any progress. */
  async #tryReplay(checkpoint: Checkpoint): Promise<boolean> {
    const stalled = this.#stalled
    this.#stalled = false
    this.clearStallTimer()

    const missing = checkpoint.entries.flatMap(({ key }) => (this.calls.isMade(key) ? [] : key))
    const lacksEffects = [...committedBy(checkpoint, this.calls)].some(
      ([scope, position]) => !scope.ended && scope.collected < position,
    )
    if (missing.length === 0 && !lacksEffects) return this.#replayOne(checkpoint, [])

    if (!stalled) {
      // Plain code may still be on its way to the call. It runs in real time, so this timer does.
      const timeoutMs = STALL_MS + STALL_FACTOR * (checkpoint.pace ?? 0)
      if (this.calls.size > 0) this.#stallTimer = setTimeout(() => this.#onStall(), timeoutMs)
      return false
    }

    // The code has changed since the journal was written, or a retry has taken another branch.
    if (missing.every((key) => this.replay.isOptional(key))) {
      return this.#replayOne(checkpoint, missing)
    }
    // New calls may come before the recorded one, so they run first.
    if (this.#startHeld() || (await this.#commitDue({ outOfTurn: true }))) return true

    // Calls may have been reordered. Skip ahead if the handler awaits one that is recorded later,
    // unless the code of a step is running, which may yet make the missing call.
    const calls = [...this.calls.values()]
    const awaitsLater = calls.some(({ key }) => this.replay.endsLater(key))
    const isRunning = calls.some((call) => call.busy && call.inner?.calls.size === 0)
    return awaitsLater && !isRunning && this.#replayOne(checkpoint, missing)
  }

  #onStall(): void {
    this.#stalled = true
    this.markDirty()
  }

  async #replayOne(checkpoint: Checkpoint, skipped: string[]): Promise<true> {
    const committed = committedBy(checkpoint, this.calls)
    // The effects that came with a skipped call will never be collected, so none is dropped for them.
    if (skipped.length > 0) {
      for (const [scope, at] of committed) committed.set(scope, Math.min(at, scope.collected))
    }
    const entries = this.replay.nextEntries()

    const events = await this.session.read(this.replay.isLast ? this.replay.end : checkpoint.offset)
    if (this.replay.isLast) await this.lookups.refresh?.()
    if (this.committer.closed) return true
    this.session.view.apply(events)
    this.replay.advance(skipped)
    this.#release(committed, entries)
    return true
  }

  #startHeld(): boolean {
    const ready = [...this.calls.held].filter(([call]) => this.#mayStart(call))
    for (const [call, start] of ready) {
      this.calls.held.delete(call)
      start()
    }
    return ready.length > 0
  }

  /** A drain starts no step, except inside one that must run to its end. */
  #mayStart(call: Call): boolean {
    return !this.#draining || call.kind === 'wait' || !call.caller.canBeLetGo
  }

  /** Commits every entry that is ready as one checkpoint. False if there was none. */
  async #commitDue({ outOfTurn }: { outOfTurn: boolean }): Promise<boolean> {
    this.#queueSettled()
    const due = this.#due.filter(({ call }) => this.calls.get(call.key) === call)
    this.#due = []
    if (due.length === 0) return false

    const entries = due.map(({ entry }) => entry)
    const options = { outOfTurn, pace: this.#pace }
    const { commit, committed } = buildCheckpoint(due, this.calls, this.session.view, options)
    const offset = await this.committer.commit(commit)

    if (this.host.replaysAlways && this.#canLetGoAfter(due)) this.committer.halt({})
    // In the middle of a replay the view stays in the past, until the last checkpoint catches it up.
    if (outOfTurn) this.replay.end = offset
    const events = outOfTurn ? [] : await this.session.read(offset)
    await this.lookups.refresh?.()
    if (this.committer.closed) return true
    this.session.view.apply(events)
    this.#release(committed, entries)
    return true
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

  #queueSettled(): void {
    for (const [key, result] of this.#settled) {
      const call = this.calls.get(key)
      if (call?.state !== 'active') continue
      this.#settled.delete(key)
      this.queue({ call, entry: { key, result } })
    }
  }

  /** The view now holds what was committed, so the scopes drop those effects, and the calls go on. */
  #release(committed: Positions, entries: Entry[]): void {
    for (const [scope, position] of committed) scope.drop(position)
    this.#releasedAt = performance.now()
    this.#pace = 0

    for (const entry of entries) {
      const call = this.calls.get(entry.key)
      if (call && entry.result) this.calls.deliver(call, entry)
      else if (call?.onBegun) {
        const { onBegun } = call
        call.onBegun = undefined
        onBegun()
      }
    }
  }
}

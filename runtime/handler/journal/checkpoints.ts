import type { Session } from '../../../protocol/work/claims.js'
import type {
  Checkpoint,
  Commit,
  Effect,
  Entry,
  Result,
  Wait,
} from '../../../protocol/work/commits.js'
import type { Call, Caller } from './call.js'
import { gather, type Due } from './contents.js'
import type { Host } from '../host.js'
import { OpenCalls } from './open-calls.js'
import type { Replay } from './replay.js'
import type { Scope } from './scope.js'

export interface CheckpointListener {
  commit(commit: Commit): Promise<number>
  deliver(call: Call, entry: Entry): void
  /** Nothing is left to pass or commit. Says whether it has set some code going again. */
  quiet(): boolean
  /** Results are about to be handed to code that goes on live. */
  beforeResuming(): Promise<void> | undefined
  /** Lookups that are under way. Code that awaits one has not come to rest. */
  lookups(): Promise<unknown> | undefined
  halt(halt: { refused?: unknown }): void
}

/** How long a replay waits for plain code, beyond what it took the first time. */
const PATIENCE_MS = 100
const PATIENCE_FACTOR = 3

/**
 * Hands results to a handler one checkpoint at a time, each only when the code that the last one
 * released has come to rest. A first run and a replay go through the same loop, so the handler has
 * collected the same effects at each checkpoint: the first run commits them, a replay drops them.
 */
export class Checkpoints {
  readonly #open: OpenCalls
  readonly #held = new Set<Call>()
  readonly #settled = new Map<string, Result>()
  #due: Due[] = []
  #running?: Promise<void>
  #parked = false
  #looping = false
  #dirty = false
  #stall?: ReturnType<typeof setTimeout>
  #stalled = false
  #passedAt = performance.now()
  #pace = 0
  #draining = false
  #closed = false

  constructor(
    private readonly session: Session,
    private readonly host: Host,
    private readonly replay: Replay,
    private readonly root: Caller,
    private readonly listener: CheckpointListener,
  ) {
    this.#open = new OpenCalls(root)
  }

  /** Whether the engine has been told that the handler only waits. */
  get parked(): boolean {
    return this.#parked
  }

  open(call: Call): void {
    this.#open.set(call.key, call)
    call.caller.calls.add(call)
    this.noteActivity()
    this.markDirty()
  }

  remove(call: Call): void {
    this.#open.delete(call.key)
    this.#held.delete(call)
    call.caller.calls.delete(call)
  }

  /** Drops the open calls of code that has ended. */
  forget(caller: Caller): void {
    for (const call of caller.calls) {
      this.remove(call)
      if (call.inner) this.forget(call.inner)
    }
  }

  /** Starts a call, unless a replay or a shutdown is under way. */
  hold(call: Call, start: () => void): void {
    call.start = start
    if (this.replay.next || !this.#mayStart(call)) this.#held.add(call)
    else start()
  }

  /** Journals that a call has begun. */
  begin(call: Call, onBegun: () => void, wait?: Wait): void {
    call.onBegun = onBegun
    this.#makeDue({ call, entry: { key: call.key }, wait })
  }

  end(call: Call, entry: Entry): void {
    this.#makeDue({ call, entry })
  }

  settle(key: string, result: Result): void {
    this.#settled.set(key, result)
    this.#parked = false
    this.markDirty()
  }

  emit(effects: Effect[]): Promise<unknown> {
    return this.#commit({ effects })
  }

  /** Resolves once the wake is durable and shows as running. */
  running(): Promise<void> {
    return (this.#running ??= this.#commit({ effects: [] }).then(() => {}))
  }

  noteActivity(): void {
    this.#pace = Math.round(performance.now() - this.#passedAt)
    if (this.replay.next) this.markDirty()
  }

  drain(): void {
    this.#draining = true
    this.markDirty()
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#stall)
  }

  markDirty(): void {
    this.#dirty = true
    if (this.#looping || this.#closed) return
    this.#looping = true
    this.#loop().catch((error: unknown) => this.listener.halt({ refused: error }))
  }

  async #loop(): Promise<void> {
    while (this.#dirty) {
      await this.host.nextTick()
      for (let lookups; (lookups = this.listener.lookups());)
        await lookups.then(() => this.host.nextTick())
      if (this.#closed) return
      this.#dirty = false
      if (await this.#advance()) this.#dirty = true
    }
    this.#looping = false
  }

  /** Does the one next thing. Says whether there was any. */
  async #advance(): Promise<boolean> {
    const recorded = this.replay.next
    if (recorded && (await this.#replayOne(recorded))) return true
    if (!recorded) {
      this.#startHeld()
      if (await this.#commitDue(false)) return true
    }
    if (this.listener.quiet()) return true

    const parked = this.root.parked && !this.root.scope.ended && this.#stall === undefined
    if (parked && !this.#parked) {
      await this.#commit({ effects: [], parked })
      return true
    }
    const blocked = parked || this.#held.size > 0
    if (this.#draining && blocked && ![...this.root.calls].some((call) => call.atWork)) {
      this.listener.halt({})
    }
    return false
  }

  async #replayOne(checkpoint: Checkpoint): Promise<boolean> {
    const stalled = this.#stalled
    this.#stalled = false
    clearTimeout(this.#stall)
    this.#stall = undefined

    const missing = checkpoint.entries
      .map(({ key }) => key)
      .filter((key) => !this.#open.isMade(key))
    const short = [...this.#open.committedBy(checkpoint)].some(
      ([scope, place]) => !scope.ended && scope.collected < place,
    )
    if (missing.length === 0 && !short) return this.#passRecorded(checkpoint, [])

    if (!stalled) {
      // Plain code may still be on its way to the call. It runs in real time, so this timer does.
      const patience = PATIENCE_MS + PATIENCE_FACTOR * (checkpoint.pace ?? 0)
      if (this.#open.size > 0) this.#stall = setTimeout(() => this.#onStall(), patience)
      return false
    }

    // The code has changed since the journal was written.
    if (missing.every((key) => this.replay.isOptional(key))) {
      return this.#passRecorded(checkpoint, missing)
    }
    if (this.#startHeld() || (await this.#commitDue(true))) return true

    const calls = [...this.#open.values()]
    const stuck = calls.some(({ key }) => this.replay.endsLater(key))
    const atWork = calls.some((call) => call.atWork && call.inner?.calls.size === 0)
    return stuck && !atWork && this.#passRecorded(checkpoint, missing)
  }

  #onStall(): void {
    this.#stalled = true
    this.markDirty()
  }

  async #passRecorded(checkpoint: Checkpoint, missing: string[]): Promise<true> {
    const taken = this.#open.committedBy(checkpoint)
    // Effects are owed only by code that is on its way to them, not by a call that is gone.
    if (missing.length > 0)
      for (const [scope, place] of taken) taken.set(scope, Math.min(place, scope.collected))
    const entries = this.replay.entries()

    const events = await this.session.read(this.replay.isLast ? this.replay.end : checkpoint.offset)
    if (this.replay.isLast) await this.listener.beforeResuming()
    if (this.#closed) return true
    this.session.view.apply(events)
    this.replay.pass(missing)
    this.#release(taken, entries)
    return true
  }

  #startHeld(): boolean {
    const ready = [...this.#held].filter((call) => this.#mayStart(call))
    for (const call of ready) {
      this.#held.delete(call)
      call.start?.()
    }
    return ready.length > 0
  }

  #mayStart(call: Call): boolean {
    return !this.#draining || call.kind === 'wait' || !call.caller.canBeLeft
  }

  #makeDue(due: Due): void {
    due.call.state = 'due'
    this.#due.push(due)
    this.markDirty()
  }

  /** Commits every entry that is ready. Says whether there was any. */
  async #commitDue(outOfTurn: boolean): Promise<boolean> {
    this.#takeInSettled()
    const due = this.#due.filter(({ call }) => this.#open.get(call.key) === call)
    this.#due = []
    if (due.length === 0) return false

    const entries = due.map(({ entry }) => entry)
    const options = { outOfTurn, pace: this.#pace }
    const { commit, taken } = gather(due, this.#open, this.session.view, options)
    const offset = await this.#commit(commit)

    if (this.host.replaysAlways && this.#canLeaveAfter(due)) this.listener.halt({})
    if (outOfTurn) this.replay.end = offset
    const events = outOfTurn ? [] : await this.session.read(offset)
    await this.listener.beforeResuming()
    if (this.#closed) return true
    this.session.view.apply(events)
    this.#release(taken, entries)
    return true
  }

  #canLeaveAfter(due: Due[]): boolean {
    const ended = new Set(due.flatMap(({ call, entry }) => (entry.result ? call : [])))
    return (
      ended.size === due.length &&
      due.every(({ call }) => call.caller.canBeLeft) &&
      !this.root.scope.ended &&
      [...this.#open.values()].every(
        (call) => ended.has(call) || !call.atWork || call.isBetweenCalls,
      )
    )
  }

  #takeInSettled(): void {
    for (const [key, result] of this.#settled) {
      const call = this.#open.get(key)
      if (call?.state !== 'active') continue
      this.#settled.delete(key)
      this.end(call, { key, result })
    }
  }

  /** The view now holds what was committed, so the effects go and the calls continue. */
  #release(taken: Map<Scope, number>, entries: Entry[]): void {
    for (const [scope, place] of taken) scope.drop(place)
    this.#passedAt = performance.now()
    this.#pace = 0

    for (const entry of entries) {
      const call = this.#open.get(entry.key)
      if (call && entry.result) this.listener.deliver(call, entry)
      else if (call?.onBegun) {
        const { onBegun } = call
        call.onBegun = undefined
        onBegun()
      }
    }
  }

  /** A commit that does not go through stops the handler, so this never settles then. */
  async #commit(commit: Commit): Promise<number> {
    try {
      if (this.#closed) return await new Promise(() => {})
      this.#parked = commit.parked === true
      const committing = this.listener.commit(commit)
      const ignore = () => {}
      this.#running = commit.parked ? undefined : committing.then(ignore, () => new Promise(ignore))
      return await committing
    } catch (error) {
      this.listener.halt({ refused: error })
      return new Promise(() => {})
    }
  }
}

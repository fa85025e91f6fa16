import type { Entry } from '../../../protocol/work/commits.js'
import { clone } from '../../../support/json.js'
import type { Call, Caller } from './call.js'
import { reviveError } from './errors.js'
import { seriesOf } from './keys.js'
import type { Ticks } from './ticks.js'

/** The calls of an execution that have not ended, by key, and how they end. */
export class OpenCalls extends Map<string, Call> {
  /** The calls that may not start yet. */
  readonly held = new Set<Call>()
  /** What `ctx.now()` gives: the time of the latest checkpoint that the handler has had. */
  time = 0
  /** Callers whose code has ended before their calls, each with what to call when those have. */
  readonly closing = new Map<Caller, () => void>()
  /** For each error that a call has thrown, the keys of it and of the failed calls behind it. */
  readonly #blamed = new Map<unknown, string[]>()

  constructor(
    public root: Caller,
    private readonly ticks: Ticks,
  ) {
    super()
  }

  /** Whether any call has thrown. */
  get hasFailures(): boolean {
    return this.#blamed.size > 0
  }

  add(call: Call): void {
    const { calls } = call.caller
    const tick = (call.tick = this.ticks.current)
    if (tick.cause === 'plain' && hasTwin(call, calls)) call.traits.raced = true
    this.set(call.key, call)
    calls.add(call)
    call.caller.failures = []
    // Of several, all but the first two were marked as they were added.
    if (calls.size === 2) for (const each of calls) each.traits.loose = true
    if (calls.size > 2 || tick.cause === 'plain') call.traits.loose = true
  }

  rekey(call: Call, key: string): void {
    this.delete(call.key)
    this.set((call.key = key), call)
  }

  /** Lets the calls of a checkpoint go on, once the view holds what it has committed. */
  release(entries: readonly Entry[], at = 0): void {
    this.time = Math.max(this.time, at)
    this.ticks.release()
    for (const entry of entries) {
      const call = this.get(entry.key)
      if (call && entry.result) this.deliver(call, entry)
      else if (call?.onBegun) {
        const { onBegun } = call
        call.onBegun = undefined
        onBegun()
      }
    }
  }

  /** Ends a call, and gives its journaled result to the code that made it. */
  deliver(call: Call, { key, result, blame = [] }: Entry): void {
    this.#remove(call)
    if (!result || !('error' in result)) return call.resolve(clone(result?.value))

    const error = reviveError(result.error)
    this.#blamed.set(error, [key, ...blame])
    call.caller.failures.push(key, ...blame)
    call.reject(error)
  }

  /**
   * The keys of the failed calls that led a caller to throw this error, which a retry makes again:
   * those that failed after its last call was made, and those that the error names as its causes.
   */
  blame(error: unknown, caller: Caller): string[] {
    const causes: unknown[] = []
    for (const queue = [error]; queue.length > 0 && causes.length < 1000;) {
      const each = queue.pop()
      causes.push(each)
      if (each instanceof Error) queue.push(each.cause)
      if (each instanceof AggregateError) queue.push(...(each.errors as unknown[]))
    }
    const blamed = causes.flatMap((each) => this.#blamed.get(each) ?? [])
    return [...new Set([...caller.failures, ...blamed])]
  }

  /**
   * Ends the closing callers that have only waits left, and drops those. True if there were any.
   * A step that is queued for a permit still runs, unless its caller has thrown.
   */
  finishClosing(): boolean {
    const ready = [...this.closing].filter(
      ([caller]) => !caller.hasUnparkedStep && (caller.scope.rolledBack || !caller.hasQueuedStep),
    )
    for (const [caller, onClosed] of ready) {
      this.closing.delete(caller)
      this.#removeCallsOf(caller)
      onClosed()
    }
    return ready.length > 0
  }

  /** Leaves all calls unsettled for good, and gives the tree a new root. */
  replaceRoot(root: Caller): void {
    for (const { inner } of this.values()) if (inner) inner.scope.ended = true
    this.root.scope.ended = true
    this.#removeCallsOf(this.root)
    this.closing.clear()
    this.root = root
  }

  #remove(call: Call): void {
    this.delete(call.key)
    this.held.delete(call)
    call.caller.calls.delete(call)
  }

  #removeCallsOf(caller: Caller): void {
    for (const call of caller.calls) {
      this.#remove(call)
      if (call.inner) this.#removeCallsOf(call.inner)
    }
  }
}

/** Whether a step of an earlier tick, with this one's name and source, is still open. */
function hasTwin({ traits: { source }, ordinal, tick }: Call, open: ReadonlySet<Call>): boolean {
  for (const other of source === undefined ? [] : open) {
    // They are in the order in which they were made.
    if (other.tick === tick) break
    if (other.traits.source === source && seriesOf(other.ordinal) === seriesOf(ordinal)) return true
  }
  return false
}

import type { Entry } from '../../../protocol/work/commits.js'
import { clone } from '../../../support/json.js'
import type { Call, Caller } from './call.js'
import { reviveError } from './errors.js'
import { ancestorKeys } from './keys.js'

/** The calls of an execution that have not ended, by key, and how they end. */
export class OpenCalls extends Map<string, Call> {
  /** The calls that may not start yet, each with what starts it. */
  readonly held = new Map<Call, () => void>()
  /** Callers whose code has ended before their calls, each with what to call when those have. */
  readonly closing = new Map<Caller, () => void>()
  /** For each error that a call has thrown, the keys of it and of the failed calls behind it. */
  readonly #blamed = new Map<unknown, string[]>()

  constructor(readonly root: Caller) {
    super()
  }

  add(call: Call): void {
    this.set(call.key, call)
    call.caller.calls.add(call)
    call.caller.failures = []
  }

  /** A call inside a step that is not entered counts as made as soon as that step is made. */
  isMade(key: string): boolean {
    if (this.has(key)) return true
    return ancestorKeys(key).some((outer) => this.has(outer) && !this.get(outer)?.inner)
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

  /** Ends the closing callers that have only waits left, and drops those. True if there were any. */
  finishClosing(): boolean {
    const ready = [...this.closing].filter(([caller]) => !caller.hasUnparkedStep)
    for (const [caller, onClosed] of ready) {
      this.closing.delete(caller)
      this.#removeCallsOf(caller)
      onClosed()
    }
    return ready.length > 0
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

import type { Checkpoint, Entry } from '../../../protocol/work/commits.js'
import type { Call, Caller } from './call.js'
import { ancestorKeys } from './keys.js'
import type { Scope } from './scope.js'

/** The calls of a wake that have not ended, by key, and where they stand among its effects. */
export class OpenCalls extends Map<string, Call> {
  constructor(private readonly root: Caller) {
    super()
  }

  /** A call inside a step that is not entered counts as made when that step is. */
  isMade(key: string): boolean {
    if (this.has(key)) return true
    return ancestorKeys(key).some((outer) => this.has(outer) && !this.get(outer)?.inner)
  }

  /** For each scope that a checkpoint covers, the place up to which its effects are committed. */
  committedBy({ effects, entries }: Checkpoint): Map<Scope, number> {
    const places = this.placesOf(entries)
    const committed = new Map<Scope, number>()
    for (const [key, { count, beside }] of Object.entries(effects)) {
      const scope = (key === '' ? this.root : this.get(key)?.inner)?.scope
      if (!scope) continue
      // All that led up to the calls goes, even if the code has changed how much that is.
      const counted = Math.min(scope.dropped + count, beside ? Infinity : scope.collected)
      committed.set(scope, Math.max(counted, places.get(scope) ?? scope.collected))
    }
    return committed
  }

  /** For each scope around some calls, the effects that it had collected when it last made one. */
  placesOf(entries: Entry[]): Map<Scope, number> {
    const places = new Map<Scope, number>()
    for (const key of entries.flatMap((entry) => [entry.key, ...ancestorKeys(entry.key)])) {
      const call = this.get(key)
      const scope = call?.caller.scope
      if (scope) places.set(scope, Math.max(places.get(scope) ?? scope.dropped, call.place))
    }
    return places
  }
}

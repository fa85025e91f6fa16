/** What goes into a checkpoint. */
import type { View } from '../../../protocol/log/view.js'
import type { Commit, Entry, Wait } from '../../../protocol/work/commits.js'
import type { Call } from './call.js'
import type { OpenCalls } from './open-calls.js'
import { toEffects, type Scope } from './scope.js'

/** The beginning or the end of a call, ready to be journaled. */
export interface Due {
  call: Call
  entry: Entry
  wait?: Wait
}

/**
 * The commit of some entries, with the effects and notes of their scopes and of those around them.
 * Out of turn, the scopes around them may hold effects that are committed already, and stay out.
 * `taken` says how many of each scope's effects it covers.
 */
export function gather(
  due: readonly Due[],
  open: OpenCalls,
  view: View,
  { outOfTurn, pace }: { outOfTurn: boolean; pace: number },
): { commit: Commit; taken: Map<Scope, number> } {
  const around = outOfTurn ? [] : due.flatMap(({ call }) => call.caller.scope.chain())
  const own = due.flatMap(({ call, entry }) => (entry.result && call.inner?.scope) ?? [])
  const scopes = [...new Set([...around, ...own])]
  const entries = due.map(({ entry }) => entry)
  const covered = [...open.placesOf(outOfTurn ? [] : entries)].filter(
    ([scope]) => !scope.rolledBack,
  )
  const notes = covered.flatMap(([scope]) => [...scope.notes])
  for (const [scope] of covered) scope.notes.clear()

  const taken = new Map(scopes.map((scope) => [scope, scope.collected]))
  const pending = scopes.flatMap((scope) => scope.pending)
  const commit: Commit = {
    effects: toEffects(pending, view),
    checkpoint: {
      entries,
      effects: Object.fromEntries(
        covered.map(([scope, place]) => [
          scope.key,
          { count: scope.pending.length, beside: scope.collected > place || undefined },
        ]),
      ),
      notes: notes.length > 0 ? Object.fromEntries(notes) : undefined,
      pace: pace || undefined,
      outOfTurn: outOfTurn || undefined,
    },
    waits: due.flatMap(({ call, wait }) => (wait ? { key: call.key, wait } : [])),
    taken: due.flatMap(({ call, entry }) => (call.kind === 'wait' && entry.result ? call.key : [])),
  }
  return { commit, taken }
}

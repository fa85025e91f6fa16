/** Which effects a checkpoint holds: chosen when it is built, and worked out again on a replay. */
import type { View } from '../../../protocol/log/view.js'
import type { Checkpoint, Commit, Entry, Wait } from '../../../protocol/work/commits.js'
import type { Call } from './call.js'
import { ancestorKeys } from './keys.js'
import type { OpenCalls } from './open-calls.js'
import { toEffects, type Scope } from './scope.js'

/** The beginning or the result of a call, ready to be journaled. */
export interface DueEntry {
  call: Call
  entry: Entry
  wait?: Wait
}

/** For each scope, how many of all the effects that it has collected lie before some point. */
export type Positions = Map<Scope, number>

/**
 * The commit of some entries, with the effects and notes of their steps and of the scopes around
 * them. `outOfTurn` is for a checkpoint made in the middle of a replay: the scopes around it may
 * then hold effects that a later checkpoint of the journal has committed, so they stay out.
 */
export function buildCheckpoint(
  due: readonly DueEntry[],
  calls: OpenCalls,
  view: View,
  { outOfTurn, pace }: { outOfTurn: boolean; pace: number },
): { commit: Commit; committed: Positions } {
  const around = outOfTurn ? [] : due.flatMap(({ call }) => call.caller.scope.chain())
  const own = due.flatMap(({ call, entry }) => (entry.result && call.inner?.scope) ?? [])
  const scopes = [...new Set([...around, ...own])]
  const entries = due.map(({ entry }) => entry)
  const covered = [...positionsOf(outOfTurn ? [] : entries, calls)].filter(
    ([scope]) => !scope.rolledBack,
  )
  const notes = covered.flatMap(([scope]) => [...scope.notes])
  for (const [scope] of covered) scope.notes.clear()

  const pending = scopes.flatMap((scope) => scope.pending)
  const commit: Commit = {
    effects: toEffects(pending, view),
    checkpoint: {
      entries,
      effects: Object.fromEntries(
        covered.map(([scope, position]) => [
          scope.key,
          { count: scope.pending.length, beside: scope.collected > position || undefined },
        ]),
      ),
      notes: notes.length > 0 ? Object.fromEntries(notes) : undefined,
      pace: pace || undefined,
      outOfTurn: outOfTurn || undefined,
    },
    waits: due.flatMap(({ call, wait }) => (wait ? { key: call.key, wait } : [])),
    taken: due.flatMap(({ call, entry }) => (call.kind === 'wait' && entry.result ? call.key : [])),
  }
  return { commit, committed: new Map(scopes.map((scope) => [scope, scope.collected])) }
}

/** On a replay: up to where a recorded checkpoint has committed the effects of each scope. */
export function committedBy({ effects, entries }: Checkpoint, calls: OpenCalls): Positions {
  const atCalls = positionsOf(entries, calls)
  const committed: Positions = new Map()
  for (const [key, { count, beside }] of Object.entries(effects)) {
    const scope = (key === '' ? calls.root : calls.get(key)?.inner)?.scope
    if (!scope) continue
    // Only code that ran beside the calls can still be on its way to an effect that was counted.
    const counted = Math.min(scope.dropped + count, beside ? Infinity : scope.collected)
    // Every effect before the calls counts as committed, even if new code makes more of them.
    committed.set(scope, Math.max(counted, atCalls.get(scope) ?? scope.collected))
  }
  return committed
}

/** Where each scope stood when it made the last of these calls, or of the steps around them. */
function positionsOf(entries: Entry[], calls: OpenCalls): Positions {
  const positions: Positions = new Map()
  for (const key of entries.flatMap((entry) => [entry.key, ...ancestorKeys(entry.key)])) {
    const call = calls.get(key)
    const scope = call?.caller.scope
    if (scope) positions.set(scope, Math.max(positions.get(scope) ?? scope.dropped, call.position))
  }
  return positions
}

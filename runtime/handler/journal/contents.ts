/** What goes into a checkpoint. */
import type { Checkpoint, Commit, Entry, StepTime, Wait } from '../../../protocol/work/commits.js'
import type { Call } from './call.js'
import { ancestorKeys } from './keys.js'
import { markOf } from './marks.js'
import type { OpenCalls } from './open-calls.js'
import { toEffects, type Committed, type Scope } from './scope.js'

/** The beginning or the result of a call, ready to be journaled. */
export interface DueEntry {
  call: Call
  entry: Entry
  wait?: Wait
  time?: StepTime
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
  view: Committed,
  stamp: Pick<Checkpoint, 'outOfTurn' | 'pace' | 'build' | 'at'>,
): { commit: Commit; committed: Positions } {
  const { outOfTurn } = stamp
  const around = outOfTurn ? [] : due.flatMap(({ call }) => call.caller.scope.chain())
  const own = due.flatMap(({ call, entry }) => (entry.result && call.inner?.scope) ?? [])
  const scopes = [...new Set([...around, ...own])]
  const entries = due.map(({ call, entry }) =>
    call.isJournaled ? entry : { ...entry, ...call.traits },
  )
  for (const { call } of due) call.isJournaled = true
  const covered = [...positionsOf(outOfTurn ? [] : entries, calls)].filter(
    ([scope]) => !scope.rolledBack,
  )
  const notes = covered.flatMap(([scope]) => [...scope.notes])
  for (const [scope] of covered) scope.notes.clear()

  const runs = entries.flatMap(({ key }) =>
    ancestorKeys(key).flatMap((each) => calls.get(each) ?? []),
  )
  const inputs = runs.flatMap((run) => (run.hasToldInput ? [] : tellInput(run)))

  const pending = scopes.flatMap((scope) => scope.pending)
  const commit: Commit = {
    effects: toEffects(pending, view),
    checkpoint: {
      entries,
      effects: Object.fromEntries(
        covered.map(([scope, position]) => [
          scope.key,
          {
            count: scope.pending.length,
            beside: scope.pending.some((each) => each.position >= position) || undefined,
            draws: scope.draws || undefined,
            marks: scope.pending.length > 0 ? scope.pending.map(markOf) : undefined,
          },
        ]),
      ),
      notes: notes.length > 0 ? Object.fromEntries(notes) : undefined,
      inputs: inputs.length > 0 ? Object.fromEntries(inputs) : undefined,
      ...stamp,
    },
    waits: due.flatMap(({ call, wait }) => (wait ? { key: call.key, wait } : [])),
    taken: due.flatMap(({ call, entry }) => (call.kind === 'wait' && entry.result ? call.key : [])),
  }
  if (due.some(({ time }) => time)) commit.steps = due.flatMap(({ time }) => (time ? [time] : []))
  return { commit, committed: new Map(scopes.map((scope) => [scope, scope.collected])) }
}

function tellInput(run: Call): [string, string][] {
  run.hasToldInput = true
  return run.traits.input === undefined ? [] : [[run.key, run.traits.input]]
}

/** Where each scope stood when it made the last of these calls, or of the steps around them. */
export function positionsOf(entries: readonly Entry[], calls: OpenCalls): Positions {
  const positions: Positions = new Map()
  for (const key of entries.flatMap((entry) => [entry.key, ...ancestorKeys(entry.key)])) {
    const call = calls.get(key)
    const scope = call?.caller.scope
    if (scope) positions.set(scope, Math.max(positions.get(scope) ?? 0, call.position))
  }
  return positions
}

/** The ways in which a replay can differ from its journal, and what is said and done about them. */
import type { Failure } from '../../../protocol/errors.js'
import { describeCall } from '../journal/keys.js'
import { kindOf } from '../journal/marks.js'

export interface Difference {
  /** A clause that is the same for all the wakes that differ in this way. */
  summary: string
  /** The keys and values, in this wake. */
  detail?: string
  cure: string
  /** The wake goes on, but may well go wrong. */
  isRisky?: boolean
}

const MOST_NAMED = 10

const DETERMINISM =
  'Take time, chance and ids from ctx.now(), ctx.random() and ctx.uuid(), and do outside work in a step.'
const PATCHED = 'If a deploy has changed this, guard the change with ctx.patched().'

function list(names: readonly string[]): string {
  const unique = [...new Set(names)]
  return unique.slice(0, MOST_NAMED).join(', ') + (unique.length > MOST_NAMED ? ' and more' : '')
}

const effect = (summary: string, detail: string): Difference => ({
  summary,
  detail,
  cure: `${DETERMINISM} ${PATCHED}`,
})

export const differences = {
  otherEffect: (made: string, committed: string) =>
    effect(`a ${kindOf(committed)} has another key or target`, `${made}, for ${committed}`),

  missingEffect: (committed: string) =>
    effect(`a committed ${kindOf(committed)} is no longer made`, committed),

  addedEffect: (made: string, isSkipped: boolean) =>
    effect(
      `a new ${kindOf(made)} comes before a recorded call${isSkipped ? ', and is skipped' : ''}`,
      made,
    ),

  ambiguousEffect: (made: string) => ({
    ...effect(`a ${kindOf(made)} may be one that was committed already`, made),
    cure: `${PATCHED} If you accept, it is made.`,
  }),

  late: (names: readonly string[]): Difference => ({
    summary: 'the same code does not do what it did before',
    detail: list(names),
    cure: `${DETERMINISM} If plain code is only slow, raise limits.replayMs. If the code has changed, so must its "build".`,
  }),

  unmade: (keys: readonly string[]): Difference => ({
    summary: `${describeCall(keys[0] ?? '')} is no longer made`,
    detail: list(keys),
    cure: 'Put the call back, and remove it behind ctx.patched().',
  }),

  renamed: (key: string, recorded: string): Difference => ({
    summary: `${describeCall(recorded)} is no longer made, and ${describeCall(key)} has its code`,
    detail: `${key}, for ${recorded}`,
    cure: 'Put the old name back, or rename it behind ctx.patched(). If you accept, the new step gets the old result, and does not run.',
  }),

  displaced: (key: string): Difference => ({
    summary: `another call has taken the result of ${describeCall(key)}`,
    detail: key,
    cure: 'Give the two calls different names, or add the new one behind ctx.patched(). If you accept, this one is made again.',
  }),

  displacedChild: (url: string): Difference => ({
    summary: 'another ctx.spawn has taken the place of a child',
    detail: url,
    cure: 'Add the new one behind ctx.patched(), or after the old. If you accept, both get the old child.',
  }),

  otherInput: (key: string): Difference => ({
    summary: "an agent's run has another input, and gets what the recorded run has done",
    detail: key,
    cure: 'If it is another run, add it behind ctx.patched().',
  }),

  otherDraws: (recorded: number, made: number): Difference => ({
    summary:
      'ctx.uuid() and ctx.random() are called more or less often, so their values may have shifted',
    detail: `${made} calls, for ${recorded}`,
    cure: 'Add or remove such a call behind ctx.patched().',
  }),

  newCall: (key: string): Difference => ({
    summary: `${describeCall(key)} is new, and comes before a recorded call`,
    detail: key,
    cure: 'Add it behind ctx.patched(). If you accept, it is made.',
  }),

  otherQuestion: (key: string, changes: readonly string[]): Difference => ({
    summary: `${describeCall(key)} asks something else than was asked`,
    detail: list(changes),
    cure: 'Put the old question back, or change it behind ctx.patched(). If you accept, the new one is asked anew, and does not get the old answer.',
  }),

  unsteadyQuestion: (key: string, changes: readonly string[]) =>
    effect(`${describeCall(key)} gets the answer to a question that differs`, list(changes)),

  reusedAfterRetry: (key: string): Difference => ({
    summary: `${describeCall(key)} gets the result of another that followed the failure`,
    detail: key,
    cure: 'Give the calls in a catch block names of their own.',
  }),

  raced: (key: string): Difference => ({
    summary: `branches that race in plain code each make ${describeCall(key)}, and may have each other's results`,
    detail: key,
    cure: 'Put the item in the name of the step, or put the plain work in a step.',
  }),

  oldState: (began: number, version: number): Difference => ({
    summary: `it began on state of version ${began}, and the code is at version ${version}`,
    cure: `Give the definition previous: { ${began}: { handler, state } }, so that such wakes end on their own code.`,
    isRisky: true,
  }),
}

function tell({ summary, detail }: Difference): string {
  return detail === undefined ? summary : `${summary}: ${detail}`
}

export function toPause(url: string, difference: Difference): Failure {
  const message = `The replay of ${url} cannot go on, since ${tell(difference)}. The entity is paused, and nothing is lost. ${difference.cure} Then run "agents resume ${url}". Add --accept to go on as the code is, or give the wake up with "agents cancel" first.`
  return { code: 'REPLAY_DIVERGED', message }
}

export function toWarning(url: string, found: readonly Difference[]): string {
  const named = found.slice(0, MOST_NAMED).map(tell).join('; ')
  const cures = [...new Set(found.map(({ cure }) => cure))].join(' ')
  return `The replay of ${url} may differ from what was committed, since ${named}. ${cures}`
}

/** Decides between a warning and a pause. */
export class Differences {
  /** Those that are not yet warned of. */
  readonly found: Difference[] = []
  /** What has stopped the replay. */
  fatal?: Difference

  constructor(
    readonly isStrict: boolean,
    private readonly actions: {
      pause(difference: Difference): void
      warn(found: Difference[]): void
    },
  ) {}

  /** A difference that the wake can go on after, unless it is strict. */
  tolerate(difference: Difference, { isAccepted }: { isAccepted: boolean }): void {
    if (this.isStrict && !isAccepted) return this.refuse(difference)
    const isKnown = this.found.some((each) => tell(each) === tell(difference))
    if (!isKnown && this.found.length < MOST_NAMED) this.found.push(difference)
  }

  refuse(difference: Difference): void {
    if (!this.fatal) this.actions.pause((this.fatal = difference))
  }

  /** For the clean-ups of a cancelled wake: forgets all but what may harm them too. */
  forgetHarmless(): void {
    this.fatal = undefined
    this.found.splice(0, Infinity, ...this.found.filter(({ isRisky }) => isRisky))
  }

  flush(): void {
    if (this.found.length > 0 && !this.fatal) this.actions.warn(this.found.splice(0))
  }
}

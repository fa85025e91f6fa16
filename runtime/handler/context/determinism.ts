/** The members of `ctx` that give the same on every replay. */
import { checkName } from '../../../protocol/limits.js'
import type { CurrentWake } from './current-wake.js'

/** Time, chance and changes of code, in the forms that a replay can repeat. */
export interface Determinism {
  /** Milliseconds since 1970, as of the wake's start or its last checkpoint. A replay gets the same. */
  now(): number
  /** From 0 up to 1, as `Math.random()`. A replay gets the same. */
  random(): number
  /** A UUID that no other call gives. A replay gets the same. */
  uuid(): string
  /** False where a replay passes a place that older code had already passed. Otherwise true. */
  patched(id: string): boolean
}

/** The hex digits at the end of a UUID hold no version or variant. */
const RANDOM_DIGITS = 12

/** A checkpoint may come during a plain await, so the time is noted. Other code counts otherwise. */
export function readTime({ journal, external }: CurrentWake): number {
  const { time } = journal.calls
  if (journal.replay?.recorded.isAllOurs === false) return time
  return external.notes.read('now', () => ({ version: time, value: () => time }))
}

export function nextId({ journal }: CurrentWake, name: string): string {
  journal.scope.draws++
  // A migration has the wake's id too, and must not get its values.
  return journal.stableId(journal.scope.nextKey(journal.refusal ? `migrate:${name}` : name))
}

export function nextRandom(wake: CurrentWake): number {
  return parseInt(nextId(wake, 'random').slice(-RANDOM_DIGITS), 16) / 16 ** RANDOM_DIGITS
}

export function isPatched({ journal, external, limits }: CurrentWake, id: string): boolean {
  checkName('The id of a patch', id, limits)
  const isNew = () => !journal.replay?.isBehindOtherCode(journal.scope)
  return external.notes.decide(`patched:${id}`, isNew)
}

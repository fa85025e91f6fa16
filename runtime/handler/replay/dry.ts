/** A dry replay starts nothing. It serves a check, a look ahead, and the way to a wake's clean-ups. */
import type { Call, Traits } from '../journal/call.js'

export interface Dry {
  /** Whether the code of a step with calls inside it may run again. */
  enters(call: Call): boolean
  /** A new step gets the result of an unmet one that has its source, to see what follows. */
  guesses?: boolean
  /** The keys that the real replay has given to calls that were in doubt, by their ordinals. */
  keys?: ReadonlyMap<string, string>
  onCall?(call: Call): void
  /** False while it should wait for plain code at the end of the journal. */
  isDone?(): boolean
  /** It can go no further. */
  onStop(): void
}

/** How far a dry replay has come. */
export interface Preview {
  /** The recorded calls that it has not made, without those inside them. */
  unmade: string[]
  /** The same, of the steps that other code has run out of turn. */
  strays?: string[]
  /** The index of the first checkpoint that it has not passed. */
  index: number
  /** The ordinals of the new steps that it has guessed its way past. */
  guessed: ReadonlySet<string>
  /** The new call that it stopped at. */
  stoppedAt?: string
}

/** Runs the handler again, dry, to or past a call. `traits` are that call's in the second run. */
export type LookAhead = (
  call: Call,
  keys: ReadonlyMap<string, string>,
) => Promise<Preview & { traits?: Traits }>

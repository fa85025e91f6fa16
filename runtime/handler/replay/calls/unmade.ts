import { ancestorKeys } from '../../journal/keys.js'
import { differences, type Differences } from '../differences.js'
import {
  isBinding,
  UNORDERED,
  type JournalIndex,
  type RecordedCall,
  type RecordedCheckpoint,
} from '../journal-index.js'

/** The recorded calls that a replay has yet to make. */
export class Unmade {
  /** Calls that had not been made when their checkpoint was passed. */
  #skipped: string[] = []
  #strays: RecordedCall[]

  constructor(
    private readonly index: JournalIndex,
    private readonly differences: Differences,
  ) {
    this.#strays = [...index.calls.values()].filter(
      ({ origin, traits }) => origin.index === UNORDERED && !origin.isOurs && traits.source,
    )
  }

  /** Whether any call was left behind, as of the last `keys` and `strays`. */
  get isBehind(): boolean {
    return this.#skipped.length + this.#strays.length > 0
  }

  skip(keys: readonly string[]): void {
    this.#skipped.push(...keys)
  }

  /** The skipped calls and those of the checkpoints `ahead`, without the calls inside them. */
  keys(ahead: readonly RecordedCheckpoint[]): string[] {
    const { index } = this
    this.#skipped = this.#skipped.filter((key) => !index.isMade(key))
    const unpassed = ahead.flatMap(({ checkpoint }) => checkpoint.entries.map(({ key }) => key))
    const keys = new Set([...this.#skipped, ...unpassed.filter((key) => !index.isMade(key))])
    return [...keys].filter(
      (key) =>
        !index.calls.get(key)?.isOptional && !ancestorKeys(key).some((outer) => keys.has(outer)),
    )
  }

  /** Whether a call that another build made in this scope was skipped, and has not been made since. */
  hasSkippedIn(scopeKey: string): boolean {
    return this.keys([]).some((key) => {
      const origin = this.index.calls.get(key)?.origin
      return key.startsWith(`${scopeKey}/`) && origin !== undefined && isBinding(origin)
    })
  }

  /** Steps that other code has run out of turn. They need not be made, but may have been renamed. */
  strays(): RecordedCall[] {
    return (this.#strays = this.#strays.filter(({ key }) => !this.index.isMade(key)))
  }

  /** Code has returned. Pauses if it has not made a recorded call under this path, and says so. */
  refuseUnder(path: string, ahead: readonly RecordedCheckpoint[]): boolean {
    const unmade = this.keys(ahead).filter(
      (key) => key.startsWith(path) && !this.index.calls.get(key)?.origin.isAccepted,
    )
    if (unmade.length > 0) this.differences.refuse(differences.unmade(unmade))
    return unmade.length > 0
  }

  /** No call that began before this checkpoint is expected any more. */
  forgetBefore(index: number): void {
    for (const past of this.index.calls.values()) if (past.origin.index < index) past.isMet = true
    this.#skipped = []
    this.#strays = []
  }
}

import { ancestorKeys } from '../journal/keys.js'
import {
  UNORDERED,
  type JournalIndex,
  type RecordedCall,
  type RecordedCheckpoint,
} from './journal-index.js'

/** The recorded calls that a replay has yet to make. */
export class Unmade {
  /** Calls that had not been made when their checkpoint was passed. */
  #skipped: string[] = []
  #strays: RecordedCall[]

  constructor(private readonly index: JournalIndex) {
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

  /** Steps that other code has run out of turn. They need not be made, but may have been renamed. */
  strays(): RecordedCall[] {
    return (this.#strays = this.#strays.filter(({ key }) => !this.index.isMade(key)))
  }

  forget(): void {
    this.#skipped = []
    this.#strays = []
  }
}

import type { Json } from '../../../support/json.js'
import type { Checkpoint, Entry } from '../../../protocol/work/commits.js'
import { ancestorKeys, isWaitKey } from './keys.js'

/** What the journal says of one call. */
export interface Past {
  /** The entry with its result. */
  ending?: Entry
  /** It began and has not ended. */
  begun: boolean
  /** Its first entry, and its last, as places in the order of checkpoints. */
  first: number
  last: number
  /** Calls were journaled inside it. */
  hasChildren: boolean
  /** A wait inside it has no result yet. */
  waiting: boolean
}

/** The place of an entry that was made out of turn, and so counts as passed from the start. */
const NO_PLACE = -1

/** The journal of a wake that is being continued, and how much of it the handler has passed. */
export class Replay {
  /** The end of the stream after the last commit in the journal. */
  end: number
  readonly notes = new Map<string, Json>()
  readonly #checkpoints: Checkpoint[] = []
  readonly #calls = new Map<string, Past>()
  /** Calls made after a failure that is being retried. The retry may well not make them. */
  readonly #optional = new Set<string>()
  /** Calls whose checkpoint was passed without them. */
  readonly #skipped = new Set<string>()
  readonly #outOfTurn: Entry[] = []
  #place = 0

  /** Most wakes have no journal. With nothing to pass, nothing in it ever changes. */
  static readonly #none = new Replay([])

  static of(journal: readonly Checkpoint[]): Replay {
    return journal.length === 0 ? Replay.#none : new Replay(journal)
  }

  private constructor(journal: readonly Checkpoint[]) {
    this.end = journal.at(-1)?.offset ?? 0
    for (const checkpoint of journal) {
      const place = checkpoint.outOfTurn ? NO_PLACE : this.#checkpoints.push(checkpoint) - 1
      for (const [key, value] of Object.entries(checkpoint.notes ?? {})) this.notes.set(key, value)
      for (const entry of checkpoint.entries) this.#note(entry, place)
      if (checkpoint.outOfTurn) this.#outOfTurn.push(...checkpoint.entries)
      for (const key of checkpoint.rerun ?? []) this.#reopen(key)
    }

    for (const [key, past] of [...this.#calls]) {
      for (const ancestor of ancestorKeys(key)) {
        const outer = this.#pastOf(ancestor)
        outer.hasChildren = true
        outer.last = Math.max(outer.last, past.last)
        outer.waiting ||= isWaitKey(key) && past.begun && !this.#endedInside(key, ancestor)
      }
    }
  }

  /** The checkpoint to pass next. */
  get next(): Checkpoint | undefined {
    return this.#checkpoints[this.#place]
  }

  get isLast(): boolean {
    return this.#place === this.#checkpoints.length - 1
  }

  /** Looks up a call that the handler has just made. */
  find(key: string): Past | undefined {
    if (this.#skipped.size > 0) {
      for (const skipped of this.#skipped) {
        if (skipped === key || skipped.startsWith(`${key}/`)) this.#skipped.delete(skipped)
      }
    }
    return this.#calls.get(key)
  }

  isPassed(place: number): boolean {
    return place < this.#place
  }

  /** Whether a call's result is in a checkpoint after the next one. */
  endsLater(key: string): boolean {
    const past = this.#calls.get(key)
    return past?.ending !== undefined && past.last > this.#place
  }

  /**
   * What passing the next checkpoint hands over. A failure that is being retried counts as a
   * beginning. A result that was committed out of turn comes after its call's last entry in turn.
   */
  entries(): Entry[] {
    const own = (this.next?.entries ?? []).map((entry) =>
      this.#calls.get(entry.key)?.ending === entry ? entry : { key: entry.key },
    )
    const late = this.#outOfTurn.filter((entry) => {
      const past = this.#calls.get(entry.key)
      return past?.ending === entry && past.last === this.#place
    })
    return [...own, ...late]
  }

  isOptional(key: string): boolean {
    return this.#optional.has(key)
  }

  pass(skipped: readonly string[]): void {
    for (const key of skipped) this.#skipped.add(key)
    this.#place++
  }

  /** The journaled calls that the handler has not made, without those inside them. */
  leftovers(): string[] {
    const unpassed = this.#checkpoints.slice(this.#place).flatMap(({ entries }) => entries)
    const keys = new Set([...this.#skipped, ...unpassed.map(({ key }) => key)])
    return [...keys].filter(
      (key) => !this.#optional.has(key) && !ancestorKeys(key).some((outer) => keys.has(outer)),
    )
  }

  #pastOf(key: string): Past {
    let past = this.#calls.get(key)
    if (!past) {
      past = { begun: false, first: NO_PLACE, last: NO_PLACE, hasChildren: false, waiting: false }
      this.#calls.set(key, past)
    }
    return past
  }

  #note(entry: Entry, place: number): void {
    const isNew = !this.#calls.has(entry.key)
    const past = this.#pastOf(entry.key)
    if (isNew && !entry.result) past.first = place
    past.last = Math.max(past.last, place)
    past.begun = !entry.result
    past.ending = entry.result && entry
  }

  #reopen(key: string): void {
    const past = this.#calls.get(key)
    if (!past?.ending) return
    past.ending = undefined
    for (const { entries } of this.#checkpoints.slice(past.last + 1)) {
      for (const entry of entries) this.#optional.add(entry.key)
    }
  }

  /** A wait that lost a race stays open, but the step around it has moved on. */
  #endedInside(key: string, outer: string): boolean {
    const inner = ancestorKeys(key).filter((each) => each.length > outer.length)
    return inner.some((each) => this.#calls.get(each)?.ending)
  }
}

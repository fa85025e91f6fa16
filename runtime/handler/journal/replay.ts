import type { Json } from '../../../support/json.js'
import type { Checkpoint, Entry } from '../../../protocol/work/commits.js'
import { ancestorKeys, isWaitKey } from './keys.js'

/** What the journal says of one call. */
interface RecordedCall {
  /** The entry with its result. */
  ending?: Entry
  /** It began and has not ended. */
  begun: boolean
  /** The index of the checkpoint with its beginning, and of the last with it or a call inside it. */
  first: number
  last: number
  /** Calls were journaled inside it. */
  hasChildren: boolean
  /** A wait inside it has no result yet. */
  waiting: boolean
}

/** The index of an `outOfTurn` checkpoint. It is in no order, and counts as passed from the start. */
const UNORDERED = -1

/** The journal of a wake that is being continued, and how far the handler has replayed it. */
export class Replay {
  /** The end of the stream after the last commit in the journal. */
  end: number
  readonly notes = new Map<string, Json>()
  readonly #checkpoints: Checkpoint[] = []
  readonly #calls = new Map<string, RecordedCall>()
  /** Calls made after a failure that is being retried. The retry may well not make them. */
  readonly #optional = new Set<string>()
  /** Calls that had not been made when their checkpoint was passed, and have not been since. */
  readonly #skipped = new Set<string>()
  readonly #outOfTurn: Entry[] = []
  /** The index of the next checkpoint. */
  #index = 0

  /** Most wakes have no journal. They share one replay, in which nothing ever changes. */
  static readonly #none = new Replay([])

  static of(journal: readonly Checkpoint[]): Replay {
    return journal.length === 0 ? Replay.#none : new Replay(journal)
  }

  private constructor(journal: readonly Checkpoint[]) {
    this.end = journal.at(-1)?.offset ?? 0
    for (const checkpoint of journal) {
      const index = checkpoint.outOfTurn ? UNORDERED : this.#checkpoints.push(checkpoint) - 1
      for (const [key, value] of Object.entries(checkpoint.notes ?? {})) this.notes.set(key, value)
      for (const entry of checkpoint.entries) this.#addEntry(entry, index)
      if (checkpoint.outOfTurn) this.#outOfTurn.push(...checkpoint.entries)
      for (const key of checkpoint.rerun ?? []) this.#reopen(key)
    }

    for (const [key, past] of [...this.#calls]) {
      for (const ancestor of ancestorKeys(key)) {
        const outer = this.#recordedCall(ancestor)
        outer.hasChildren = true
        outer.last = Math.max(outer.last, past.last)
        outer.waiting ||= isWaitKey(key) && past.begun && !this.#endedInside(key, ancestor)
      }
    }
  }

  /** The checkpoint to replay next. With none, the handler runs live. */
  get next(): Checkpoint | undefined {
    return this.#checkpoints[this.#index]
  }

  get isLast(): boolean {
    return this.#index === this.#checkpoints.length - 1
  }

  /** Looks up a call that the handler has just made, which then no longer counts as skipped. */
  find(key: string): RecordedCall | undefined {
    for (const skipped of this.#skipped) {
      if (skipped === key || skipped.startsWith(`${key}/`)) this.#skipped.delete(skipped)
    }
    return this.#calls.get(key)
  }

  hasPassed(index: number): boolean {
    return index < this.#index
  }

  /** Whether a call's result is in a checkpoint after the next one. */
  endsLater(key: string): boolean {
    const past = this.#calls.get(key)
    return past?.ending !== undefined && past.last > this.#index
  }

  /**
   * The entries that the next checkpoint delivers. A failure that is being retried counts as a
   * beginning. A result in an `outOfTurn` checkpoint comes with its call's last ordered entry.
   */
  nextEntries(): Entry[] {
    const own = (this.next?.entries ?? []).map((entry) =>
      this.#calls.get(entry.key)?.ending === entry ? entry : { key: entry.key },
    )
    const late = this.#outOfTurn.filter((entry) => {
      const past = this.#calls.get(entry.key)
      return past?.ending === entry && past.last === this.#index
    })
    return [...own, ...late]
  }

  isOptional(key: string): boolean {
    return this.#optional.has(key)
  }

  advance(skipped: readonly string[]): void {
    for (const key of skipped) this.#skipped.add(key)
    this.#index++
  }

  /** The keys of the journaled calls that the handler has not made, without those inside them. */
  unmadeCalls(): string[] {
    const unpassed = this.#checkpoints.slice(this.#index).flatMap(({ entries }) => entries)
    const keys = new Set([...this.#skipped, ...unpassed.map(({ key }) => key)])
    return [...keys].filter(
      (key) => !this.#optional.has(key) && !ancestorKeys(key).some((outer) => keys.has(outer)),
    )
  }

  #recordedCall(key: string): RecordedCall {
    let past = this.#calls.get(key)
    if (!past) {
      past = { begun: false, first: UNORDERED, last: UNORDERED, hasChildren: false, waiting: false }
      this.#calls.set(key, past)
    }
    return past
  }

  #addEntry(entry: Entry, index: number): void {
    const isNew = !this.#calls.has(entry.key)
    const past = this.#recordedCall(entry.key)
    if (isNew && !entry.result) past.first = index
    past.last = Math.max(past.last, index)
    past.begun = !entry.result
    past.ending = entry.result && entry
  }

  /** Forgets a failed call's result, so that the retry makes the call again. */
  #reopen(key: string): void {
    const past = this.#calls.get(key)
    if (!past?.ending) return
    past.ending = undefined
    for (const { entries } of this.#checkpoints.slice(past.last + 1)) {
      for (const entry of entries) this.#optional.add(entry.key)
    }
  }

  /** Whether a step between a wait and `outer` has ended, as when the wait lost a race in it. */
  #endedInside(key: string, outer: string): boolean {
    const inner = ancestorKeys(key).filter((each) => each.length > outer.length)
    return inner.some((each) => this.#calls.get(each)?.ending)
  }
}

import { groupBy } from '../../../support/group-by.js'
import { recordOf, type Json } from '../../../support/json.js'

/**
 * The notes of one scope's spawns of one type. A spawn gets the note of its own URL. One whose URL
 * has none gets the first that is free, since its id may be random.
 */
export class RecordedSpawns {
  readonly #byUrl: Map<unknown, number[]>
  readonly #taken = new Set<number>()
  /** The notes that have gone to a spawn of another URL, by their own. */
  readonly #lent = new Map<unknown, number>()
  #firstFree = 0

  constructor(
    private readonly series: string,
    private readonly notes: ReadonlyMap<string, Json>,
  ) {
    const numbers: number[] = []
    while (this.#urlAt(numbers.length) !== undefined) numbers.push(numbers.length)
    this.#byUrl = groupBy(numbers, (number) => this.#urlAt(number))
  }

  /** `isDisplaced`: its own note has gone to another spawn, so that one's id was not random. */
  take(url: string, isReplaying: boolean): { key: string; isDisplaced: boolean } {
    const own = this.#byUrl.get(url)?.find((number) => !this.#taken.has(number))
    const lent = own === undefined && isReplaying ? this.#lent.get(url) : undefined
    while (this.#taken.has(this.#firstFree)) this.#firstFree++

    const number = own ?? lent ?? this.#firstFree
    this.#taken.add(number)
    if (this.#urlAt(number) !== url) this.#lent.set(this.#urlAt(number), number)
    return { key: `${this.series}#${number}`, isDisplaced: lent !== undefined }
  }

  #urlAt(number: number): unknown {
    return recordOf(this.notes.get(`${this.series}#${number}`)).url
  }
}

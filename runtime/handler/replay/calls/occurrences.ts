import { groupBy } from '../../../../support/group-by.js'
import { seriesOf } from '../../journal/keys.js'

/** What a journal has under its keys. A *print* tells one member of a series from the others. */
interface Prints {
  keys(): Iterable<string>
  at(key: string): string | undefined
}

/** Hands out the keys of each series, such as `/step:charge#0`, `#1` and so on, each of them once. */
export class Occurrences {
  readonly #taken = new Set<string>()
  /** For each series: every occurrence before this one is taken. */
  readonly #firstFree = new Map<string, number>()
  /** The keys that went to something with another print, by series and their own print. */
  readonly #lent = new Map<string, string>()
  #byPrint?: Map<string, string[]>

  constructor(private readonly prints: Prints) {}

  isTaken(key: string): boolean {
    return this.#taken.has(key)
  }

  /** `isLent`: the taker has another print than the key, whose owner may yet turn up. */
  take(key: string, isLent: boolean): string {
    this.#taken.add(key)
    if (isLent) this.#lent.set(this.#labelOf(key), key)
    return key
  }

  /** The keys that nothing has taken, in order and without end. */
  *free(series: string): Generator<string> {
    let occurrence = this.#firstFree.get(series) ?? 0
    while (this.#taken.has(`${series}#${occurrence}`)) occurrence++
    this.#firstFree.set(series, occurrence)
    for (; ; occurrence++)
      if (!this.#taken.has(`${series}#${occurrence}`)) yield `${series}#${occurrence}`
  }

  /** The first free key that has this print, and that `fits`. */
  own(series: string, print: string, fits?: (key: string) => boolean): string | undefined {
    this.#byPrint ??= groupBy(this.prints.keys(), (key) => this.#labelOf(key))
    return this.#byPrint
      .get(`${series} ${print}`)
      ?.find((key) => !this.#taken.has(key) && (fits?.(key) ?? true))
  }

  /** The key that has this print, if it has been lent. */
  lent(series: string, print: string): string | undefined {
    return this.#lent.get(`${series} ${print}`)
  }

  #labelOf(key: string): string {
    return `${seriesOf(key)} ${this.prints.at(key)}`
  }
}

import { groupBy } from '../../../support/group-by.js'
import type { Call, Traits } from '../journal/call.js'
import { seriesOf } from '../journal/keys.js'
import { isSameSite } from '../journal/traits.js'
import type { JournalIndex, RecordedCall } from './journal-index.js'

/** Why a call has no key yet. */
export type Doubt =
  /** It asks something that none of these asked. The first is the one in its place. */
  | { rivals: [RecordedCall, ...RecordedCall[]] }
  /** Its own entry has gone to another call. */
  | { displaced: RecordedCall }

const MOST_RIVALS = 20

const printOf = ({ source, input, asked }: Traits) =>
  source ?? input ?? (asked && JSON.stringify(asked))
const isDelay = ({ asked }: Traits) => asked?.milliseconds !== undefined

/**
 * Gives each call its key. That is the first free occurrence of its name in its scope, unless its
 * source or its question shows that it is another.
 */
export class Matcher {
  readonly #taken = new Set<string>()
  /** For each series: every occurrence before this one is taken. */
  readonly #firstFree = new Map<string, number>()
  /** Entries that went to a call with other traits, by series and print. */
  readonly #borrowed = new Map<string, RecordedCall>()
  #byPrint?: Map<string, RecordedCall[]>

  constructor(private readonly index: JournalIndex) {}

  match(call: Call): string | Doubt {
    const series = seriesOf(call.ordinal)
    const [key = ''] = this.#freeKeys(series, call)
    const inPlace = this.index.calls.get(key)
    const print = printOf(call.traits)
    if (print === undefined || (inPlace && (printOf(inPlace.traits) ?? print) === print))
      return this.take(call, key)

    const same = inPlace && this.#withPrint(`${series} ${print}`, call, inPlace)
    if (same) return this.take(call, same.key)
    const displaced = this.#borrowed.get(`${series} ${print}`)
    if (displaced) return { displaced }
    // The same code has not edited a step, so this is another branch's, which is quicker this time.
    if (call.traits.source && inPlace?.origin.isOurs && !inPlace.isOptional)
      return this.takeNew(call)
    if (!inPlace || call.kind === 'step' || isDelay(call.traits)) return this.take(call, key)

    const rivals: [RecordedCall, ...RecordedCall[]] = [inPlace]
    for (const each of this.#freeKeys(series, call)) {
      const other = this.index.calls.get(each)
      if (!other || rivals.length === MOST_RIVALS) break
      if (other !== inPlace) rivals.push(other)
    }
    return { rivals }
  }

  isTaken({ key }: RecordedCall): boolean {
    return this.#taken.has(key)
  }

  take(call: Call, key: string): string {
    this.#taken.add(key)
    const past = this.index.calls.get(key)
    const print = past && printOf(past.traits)
    if (!past || !print || print === printOf(call.traits) || isDelay(call.traits)) return key
    // The same code, with no race in it, differs only by chance. That may come up with it again.
    if (!past.origin.isOurs || past.traits.loose)
      this.#borrowed.set(`${seriesOf(key)} ${print}`, past)
    return key
  }

  /** A key that the journal does not have. */
  takeNew(call: Call): string {
    for (const key of this.#freeKeys(seriesOf(call.ordinal), call))
      if (!this.index.calls.has(key)) return this.take(call, key)
    return call.ordinal
  }

  *#freeKeys(series: string, call: Call): Generator<string> {
    let occurrence = this.#firstFree.get(series) ?? 0
    while (this.#taken.has(`${series}#${occurrence}`)) occurrence++
    this.#firstFree.set(series, occurrence)
    for (; ; occurrence++) {
      const key = `${series}#${occurrence}`
      if (this.#isFree(key, call)) yield key
    }
  }

  /** A call of a `catch` block keeps its entry to itself when a retry takes the way past the block. */
  #isFree(key: string, { traits }: Call): boolean {
    if (this.#taken.has(key)) return false
    const past = this.index.calls.get(key)
    if (!past?.isOptional || !past.origin.isOurs) return true
    return isSameSite(past.traits.site ?? '', traits.site ?? '')
  }

  #withPrint(print: string, call: Call, inPlace: RecordedCall): RecordedCall | undefined {
    this.#byPrint ??= groupBy(
      this.index.calls.values(),
      ({ key, traits }) => `${seriesOf(key)} ${printOf(traits)}`,
    )
    // A length of time may be equal by chance, so two delays change places only if they overlapped.
    const mayHaveMoved = (past: RecordedCall) =>
      !inPlace.ending ||
      past.first <= inPlace.last ||
      (!isDelay(call.traits) &&
        (inPlace.traits.loose === true || !inPlace.origin.isOurs || !past.origin.isOurs))
    return this.#byPrint
      .get(print)
      ?.find((past) => this.#isFree(past.key, call) && mayHaveMoved(past))
  }
}

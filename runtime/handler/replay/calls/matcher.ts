import { recordOf } from '../../../../support/json.js'
import type { Call, Traits } from '../../journal/call.js'
import { seriesOf } from '../../journal/keys.js'
import { isSameSite } from '../../journal/traits.js'
import type { JournalIndex, RecordedCall } from '../journal-index.js'
import { Occurrences } from './occurrences.js'

/** Why a call has no key yet. */
export type Doubt =
  /** It asks something that none of these asked. The first is the one in its place. */
  | { rivals: [RecordedCall, ...RecordedCall[]] }
  /** Its own entry has gone to another call. */
  | { displaced: RecordedCall }

const MOST_RIVALS = 20

const printOf = ({ source, input, asked }: Traits = {}) =>
  source ?? input ?? (asked && JSON.stringify(asked))
const isDelay = ({ asked }: Traits) => asked?.milliseconds !== undefined

/**
 * Gives each call and each spawn its key. That is the first free occurrence of its name in its scope,
 * unless its print shows that it is another: a step's source, a wait's question, or a child's URL.
 */
export class Matcher {
  readonly #calls: Occurrences
  readonly #spawns: Occurrences

  constructor(private readonly index: JournalIndex) {
    const { calls, notes } = index
    this.#calls = new Occurrences({
      keys: () => calls.keys(),
      at: (key) => printOf(calls.get(key)?.traits),
    })
    this.#spawns = new Occurrences({ keys: () => notes.keys(), at: (key) => this.#urlAt(key) })
  }

  match(call: Call): string | Doubt {
    const series = seriesOf(call.ordinal)
    const [key = ''] = this.#freeKeys(call)
    const inPlace = this.index.calls.get(key)
    const print = printOf(call.traits)
    if (print === undefined || (inPlace && (printOf(inPlace.traits) ?? print) === print))
      return this.take(call, key)

    const own = inPlace && this.#calls.own(series, print, (at) => this.#fits(call, at, inPlace))
    if (own) return this.take(call, own)
    const displaced = this.index.calls.get(this.#calls.lent(series, print) ?? '')
    if (displaced) return { displaced }
    // The same code has not edited a step, so this is another branch's, which is quicker this time.
    if (call.traits.source && inPlace?.origin.isOurs && !inPlace.isOptional)
      return this.takeNew(call)
    if (!inPlace || call.kind === 'step' || isDelay(call.traits)) return this.take(call, key)
    return { rivals: this.#rivals(call, inPlace) }
  }

  /** A child whose URL has no note gets the first free one, since its id may be random. */
  matchSpawn(ordinal: string, url: string, mayBeDisplaced: boolean) {
    const series = seriesOf(ordinal)
    const own = this.#spawns.own(series, url)
    const lent = own === undefined && mayBeDisplaced ? this.#spawns.lent(series, url) : undefined
    const [first = ordinal] = this.#spawns.free(series)
    const key = own ?? lent ?? first
    return {
      key: this.#spawns.take(key, this.#urlAt(key) !== url),
      isDisplaced: lent !== undefined,
    }
  }

  isTaken({ key }: RecordedCall): boolean {
    return this.#calls.isTaken(key)
  }

  take({ traits }: Call, key: string): string {
    const past = this.index.calls.get(key)
    const print = printOf(past?.traits)
    const isOther = print !== undefined && print !== printOf(traits) && !isDelay(traits)
    // The same code, with no race in it, differs only by chance. That may come up with it again.
    return this.#calls.take(key, isOther && (!past?.origin.isOurs || past.traits.loose === true))
  }

  /** A key that the journal does not have. */
  takeNew(call: Call): string {
    for (const key of this.#freeKeys(call))
      if (!this.index.calls.has(key)) return this.take(call, key)
    return call.ordinal
  }

  #rivals(call: Call, inPlace: RecordedCall): [RecordedCall, ...RecordedCall[]] {
    const others: RecordedCall[] = []
    for (const key of this.#freeKeys(call)) {
      const other = this.index.calls.get(key)
      if (!other || others.length + 1 === MOST_RIVALS) break
      if (other !== inPlace) others.push(other)
    }
    return [inPlace, ...others]
  }

  *#freeKeys(call: Call): Generator<string> {
    for (const key of this.#calls.free(seriesOf(call.ordinal)))
      if (!isKeptFrom(call, this.index.calls.get(key))) yield key
  }

  /** Whether a call may be the one at `key`, which has its print, and not the one in its place. */
  #fits(call: Call, key: string, inPlace: RecordedCall): boolean {
    const past = this.index.calls.get(key)
    if (!past || isKeptFrom(call, past)) return false
    if (!inPlace.ending || past.first <= inPlace.last) return true
    // A length of time may be equal by chance, so two delays change places only if they overlapped.
    if (isDelay(call.traits)) return false
    return inPlace.traits.loose === true || !inPlace.origin.isOurs || !past.origin.isOurs
  }

  #urlAt(key: string): string | undefined {
    const { url } = recordOf(this.index.notes.get(key))
    return typeof url === 'string' ? url : undefined
  }
}

/** A call of a `catch` block keeps its entry to itself when a retry takes the way past the block. */
function isKeptFrom({ traits }: Call, past?: RecordedCall): boolean {
  if (!past?.isOptional || !past.origin.isOurs) return false
  return !isSameSite(past.traits.site ?? '', traits.site ?? '')
}

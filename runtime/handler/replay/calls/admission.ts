import type { Call } from '../../journal/call.js'
import { inDoubt } from '../../journal/keys.js'
import type { OpenCalls } from '../../journal/open-calls.js'
import type { Ticks } from '../../journal/ticks.js'
import { differences, type Difference, type Differences } from '../differences.js'
import type { Dry } from '../dry.js'
import {
  UNORDERED,
  type JournalIndex,
  type RecordedCall,
  type RecordedCheckpoint,
} from '../journal-index.js'
import { Matcher, type Doubt } from './matcher.js'
import type { Patience } from '../patience.js'
import { describeChanges } from './questions.js'
import { UNKNOWN, type Suspects } from './suspects.js'

/** A dry run of a loop with no end would guess for ever. */
const SPARE_GUESSES = 100

interface Deps {
  index: JournalIndex
  calls: OpenCalls
  ticks: Ticks
  patience: Patience
  suspects: Suspects
  differences: Differences
  /** Places a call that has got its key after all. */
  place(call: Call): void
}

export interface Vetting {
  /** Plain code may still be on its way to the recorded call. */
  mayBeLate?: boolean
  /** The recorded calls that the replay has passed by. A pause names them, as the likelier cause. */
  skipped?: string[]
}

/**
 * Which entry each call gets, and whether one that gets none may be made. Methods that give a
 * boolean say whether anything has changed.
 *
 * Invariant: no new call starts while it may be a recorded one, and no wait gets the answer to a
 * question that new code has changed.
 */
export class Admission {
  /** The ordinals of the steps that a dry run has given another's result. */
  readonly guessed = new Set<string>()
  readonly #matcher: Matcher
  readonly #doubts = new Map<Call, Doubt>()
  readonly #cleared = new WeakSet<Call>()

  constructor(private readonly deps: Deps) {
    this.#matcher = new Matcher(deps.index)
  }

  /** Gives a call its key. One in doubt gets a key that is in no journal. */
  identify(call: Call, dry?: Dry): void {
    const known = dry?.keys?.get(call.ordinal)
    const found = known === undefined ? this.#matcher.match(call) : this.#matcher.take(call, known)
    if (typeof found === 'string') return void (call.key = found)

    const [inPlace] = 'rivals' in found ? found.rivals : []
    const isPlain = inPlace?.traits.loose && this.deps.suspects.changes(call, inPlace).length > 0
    if (inPlace && isAnswerable(call, inPlace) && !isPlain) {
      call.key = this.#adopt(call, inPlace)
    } else {
      call.key = inDoubt(call.ordinal)
      this.#doubts.set(call, found)
    }
  }

  /** The key of a spawn's note. There is none if the entity is paused for it. */
  identifySpawn(ordinal: string, url: string, isReplaying: boolean): string | undefined {
    const { key, isDisplaced } = this.#matcher.matchSpawn(ordinal, url, isReplaying)
    if (!isDisplaced || this.deps.index.isAccepted) return key
    return void this.#refuse(differences.displacedChild(url))
  }

  /** Gives what the journal has of a call that has its key, and reports how the two differ. */
  meet({ key, traits }: Call): RecordedCall | undefined {
    const past = this.deps.index.calls.get(key)
    if (!past) return undefined
    past.isMet = true
    const {
      origin,
      traits: { source = traits.source, input = traits.input, raced },
    } = past
    const found = this.deps.differences
    if (past.isOptional && source !== traits.source)
      found.tolerate(differences.reusedAfterRetry(key), origin)
    if (!origin.isOurs && input !== traits.input)
      found.tolerate(differences.otherInput(key), origin)
    // One loop that starts steps between plain awaits looks the same, so this never pauses.
    if (raced) found.tolerate(differences.raced(key), { isAccepted: true })
    return past
  }

  isInDoubt(call: Call): boolean {
    return this.#doubts.has(call)
  }

  isCleared(call: Call): boolean {
    return this.#cleared.has(call)
  }

  /** The held calls that have no place in the journal's order. One may have begun out of turn. */
  newCalls(): Call[] {
    const { calls, index } = this.deps
    return [...calls.held].filter(
      (call) => !index.hasPlace(call.key) && !this.#doubts.has(call) && !this.#cleared.has(call),
    )
  }

  async resolveDoubts(): Promise<boolean> {
    for (const [call, doubt] of this.#doubts) {
      if (!this.deps.calls.held.has(call)) this.#doubts.delete(call)
      else if (await this.#resolve(call, doubt)) return true
    }
    return false
  }

  /** Clears the new calls that come before a recorded one, which is in `ahead`, or else pauses. */
  async vet(ahead: RecordedCheckpoint, { mayBeLate, skipped = [] }: Vetting): Promise<boolean> {
    const { suspects, patience } = this.deps
    const mayConclude = () => !mayBeLate || patience.hasWaited('loose', ahead)
    let hasCleared = false

    for (const call of this.newCalls()) {
      const hasBegun = this.deps.index.calls.has(call.key)
      const old = hasBegun ? undefined : suspects.renamed(call)
      if (old === UNKNOWN) return this.#examine(call, mayConclude)
      const isAhead = ahead.index !== UNORDERED && !ahead.isAccepted && !hasBegun
      const isRefused = old ?? (this.deps.differences.isStrict && isAhead)
      if (!isRefused) {
        this.#cleared.add(call)
        hasCleared = true
      } else if (mayConclude()) {
        if (old?.origin.isAccepted) return this.#rekey(call, this.#adopt(call, old))
        if (old) return this.#refuse(differences.renamed(call.key, old.key))
        return this.#refuse(
          skipped.length > 0 ? differences.unmade(skipped) : differences.newCall(call.key),
        )
      }
    }
    return hasCleared
  }

  /** In a dry run: gives a new step the result of an unmet one that has its source. */
  guess(): boolean {
    const { suspects, calls, index, ticks } = this.deps
    if (this.guessed.size > index.calls.size + SPARE_GUESSES) return false
    for (const call of this.newCalls()) {
      const entry = suspects.alike(call).find(({ ending }) => ending)?.ending
      if (!entry) continue
      this.guessed.add(call.ordinal)
      ticks.release()
      calls.deliver(call, entry)
      return true
    }
    return false
  }

  async #resolve(call: Call, doubt: Doubt): Promise<boolean> {
    const { suspects, patience } = this.deps
    const asNew = () => this.#rekey(call, this.#matcher.takeNew(call))
    if ('displaced' in doubt) {
      const { key, origin } = doubt.displaced
      return origin.isAccepted ? asNew() : this.#refuse(differences.displaced(key))
    }

    const rivals = doubt.rivals.filter((each) => !this.#matcher.isTaken(each))
    const [inPlace] = rivals
    if (!inPlace) return asNew()
    // Another branch, which is slower this time, may be the one that asked.
    const mayConclude = () => !inPlace.traits.loose || patience.hasWaited('loose', inPlace.origin)
    if (isAnswerable(call, inPlace))
      return mayConclude() && this.#rekey(call, this.#adopt(call, inPlace))

    const same = suspects.sameQuestion(call, rivals)
    if (same === UNKNOWN) return this.#examine(call, mayConclude)
    if (same) return this.#rekey(call, this.#adopt(call, same))
    if (!mayConclude()) return false
    if (inPlace.origin.isAccepted) return asNew()
    const paths = suspects.changes(call, inPlace)
    const changes = describeChanges(paths, inPlace.traits.asked, call.traits.asked)
    return this.#refuse(differences.otherQuestion(inPlace.key, changes))
  }

  /** The dry run waits for the same plain code as the replay, so the two waits overlap. */
  async #examine(call: Call, startWaiting: () => unknown): Promise<true> {
    startWaiting()
    await this.deps.suspects.examine(call)
    return true
  }

  #adopt(call: Call, past: RecordedCall): string {
    const { suspects } = this.deps
    suspects.keys.set(call.ordinal, past.key)
    suspects.reportAdoption(call, past)
    return this.#matcher.take(call, past.key)
  }

  #rekey(call: Call, key: string): true {
    const { calls, ticks, patience } = this.deps
    this.#doubts.delete(call)
    calls.held.delete(call)
    calls.rekey(call, key)
    patience.resetAfterGivingUp()
    ticks.release()
    this.deps.place(call)
    return true
  }

  #refuse(difference: Difference): true {
    this.deps.differences.refuse(difference)
    return true
  }
}

/** The same code gets the answer, whatever it asks. So does a message to the same entity. */
function isAnswerable({ traits: { asked } }: Call, { origin, traits }: RecordedCall): boolean {
  return origin.isOurs || (asked?.to !== undefined && asked.to === traits.asked?.to)
}

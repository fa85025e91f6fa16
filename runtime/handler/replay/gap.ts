import type { Call } from '../journal/call.js'
import { ancestorKeys } from '../journal/keys.js'
import type { OpenCalls } from '../journal/open-calls.js'
import type { Ledgers, Offer } from './effects/ledgers.js'
import { UNORDERED, type JournalIndex, type RecordedCheckpoint } from './journal-index.js'

/** What the handler has yet to do before a replay can pass a checkpoint. It decides nothing. */
export class Gap {
  /** The keys of the checkpoint's calls that have not been made. */
  readonly missing: string[]
  /** How the effects so far pay for the checkpoint's, as long as more may come. */
  readonly offer: Offer
  #lastOffer?: Offer

  constructor(
    readonly next: RecordedCheckpoint,
    private readonly index: JournalIndex,
    private readonly ledgers: Ledgers,
    private readonly calls: OpenCalls,
  ) {
    this.missing = next.checkpoint.entries.flatMap(({ key }) => (index.isMade(key) ? [] : key))
    this.offer = ledgers.offer(next)
  }

  /** The same as `offer`, once waiting has brought no more. It pairs on looser grounds. */
  get lastOffer(): Offer {
    return (this.#lastOffer ??= this.ledgers.offer(this.next, true))
  }

  get lacksCalls(): boolean {
    return this.missing.length > 0
  }

  /** Whether something that is missing came after a plain await, or beside other calls. */
  get mayBeLate(): boolean {
    const keys = this.missing.flatMap((key) => [key, ...ancestorKeys(key)])
    return this.offer.isAwaited || keys.some((key) => this.index.calls.get(key)?.traits.loose)
  }

  /** Whether the code of a step is at work, which may yet make what is missing. */
  get hasRunningStep(): boolean {
    return this.#isAnyOpen(({ busy, inner }) => busy && !inner?.calls.size)
  }

  /** Whether some open call can go on only once the replay has. */
  get blocksCall(): boolean {
    return this.#isAnyOpen(
      ({ state, key }) => (state === 'recorded' || state === 'held') && this.index.hasPlace(key),
    )
  }

  /** Whether new code awaits a call that the checkpoint's own code may not have awaited there. */
  get isHeldUp(): boolean {
    return !this.next.isOurs && (this.lacksCalls || this.#isAnyOpen((call) => this.#isNew(call)))
  }

  /** Whether the journal had no such call yet. A new delay may have an old one's key. */
  #isNew({ key, traits }: Call): boolean {
    const past = this.index.calls.get(key)
    if (!past || past.origin.index > this.next.index || past.origin.index === UNORDERED) return true
    return past.traits.asked?.milliseconds !== traits.asked?.milliseconds
  }

  #isAnyOpen(holds: (call: Call) => boolean): boolean {
    return [...this.calls.values()].some(holds)
  }
}

import { systemClock } from '../../../support/clock.js'
import type { Commit } from '../../../protocol/work/commits.js'
import type { Suspicion } from '../../store/records/wakes.js'
import { clearSuspicion, endTrial } from '../operations/lifecycle/crashes.js'
import type { FencingToken } from '../operations/mailbox/leases.js'
import type { Writer } from '../write/writer.js'
import type { Trials } from './trials.js'

/** Follows one execution of a suspect, until it makes progress or outlives its trial. */
export class Probation {
  readonly kind: 'suspect' | 'on trial'
  #isCleared = false
  /** Set for as long as its trial lasts. */
  #cancelTimer?: () => void

  constructor(
    private readonly token: FencingToken,
    { onTrial, trials: count = 1 }: Suspicion,
    private readonly writer: Pick<Writer, 'commit'>,
    private readonly trials: Trials,
  ) {
    this.kind = onTrial ? 'on trial' : 'suspect'
    if (!onTrial) return
    const endsAt = systemClock.now() + trials.lengthMs(count - 1)
    this.#cancelTimer = systemClock.at(endsAt, () => this.end())
  }

  get isOnTrial(): boolean {
    return this.#cancelTimer !== undefined
  }

  /** Only a result is progress. A wake may wait for a permit before each try at the same step. */
  onCommitted({ checkpoint }: Commit): void {
    if (this.#isCleared || !checkpoint?.entries.some(({ result }) => result)) return
    this.#isCleared = true
    this.#write(clearSuspicion)
    this.end()
  }

  /** The write is ahead of the next suspect's claim, so the store never has two on trial here. */
  end(): void {
    if (!this.#cancelTimer) return
    this.#cancelTimer()
    this.#cancelTimer = undefined
    this.#write(endTrial)
    this.trials.end(this.token.stream)
  }

  #write(operation: typeof endTrial): void {
    // If this is lost, the wake stays a suspect until it next makes progress.
    this.writer.commit((draft) => operation(draft, this.token)).catch(() => {})
  }
}

import type { RecordedCheckpoint } from './journal-index.js'

/**
 * - `brief`: for what was not late the first time, and where going on too soon does no harm.
 * - `loose`: for what came after a plain await or beside other calls.
 * - `limit`: before the entity is paused for something that can only be late.
 */
export type Level = 'brief' | 'loose' | 'limit'

const BRIEF_MS = 100
const LOOSE_MS = 3000
/** On top of those, a multiple of what plain code took the first time. */
const PACE_FACTOR = 3

/** How long a replay has waited for plain code. That runs in real time, so this does. */
export class Patience {
  readonly #milliseconds: Record<Level, number>
  /** The longest level that has run out since the replay last moved. */
  #waited?: { level: Level; milliseconds: number }
  #timer?: { handle: ReturnType<typeof setTimeout>; milliseconds: number }

  constructor(
    limitMs: number,
    private readonly onTimeout: () => void,
  ) {
    const [brief, loose] = [Math.min(BRIEF_MS, limitMs), Math.min(LOOSE_MS, limitMs)]
    this.#milliseconds = { brief, loose, limit: limitMs }
  }

  get isWaiting(): boolean {
    return this.#timer !== undefined
  }

  /** If it has not waited that long for a checkpoint, `onTimeout` is called once it has. */
  hasWaited(level: Level, { checkpoint: { pace = 0 } }: RecordedCheckpoint): boolean {
    const milliseconds = Math.min(this.#milliseconds[level] + PACE_FACTOR * pace, 2 ** 31 - 1)
    const waited = this.#waited?.milliseconds
    if (waited !== undefined && waited >= milliseconds) return true
    if (this.#timer && this.#timer.milliseconds <= milliseconds) return false

    clearTimeout(this.#timer?.handle)
    const onTime = () => {
      this.#timer = undefined
      this.#waited = { level, milliseconds }
      this.onTimeout()
    }
    this.#timer = { handle: setTimeout(onTime, milliseconds - (waited ?? 0)), milliseconds }
    return false
  }

  /** A loop differs in every round as it did in the first, so a wait in vain is not made twice. */
  resetAfterGivingUp(): void {
    if (this.#waited) this.#milliseconds.brief = 0
    if (this.#waited?.level === 'loose') this.#milliseconds.loose = 0
    this.reset()
  }

  reset(): void {
    clearTimeout(this.#timer?.handle)
    this.#timer = this.#waited = undefined
  }
}

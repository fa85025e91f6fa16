/** Knows which handler the running code belongs to, for stray exceptions and for the crash marker. */
import { AsyncLocalStorage } from 'node:async_hooks'
import { messageOf } from '../protocol/errors.js'
import type { Claim } from '../protocol/work/claims.js'
import type { Logger } from '../support/logger.js'
import { CrashMarker, encodeMark } from './crash-marker.js'
import { CrashWitness, type Witnessed } from './crash-witness.js'
import { unwatched, type CrashWatch, type Watch } from './engine/dispatch/crash-watch.js'
import type { Suspect } from './engine/operations/lifecycle/crashes.js'
import { PlainTypes, type Sample } from './plain-types.js'

/** For this long after an unclean start, each message is stored before it is handled. */
const WARY_MS = 30_000
const LONGEST_WITNESS_MS = 3_600_000

/** What a log line may say of a wake. The claim itself is too large for a timer to hold on to. */
export type WakeLabel = Pick<Claim, 'workspace' | 'type' | 'url' | 'wakeId' | 'secrets'>

class Watched implements Watch, Witnessed {
  grown = 0
  isOver = false
  #mark?: string

  constructor(
    private readonly owner: WakeWatch,
    readonly stream: number,
    readonly wake: WakeLabel | undefined,
    readonly isWitnessed: boolean,
    readonly sample?: Sample,
  ) {}

  get suspect(): Suspect {
    const { stream, wake } = this
    const leftBy = wake && this.isOver ? { workspace: wake.workspace, type: wake.type } : undefined
    return { stream, wakeId: wake?.wakeId, leftBy }
  }

  get mark(): string {
    return (this.#mark ??= encodeMark(this.suspect))
  }

  run<Value>(code: () => Value): Value {
    return this.owner.runAs(this, code)
  }

  end(): void {
    if (this.isOver) return
    this.isOver = true
    this.#mark = undefined
    this.owner.onEnded(this)
  }
}

export class WakeWatch implements CrashWatch {
  readonly culprit?: Suspect
  readonly acquitted?: Suspect
  readonly crowd?: Suspect[]
  readonly blamesTakeovers = true
  readonly #marker?: CrashMarker
  readonly #witness?: CrashWitness
  readonly #context = new AsyncLocalStorage<Watched | undefined>()
  readonly #plainTypes = new PlainTypes(() => this.#context.getStore()?.sample)
  readonly #onExit = () => this.#markExit()
  readonly #waryUntil: number = 0
  /** Until then every wake is witnessed, and later only suspects are. It is 0 once it has passed. */
  #witnessUntil = 0
  #isWitnessing = false
  #isOn = false
  #staysOn = false
  #isClosed = false

  /** A node of a cluster may have no folder to write in. It then runs without a marker. */
  constructor(markerPath: string, logger: Logger) {
    try {
      this.#marker = new CrashMarker(markerPath)
    } catch (error) {
      logger.warn({}, `A wake that kills the process is caught later: ${messageOf(error)}`)
      return
    }
    this.#witness = new CrashWitness(this.#marker, () => {
      const watched = this.#context.getStore()
      return watched?.isWitnessed ? watched : undefined
    })
    process.on('exit', this.#onExit)

    const { lastWords } = this.#marker
    if (!lastWords) return
    this.culprit = lastWords.culprit
    this.acquitted = lastWords.acquitted
    this.crowd = lastWords.crowd
    this.#waryUntil = performance.now() + WARY_MS
    // Two crashes in a row may be a slow loop, such as a schedule's. The next must fall in the time.
    const lifeMs = lastWords.isAfterCrash ? Date.now() - (lastWords.startedAt ?? 0) : 0
    const witnessMs = Math.max(WARY_MS, Math.min(2 * lifeMs, LONGEST_WITNESS_MS))
    this.#witnessUntil = performance.now() + witnessMs
  }

  get wary(): boolean {
    return this.#waryUntil > 0 && performance.now() < this.#waryUntil
  }

  watch(stream: number, claim?: Claim, suspicion?: 'suspect' | 'on trial'): Watch {
    const witness = suspicion || this.#witnessesAll() ? this.#witness : undefined
    if (!witness && !claim) return unwatched
    const sample = claim && this.#plainTypes.begin(claim.type)
    if (!witness && this.#plainTypes.areAlone && !this.#staysOn && !this.#isWitnessing) {
      if (this.#isOn) this.#switchOff()
      return unwatched
    }

    this.#isOn = true
    const watched = new Watched(
      this,
      stream,
      claim && labelOf(claim),
      witness !== undefined,
      sample,
    )
    witness?.follow(watched, { isOnTrial: suspicion === 'on trial' })
    this.#isWitnessing ||= watched.isWitnessed
    return watched
  }

  detach<Value>(work: () => Value): Value {
    return this.#context.getStore() === undefined ? work() : this.#context.run(undefined, work)
  }

  /**
   * The wake whose code is running, asked because something has gone astray. From now on every wake
   * is watched, so that the next time has an answer even if this one has none.
   */
  blame(): WakeLabel | undefined {
    this.#staysOn = true
    return this.#isClosed ? undefined : this.#running()?.wake
  }

  close(): void {
    this.#isClosed = true
    process.off('exit', this.#onExit)
    this.#witness?.stop()
    this.#plainTypes.stop()
    this.#switchOff()
    this.#marker?.close()
  }

  runAs<Value>(watched: Watched, code: () => Value): Value {
    if (!watched.isWitnessed) return this.#context.run(watched, code)
    this.#witness?.enter(watched)
    try {
      return this.#context.run(watched, code)
    } finally {
      this.#witness?.leave()
    }
  }

  onEnded(watched: Watched): void {
    if (watched.isWitnessed) this.#witness?.release(watched)
    if (watched.sample) this.#plainTypes.end(watched.sample)
  }

  /** Says whether the time after a crash still lasts. Once it is over, an idle witness is stopped. */
  #witnessesAll(): boolean {
    if (this.#witnessUntil > 0 && performance.now() < this.#witnessUntil) return true
    this.#witnessUntil = 0
    if (this.#isWitnessing && this.#witness?.isIdle) {
      this.#witness.stop()
      this.#isWitnessing = false
    }
    return false
  }

  #switchOff(): void {
    this.#isOn = false
    this.#context.disable()
  }

  /** A timer keeps its context while that is switched off, and a `run` switches it on to be read. */
  #running(): Watched | undefined {
    if (!this.#isOn) this.#context.run(new Watched(this, 0, undefined, false), () => {})
    return this.#context.getStore()
  }

  /** Whoever calls `process.exit` is known without a witness. */
  #markExit(): void {
    const watched = this.#running()
    if (watched) this.#marker?.mark(watched.mark)
  }
}

function labelOf({ workspace, type, url, wakeId, secrets }: Claim): WakeLabel {
  return { workspace, type, url, wakeId, secrets }
}

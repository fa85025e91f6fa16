/**
 * The order of a replay. `Replay` alone decides when a checkpoint is passed, when a recorded call
 * gets its result, and when a new one may start. `calls/` tells it which entry a call has, and
 * `effects/` which effects are committed already. Its invariants:
 *
 * 1. It moves only while the handler is idle, a checkpoint at a time, in the journal's order. At
 *    each, the handler gets the results and the view that the first execution got there.
 * 2. It passes a checkpoint once the handler has made that checkpoint's calls and effects.
 * 3. Under the build that made the checkpoint, it never goes on without a call. It waits, and at
 *    `limits.replayMs` it pauses.
 * 4. Under another build it may give up waiting, to run a new call out of turn or to pass a
 *    checkpoint early. That loses nothing: a skipped call gets its result whenever it is made, and
 *    its effects stay owed in their `Ledger`. So a timer decides an order or a pause, never whether
 *    something is done twice.
 * 5. A handler that returns without having made a recorded call is paused, unless that is accepted.
 * 6. Once any part has had `Differences` pause the entity, it moves no further.
 */
import type { Claim } from '../../../protocol/work/claims.js'
import type { Host } from '../host.js'
import type { Call } from '../journal/call.js'
import { positionsOf } from '../journal/contents.js'
import type { Lookups } from '../journal/lookups.js'
import type { OpenCalls } from '../journal/open-calls.js'
import type { Scope } from '../journal/scope.js'
import type { Ticks } from '../journal/ticks.js'
import { Admission, type Vetting } from './calls/admission.js'
import { Suspects } from './calls/suspects.js'
import { Unmade } from './calls/unmade.js'
import { differences, type Differences } from './differences.js'
import type { Dry, LookAhead, Preview } from './dry.js'
import { Ledgers, type Offer } from './effects/ledgers.js'
import { Gap } from './gap.js'
import {
  JournalIndex,
  UNORDERED,
  type RecordedCall,
  type RecordedCheckpoint,
} from './journal-index.js'
import type { Past } from './past.js'
import { Patience, type Level } from './patience.js'

/**
 * - `moved`: something has changed, so look again once the handler is idle.
 * - `held`: nothing can be done now.
 * - `outOfTurn`, `live`: what is due may be committed, in the middle of the replay or after it.
 */
export type Turn = 'moved' | 'held' | 'outOfTurn' | 'live'

export interface ReplayOptions {
  past: Past
  differences: Differences
  lookAhead: LookAhead
  dry?: Dry
}

interface Parts {
  claim: Claim
  host: Pick<Host, 'build' | 'limits' | 'clock'>
  calls: OpenCalls
  ticks: Ticks
  lookups: Lookups
  markDirty(): void
  isClosed(): boolean
}

/** A long replay lets timers and I/O run after this many checkpoints. */
const SLICE = 1000

export class Replay {
  readonly recorded: JournalIndex
  readonly past: Past
  readonly ledgers: Ledgers
  readonly admission: Admission
  readonly #patience: Patience
  readonly #unmade: Unmade
  readonly #differences: Differences
  #dry?: Dry
  /** The index of the next checkpoint. */
  #cursor = 0
  /** Set once the replay is over and what it still owes has been judged. */
  #isLive = false

  constructor(
    private readonly parts: Parts,
    { past, differences, lookAhead, dry }: ReplayOptions,
  ) {
    const { claim, host, calls, ticks } = parts
    const index = (this.recorded = new JournalIndex(claim, host.build))
    const patience = (this.#patience = new Patience(host.limits.replayMs, () => parts.markDirty()))
    const suspects = new Suspects(index, differences, host.clock, lookAhead)
    const place = (call: Call) => this.place(call)
    this.admission = new Admission({ index, calls, ticks, patience, suspects, differences, place })
    this.ledgers = new Ledgers(index.checkpoints, differences)
    this.ledgers.attach(calls.root.scope)
    this.#unmade = new Unmade(index, differences)
    this.past = past
    this.#differences = differences
    this.#dry = dry
  }

  get isDry(): boolean {
    return this.#dry !== undefined
  }

  get isOver(): boolean {
    return this.#cursor === this.recorded.checkpoints.length
  }

  /** Whether it waits for plain code, so that the handler does not merely wait. */
  get isWaiting(): boolean {
    return this.#patience.isWaiting
  }

  /** Whether other code had gone on from where this scope's code is now. */
  isBehindOtherCode(scope: Scope): boolean {
    const ledger = this.ledgers.of(scope)
    if (ledger?.hasForeignFrom(this.#cursor)) return true
    // A slow branch is still in the past, though the replay has given up waiting for it.
    if (this.parts.ticks.current.cause === 'journal') return false
    return ledger?.awaitsForeignEffect === true || this.#unmade.hasSkippedIn(scope.key)
  }

  /** The code of a scope has collected a write, out of the journal's time. */
  noteLateWrite(scope: Scope, what: string): void {
    this.ledgers.of(scope)?.collectWrite(what, this.#cursor - 1)
  }

  identify(call: Call): void {
    this.admission.identify(call, this.#dry)
    this.#dry?.onCall?.(call)
  }

  /** Gives a call its result, now or at its checkpoint, or enters it again, or else holds it. */
  place(call: Call): void {
    this.ledgers.of(call.caller.scope)?.noteCall(call.anchor)
    const past = this.admission.meet(call)
    const isCutOff = call.work.atMostOnce && past?.begun && !past.waiting
    if (past?.ending) this.#deliverIfPassed(call, past)
    else if (past?.hasChildren && !isCutOff) this.#reenter(call, past)
    else this.parts.calls.held.add(call)
  }

  mayStart(call: Call): boolean {
    if (this.#dry || this.admission.isInDoubt(call)) return false
    if (this.admission.isCleared(call)) return true
    // While skipped calls are unmade, only the calls that the journal knows start by themselves.
    const isKnown = this.#unmade.isBehind && this.recorded.calls.has(call.key)
    return this.isOver && (this.#isLive || isKnown)
  }

  /** Does the next thing that the journal allows. `hasDue`: a result waits to be committed. */
  async advance(hasDue: boolean): Promise<Turn> {
    const dry = this.#dry
    this.ledgers.collectDebts(this.#cursor - 1)
    if (this.#differences.fatal) return this.#hold({ isForGood: true })
    if (await this.admission.resolveDoubts()) return 'moved'
    if (dry?.guesses && this.admission.guess()) return 'moved'

    const next = this.#cursor === this.#end ? undefined : this.recorded.checkpoints[this.#cursor]
    const turn = await (next ? this.#reach(next, hasDue) : dry ? this.#linger(dry) : this.#goLive())
    return turn === 'held' ? this.#hold({ isForGood: !this.isWaiting }) : turn
  }

  /** Leaves the handler's part of a cancelled wake's journal, for that of its clean-ups. */
  async skipToCleanups(): Promise<void> {
    const { checkpoints, beforeCancel = 0 } = this.recorded
    this.#unmade.forgetBefore(beforeCancel)
    this.#cursor = beforeCancel
    this.#dry = undefined
    this.#differences.forgetHarmless()
    this.#patience.reset()
    this.ledgers.detachAll()
    this.past.advance(checkpoints[beforeCancel - 1]?.checkpoint.offset)
    await this.parts.lookups.refresh?.()
  }

  /** A step of the user's that was entered again has returned. No later replay would enter it. */
  endStep(key: string): void {
    this.#unmade.refuseUnder(`${key}/`, this.#ahead)
  }

  /** The handler has returned. What the journal has committed must not be in its last commit. */
  end(): void {
    if (this.#unmade.refuseUnder('/', this.#ahead)) return
    for (const each of this.recorded.checkpoints.slice(this.#cursor))
      this.ledgers.offer(each, true).pass(new Map())
    this.past.advance()
    this.ledgers.collectDebts(Infinity)
    this.ledgers.reportOwed({ ours: true })
  }

  preview(): Preview {
    return {
      strays: this.#unmade.strays().map(({ key }) => key),
      unmade: this.#unmade.keys(this.#ahead),
      index: this.#cursor,
      guessed: this.admission.guessed,
      stoppedAt: this.admission.newCalls()[0]?.key,
    }
  }

  close(): void {
    this.#patience.reset()
  }

  /** A dry replay of a cancelled wake ends where the checkpoints of its clean-ups begin. */
  get #end(): number | undefined {
    return this.#dry && this.recorded.beforeCancel
  }

  get #ahead(): RecordedCheckpoint[] {
    return this.recorded.checkpoints.slice(this.#cursor, this.#end)
  }

  /** Otherwise the call gets its result when its checkpoint is passed. */
  #deliverIfPassed(call: Call, { ending, endedAt = 0, last, isOptional }: RecordedCall): void {
    const { calls, ticks } = this.parts
    call.state = 'recorded'
    if (!ending || last >= this.#cursor) return
    if (last !== UNORDERED && !isOptional) ticks.current.cause = 'reordered'
    calls.time = Math.max(calls.time, endedAt)
    calls.deliver(call, ending)
  }

  /** The calls inside a step are in the journal, so its code must run again to make them. */
  #reenter(call: Call, past: RecordedCall): void {
    call.state = 'recorded'
    if (this.#dry?.enters(call) === false) return
    const reenter = () => {
      past.isEntered = true
      call.work.reenter?.(call)
    }
    if (past.first < this.#cursor) reenter()
    else call.onBegun = reenter
  }

  #reach(next: RecordedCheckpoint, hasDue: boolean): Promise<Turn> | Turn {
    const { calls } = this.parts
    const gap = new Gap(next, this.recorded, this.ledgers, calls)
    if (!gap.lacksCalls && gap.offer.isPaid) return this.#pass(gap, gap.offer)

    // With no call open, only plain code can go on, and that may take as long as it likes.
    if (calls.size === 0) {
      if (this.#dry && !calls.root.scope.ended) this.#hasWaited('limit', gap)
      return 'held'
    }
    // A retry may take another way. An effect that cannot be late is not made, and stays owed.
    if (next.isOptional || (!gap.lacksCalls && !gap.mayBeLate)) {
      const mayPause = next.isOurs && this.#differences.isStrict && !next.isOptional
      return this.#hasWaited(mayPause ? 'loose' : 'brief', gap) ? this.#pass(gap) : 'held'
    }
    return next.isOurs ? this.#awaitSameBuild(gap) : this.#awaitOtherBuild(gap, hasDue)
  }

  /** Invariant 3: what is missing can only be late. */
  #awaitSameBuild(gap: Gap): Promise<Turn> | Turn {
    if (!this.#hasWaited('loose', gap)) return 'held'
    if (!gap.lacksCalls && gap.lastOffer.isPaid) return this.#pass(gap)
    return this.#pauseAtLimit(gap, [...gap.missing, ...gap.offer.unpaid])
  }

  /** Invariant 4: what is missing may be late, or behind a new call, or moved, or removed. */
  async #awaitOtherBuild(gap: Gap, hasDue: boolean): Promise<Turn> {
    if (!this.#hasWaited('brief', gap)) return 'held'

    // First the new calls are made, since what is missing may follow them.
    if (hasDue) {
      this.#patience.resetAfterGivingUp()
      return 'outOfTurn'
    }
    if (gap.lacksCalls && (await this.#vet(gap.next, gap))) return 'moved'
    if (gap.hasRunningStep) return 'held'

    // Then the checkpoint is passed early, if that lets the handler go on.
    if (gap.lacksCalls && !gap.blocksCall) {
      if (this.#dry && gap.mayBeLate) this.#hasWaited('loose', gap)
      return 'held'
    }
    if (gap.mayBeLate && !this.#hasWaited('loose', gap)) return 'held'
    return gap.lastOffer.isAmbiguous ? this.#pauseAtLimit(gap, gap.offer.unpaid) : this.#pass(gap)
  }

  async #pass(gap: Gap, offer: Offer = gap.lastOffer): Promise<Turn> {
    const { calls, lookups } = this.parts
    const { checkpoint, index, isOptional } = gap.next
    if (index === this.recorded.checkpoints.length - 1) await lookups.refresh?.()
    else if (index % SLICE === SLICE - 1) await new Promise((resolve) => setTimeout(resolve))

    offer.pass(positionsOf(checkpoint.entries, calls), gap.isHeldUp)
    if (this.#differences.fatal || this.parts.isClosed()) return 'moved'
    if (!isOptional) this.#unmade.skip(gap.missing)
    if (gap.lacksCalls || !offer.isPaid) this.#patience.resetAfterGivingUp()
    else this.#patience.reset()
    this.#cursor++
    // Checkpoints that were made out of turn join the view with the last.
    this.past.advance(this.isOver ? undefined : checkpoint.offset)
    calls.release(this.recorded.entriesOf(gap.next), checkpoint.at)
    return 'moved'
  }

  /** Past the last checkpoint. Skipped calls may still be made, so new ones are vetted until then. */
  async #goLive(): Promise<Turn> {
    if (this.#isLive) return 'live'
    const skipped = this.#unmade.keys([])
    const ahead = this.recorded.calls.get(skipped[0] ?? '')?.origin
    const suspect = ahead ?? this.#unmade.strays()[0]?.origin
    if (suspect && (await this.#vet(suspect, { skipped }))) return 'moved'
    if (!ahead) {
      // What this build owes may be on its way in a slow branch, until the handler returns.
      this.ledgers.reportOwed({ ours: false })
      this.#isLive = !this.#differences.fatal && !suspect
      this.past.forget()
    }
    this.#differences.flush()
    return this.#differences.fatal ? 'held' : 'live'
  }

  /** A dry replay never goes live. At its end it may wait for plain code to bring what it is for. */
  #linger(dry: Dry): Turn {
    const last = this.recorded.checkpoints[this.#cursor - 1]
    if (dry.isDone?.() ?? true) this.#patience.reset()
    else if (last) this.#patience.hasWaited(this.recorded.isAllOurs ? 'limit' : 'loose', last)
    if (this.#unmade.keys([]).length === 0) this.ledgers.reportOwed({ ours: false })
    return 'held'
  }

  /** Lets the new calls start that come before a recorded one, or pauses. True if it has done either. */
  async #vet(ahead: RecordedCheckpoint, vetting: Vetting): Promise<boolean> {
    // A dry run starts nothing, so all that it can learn here is that a strict one would pause.
    if (this.#dry && !this.#differences.isStrict) return false
    const hasMoved = await this.admission.vet(ahead, vetting)
    if (hasMoved && this.admission.newCalls().length === 0) this.#patience.resetAfterGivingUp()
    return hasMoved
  }

  /** If it has not, it waits, and `advance` is called again when it has. */
  #hasWaited(level: Level, { next }: Gap): boolean {
    return this.#patience.hasWaited(level, next)
  }

  #pauseAtLimit(gap: Gap, names: string[]): Turn {
    if (!this.#hasWaited('limit', gap)) return 'held'
    this.#differences.refuse(differences.late(names))
    return 'moved'
  }

  #hold({ isForGood }: { isForGood: boolean }): Turn {
    if (isForGood) this.#dry?.onStop()
    return 'held'
  }
}

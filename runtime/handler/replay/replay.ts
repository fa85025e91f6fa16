/**
 * The order of a replay. `Replay` alone decides when a checkpoint is passed, when a call that the
 * journal lacks may start, and when the entity must pause. Its invariants:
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
 */
import type { Session } from '../../../protocol/work/claims.js'
import type { Host } from '../host.js'
import type { Call } from '../journal/call.js'
import { positionsOf } from '../journal/contents.js'
import { ancestorKeys } from '../journal/keys.js'
import type { Lookups } from '../journal/lookups.js'
import type { OpenCalls } from '../journal/open-calls.js'
import type { Scope } from '../journal/scope.js'
import type { Ticks } from '../journal/ticks.js'
import { Admission } from './admission.js'
import { differences, type Differences } from './differences.js'
import type { Dry, LookAhead, Preview } from './dry.js'
import { JournalIndex, UNORDERED, type RecordedCheckpoint } from './journal-index.js'
import { Ledgers, type Offer } from './ledgers.js'
import type { Past } from './past.js'
import { Patience, type Level } from './patience.js'
import { Suspects } from './suspects.js'
import { Unmade } from './unmade.js'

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
  session: Pick<Session, 'claim'>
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
  readonly past: Past
  readonly ledgers: Ledgers
  /** Whether this very build made the whole journal. */
  readonly isAllOurs: boolean
  readonly #index: JournalIndex
  readonly #admission: Admission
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
    const { session, host, calls, ticks } = parts
    const index = (this.#index = new JournalIndex(session.claim, host.build))
    const patience = (this.#patience = new Patience(host.limits.replayMs, () => parts.markDirty()))
    const suspects = new Suspects(index, differences, host.clock, lookAhead)
    const place = (call: Call) => this.place(call)
    this.#admission = new Admission({ index, calls, ticks, patience, suspects, differences, place })
    this.ledgers = new Ledgers(index.checkpoints, differences)
    this.ledgers.attach(calls.root.scope)
    this.#unmade = new Unmade(index)
    this.isAllOurs = index.checkpoints.every(
      (each) => each.isOurs || !each.checkpoint.entries.length,
    )
    this.past = past
    this.#differences = differences
    this.#dry = dry
  }

  get notes(): JournalIndex['notes'] {
    return this.#index.notes
  }

  /** Whether a failed call in the journal has been made again, or is to be. */
  get hasRetries(): boolean {
    return this.#index.hasRetries
  }

  get isDry(): boolean {
    return this.#dry !== undefined
  }

  get isOver(): boolean {
    return this.#cursor === this.#index.checkpoints.length
  }

  /** Whether it waits for plain code, so that the handler does not merely wait. */
  get isWaiting(): boolean {
    return this.#patience.isWaiting
  }

  /** Whether other code had gone on from where this scope's code is now. */
  isBehindOtherCode(scope: Scope): boolean {
    return this.ledgers.lastForeignIndex(scope) >= this.#cursor
  }

  /** Whether an earlier execution began this call and was cut off, or left it open. */
  hasBegun(key: string): boolean {
    return this.#index.calls.get(key)?.begun ?? false
  }

  identify(call: Call): void {
    this.#admission.identify(call, this.#dry)
    this.#dry?.onCall?.(call)
  }

  /** Gives a call its result, now or at its checkpoint, or enters it again, or else holds it. */
  place(call: Call): void {
    const { calls, ticks } = this.parts
    const past = this.#index.calls.get(call.key)
    this.ledgers.noteCall(call.caller.scope, call.anchor)
    if (!past) return void calls.held.add(call)
    past.isMet = true
    if (past.isOptional && (past.traits.source ?? call.traits.source) !== call.traits.source)
      this.#differences.tolerate(differences.reusedAfterRetry(call.key), past.origin)
    if (!past.origin.isOurs && (past.traits.input ?? call.traits.input) !== call.traits.input)
      this.#differences.tolerate(differences.otherInput(call.key), past.origin)
    // One loop that starts steps between plain awaits looks the same, so this never pauses.
    if (past.traits.raced)
      this.#differences.tolerate(differences.raced(call.key), { isAccepted: true })

    const { work } = call
    const isCutOff = work.atMostOnce && past.begun && !past.waiting
    if (!past.ending && (!past.hasChildren || isCutOff)) return void calls.held.add(call)

    call.state = 'recorded'
    if (past.ending) {
      if (past.last >= this.#cursor) return
      if (past.last !== UNORDERED && !past.isOptional) ticks.current.cause = 'reordered'
      calls.time = Math.max(calls.time, past.endedAt ?? 0)
      calls.deliver(call, past.ending)
    } else if (this.#dry?.enters(call) ?? true) {
      // The calls inside it are in the journal, so its code must run again to make them.
      const reenter = () => {
        past.isEntered = true
        work.reenter?.(call)
      }
      if (past.first < this.#cursor) reenter()
      else call.onBegun = reenter
    }
  }

  mayStart(call: Call): boolean {
    if (this.#dry || this.#admission.isInDoubt(call)) return false
    if (this.#admission.isCleared(call)) return true
    return this.isOver && (this.#isLive || this.#isLiveFor(call))
  }

  /** Does the next thing that the journal allows. `hasDue`: a result waits to be committed. */
  async advance(hasDue: boolean): Promise<Turn> {
    this.ledgers.collectDebts(this.#cursor - 1)
    if (this.#differences.fatal) return this.#dry ? this.#stop() : 'held'
    if (await this.#admission.resolveDoubts()) return 'moved'
    if (this.#dry?.guesses && this.#admission.guess()) return 'moved'

    const end = this.#dry && this.#index.beforeCancel
    const next = this.#cursor === end ? undefined : this.#index.checkpoints[this.#cursor]
    const turn = await (next ? this.#reach(next, hasDue) : this.#goLive())
    return turn === 'held' && this.#dry && !this.isWaiting ? this.#stop() : turn
  }

  /** Leaves the handler's part of a cancelled wake's journal, for that of its clean-ups. */
  async skipToCleanups(): Promise<void> {
    const { checkpoints, calls, beforeCancel = 0 } = this.#index
    for (const past of calls.values()) if (past.origin.index < beforeCancel) past.isMet = true
    this.#unmade.forget()
    this.#cursor = beforeCancel
    this.#dry = this.#differences.fatal = undefined
    this.#differences.keepRisky()
    this.#patience.reset()
    this.ledgers.detachAll()
    this.past.advance(checkpoints[beforeCancel - 1]?.checkpoint.offset)
    await this.parts.lookups.refresh?.()
  }

  /** A step of the user's that was entered again has returned. No later replay would enter it. */
  endStep(key: string): void {
    this.#refusesUnmade(`${key}/`)
  }

  /** A child's handle has gone to another `ctx.spawn`. Says whether the replay goes on all the same. */
  acceptsDisplaced(url: string): boolean {
    const isAccepted = this.parts.session.claim.accepted !== undefined
    if (!isAccepted) this.#differences.refuse(differences.displacedChild(url))
    return isAccepted
  }

  /** The handler has returned. What the journal has committed must not be in its last commit. */
  end(): void {
    if (this.#refusesUnmade('/')) return
    for (const each of this.#index.checkpoints.slice(this.#cursor))
      this.ledgers.offer(each, true).pass(new Map())
    this.past.advance()
    this.ledgers.collectDebts(Infinity)
    this.ledgers.reportOwed({ ours: true })
  }

  preview(): Preview {
    const [stoppedAt] = this.#admission.newCalls()
    const { guessed } = this.#admission
    const strays = this.#unmade.strays().map(({ key }) => key)
    return {
      unmade: this.#unmadeKeys(),
      strays,
      index: this.#cursor,
      guessed,
      stoppedAt: stoppedAt?.key,
    }
  }

  close(): void {
    this.#patience.reset()
  }

  async #reach(next: RecordedCheckpoint, hasDue: boolean): Promise<Turn> {
    const { calls } = this.parts
    const waited = (level: Level) => this.#patience.hasWaited(level, next)
    const missing = next.checkpoint.entries.flatMap(({ key }) =>
      this.#index.isMade(key) ? [] : key,
    )
    const offer = this.ledgers.offer(next)
    if (missing.length === 0 && offer.isPaid) return this.#pass(next, offer, missing)

    // With no call open, only plain code can go on, and that may take as long as it likes.
    if (calls.size === 0) {
      if (this.#dry && !calls.root.scope.ended) waited('limit')
      return 'held'
    }
    const isLoose = offer.isAwaited || missing.some((key) => this.#isLoose(key))
    const pass = () => this.#pass(next, this.ledgers.offer(next, true), missing)

    if (next.isOptional || (missing.length === 0 && !isLoose)) {
      const mayPause = next.isOurs && this.#differences.isStrict && !next.isOptional
      return waited(mayPause ? 'loose' : 'brief') ? pass() : 'held'
    }

    if (next.isOurs) {
      if (!waited('loose')) return 'held'
      if (missing.length === 0 && this.ledgers.offer(next, true).isPaid) return pass()
      return waited('limit') ? this.#giveUp([...missing, ...offer.unpaid]) : 'held'
    }

    if (!waited('brief')) return 'held'
    if (hasDue) {
      this.#patience.resetAfterGivingUp()
      return 'outOfTurn'
    }
    if (missing.length > 0 && (await this.#vet(next, isLoose))) return 'moved'

    // Calls may have been reordered or removed. A running step may yet make the missing one.
    const open = [...calls.values()]
    if (open.some((call) => call.busy && !call.inner?.calls.size)) return 'held'
    if (missing.length > 0 && !open.some((call) => this.#awaitsLater(call))) {
      if (this.#dry && isLoose) waited('loose')
      return 'held'
    }
    if (isLoose && !waited('loose')) return 'held'
    if (!this.ledgers.offer(next, true).isAmbiguous) return pass()
    return waited('limit') ? this.#giveUp(offer.unpaid) : 'held'
  }

  async #pass(next: RecordedCheckpoint, offer: Offer, missing: string[]): Promise<Turn> {
    const { calls, lookups } = this.parts
    const { checkpoint, index } = next
    if (index === this.#index.checkpoints.length - 1) await lookups.refresh?.()
    else if (index % SLICE === SLICE - 1) await new Promise((resolve) => setTimeout(resolve))

    const isHeldUp =
      !next.isOurs &&
      (missing.length > 0 || [...calls.values()].some((call) => this.#isNewAt(call, index)))
    offer.pass(positionsOf(checkpoint.entries, calls), isHeldUp)
    if (this.#differences.fatal || this.parts.isClosed()) return 'moved'
    if (!next.isOptional) this.#unmade.skip(missing)
    if (missing.length > 0 || !offer.isPaid) this.#patience.resetAfterGivingUp()
    else this.#patience.reset()
    this.#cursor++
    // Checkpoints that were made out of turn join the view with the last.
    this.past.advance(this.isOver ? undefined : checkpoint.offset)
    calls.release(this.#index.entriesOf(next), checkpoint.at)
    return 'moved'
  }

  /** Past the last checkpoint. Skipped calls may still be made, so new ones are vetted until then. */
  async #goLive(): Promise<Turn> {
    const last = this.#index.checkpoints[this.#cursor - 1]
    if (this.#dry) {
      const isDone = this.#dry.isDone?.() ?? true
      if (isDone) this.#patience.reset()
      else if (last) this.#patience.hasWaited(this.isAllOurs ? 'limit' : 'loose', last)
      if (this.#unmadeKeys().length === 0) this.ledgers.reportOwed({ ours: false })
      return 'held'
    }
    if (this.#isLive) return 'live'

    const ahead = this.#index.calls.get(this.#unmadeKeys()[0] ?? '')?.origin
    const suspect = ahead ?? this.#unmade.strays()[0]?.origin
    if (suspect && (await this.#vet(suspect, false))) return 'moved'
    if (!ahead) {
      // What this build owes may be on its way in a slow branch, until the handler returns.
      this.ledgers.reportOwed({ ours: false })
      this.#isLive = !this.#differences.fatal && !suspect
      this.past.forget()
    }
    this.#differences.flush()
    return this.#differences.fatal ? 'held' : 'live'
  }

  async #vet(ahead: RecordedCheckpoint, mayBeLate: boolean): Promise<boolean> {
    const { isStrict } = this.#differences
    // A dry run starts nothing, so all that it can learn here is that a strict one would pause.
    if (this.#dry && !isStrict) return false
    const hasMoved = await this.#admission.vet(ahead, mayBeLate)
    if (hasMoved && this.#admission.newCalls().length === 0) this.#patience.resetAfterGivingUp()
    return hasMoved
  }

  /** While skipped calls are unmade, only the calls that the journal knows start by themselves. */
  #isLiveFor(call: Call): boolean {
    return this.#unmade.isBehind && this.#index.calls.has(call.key)
  }

  /** Whether a call can go on only once the replay has. */
  #awaitsLater(call: Call): boolean {
    return (call.state === 'recorded' || call.state === 'held') && this.#index.hasPlace(call.key)
  }

  /** Whether the journal had no such call yet at a checkpoint. A new delay may have an old one's key. */
  #isNewAt({ key, traits }: Call, index: number): boolean {
    const past = this.#index.calls.get(key)
    if (!past || past.origin.index > index || past.origin.index === UNORDERED) return true
    return past.traits.asked?.milliseconds !== traits.asked?.milliseconds
  }

  #isLoose(key: string): boolean {
    return [key, ...ancestorKeys(key)].some((each) => this.#index.calls.get(each)?.traits.loose)
  }

  #unmadeKeys(): string[] {
    const { checkpoints, beforeCancel } = this.#index
    return this.#unmade.keys(checkpoints.slice(this.#cursor, this.#dry && beforeCancel))
  }

  /** Pauses if code has returned without making a recorded call under this path, and says so. */
  #refusesUnmade(path: string): boolean {
    const unmade = this.#unmadeKeys().filter(
      (key) => key.startsWith(path) && !this.#index.calls.get(key)?.origin.isAccepted,
    )
    if (unmade.length > 0) this.#differences.refuse(differences.unmade(unmade))
    return unmade.length > 0
  }

  #giveUp(names: string[]): Turn {
    this.#differences.refuse(differences.late(names))
    return 'moved'
  }

  #stop(): Turn {
    this.#dry?.onStop()
    return 'held'
  }
}

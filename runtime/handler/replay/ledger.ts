/**
 * The effects that one scope has committed, set against those that it collects on a replay.
 *
 * Invariant: a committed effect stays *owed* until the replay has collected it, however late that
 * is, and the effect that pays it is dropped. So no timing has it made twice.
 */
import type { Mark } from '../../../protocol/work/commits.js'
import { isInternal, markOf } from '../journal/marks.js'
import type { Collected, Scope } from '../journal/scope.js'
import { differences, type Differences } from './differences.js'
import type { RecordedCheckpoint } from './journal-index.js'
import {
  alike,
  atCall,
  exact,
  FITS,
  kind,
  kindAtCall,
  pair,
  placed,
  placedAtCall,
  target,
  type Described,
} from './pairing.js'

/** A committed effect. Format 1 has only counts, so there it has no `what`, and any effect pays it. */
export interface Debt extends Described {
  origin: RecordedCheckpoint
  /** It came from plain code beside a call, so nothing shows that a replay is past it. */
  isLoose: boolean
  /** Other code was held up at a call when it passed the checkpoint, so the effect may follow that. */
  mayFollow?: boolean
  /** A late write has paid a later debt of the same row, as counters do. So any write may pay it. */
  isDisplaced?: boolean
  isReported?: boolean
}

interface Made extends Described {
  what: string
  collected: Collected
  /** A later checkpoint has a debt that it fits, so it pays another only on the surest grounds. */
  isReserved?: boolean
}

/** How the effects that a scope has collected pay for those of the next checkpoint. */
export interface Payment {
  paid: Map<Debt, Made>
  unpaid: Debt[]
  rest: Made[]
}

const isFree = ({ isReserved }: Made) => !isReserved
const isPlain = ({ collected }: Made) => collected.tick.cause === 'plain'
const mayBeLate = ({ collected }: Made) => collected.tick.cause !== 'journal'

export class Ledger {
  /** Set once the scope's code runs again. Until then nothing is expected of it. */
  scope?: Scope
  /** The index of the last checkpoint of another build's that covers the scope. */
  lastForeignIndex = -1
  /** The index of the first checkpoint that shows a plain await, or calls side by side. */
  #looseFrom = Infinity
  #hasShifted = false
  readonly #debts = new Map<RecordedCheckpoint, Debt[]>()
  /** For each target, and each key of `FITS`, the checkpoint of each debt that has it. */
  readonly #indexes = new Map<string, number[]>()
  readonly #owed = new Set<Debt>()
  /** Effects that have paid what may be another's debt, by that one's key. It takes their place. */
  readonly #loans = new Map<string, Made>()
  /** The targets of debts that an effect with another target has paid. */
  readonly #lentTargets = new Set<string>()
  /** The calls that the scope has made, as anchors. */
  readonly #called = new Set<string>()

  constructor(
    private readonly key: string,
    private readonly differences: Differences,
  ) {}

  /** Whether it has to see the scope's further effects. */
  get isOpen(): boolean {
    return this.scope !== undefined && this.#owed.size + this.#loans.size > 0
  }

  record(origin: RecordedCheckpoint): void {
    const { effects, entries } = origin.checkpoint
    const { count = 0, beside = false, marks } = effects[this.key] ?? {}
    if (!origin.isOurs) this.lastForeignIndex = origin.index
    if (beside || entries.some(({ loose }) => loose))
      this.#looseFrom = Math.min(this.#looseFrom, origin.index)
    if (count === 0) return

    const toDebt = ([what, digest, anchor]: Partial<Mark>): Debt => {
      const isLoose = anchor === undefined || (anchor === '' && beside)
      const debt = { what, digest, anchor, origin, isLoose }
      for (const key of [...FITS.map((keyOf) => keyOf(debt)), what])
        if (key && this.#indexes.get(key)?.push(origin.index) === undefined)
          this.#indexes.set(key, [origin.index])
      return debt
    }
    const call = () => entries.findLast(({ key }) => key.startsWith(`${this.key}/`))?.key
    const counted = () =>
      toDebt([
        undefined,
        undefined,
        beside ? undefined : call()?.slice(this.key.length).split('/')[1],
      ])
    this.#debts.set(origin, marks?.map(toDebt) ?? Array.from({ length: count }, counted))
  }

  noteCall(anchor: string): void {
    this.#called.add(anchor)
  }

  /** Whether plain code may still be on its way to the effect. */
  isAwaited(debt: Debt): boolean {
    return debt.isLoose || this.#awaitsCall(debt)
  }

  owes(what: string): boolean {
    if (this.#lentTargets.has(what)) return true
    for (const debt of this.#owed) if (!debt.origin.isOptional && debt.what === what) return true
    return false
  }

  /** Pairs effects with a checkpoint's, and changes nothing. `isLate`: waiting has brought no more. */
  offer(origin: RecordedCheckpoint, isLate = false): Payment {
    const isPast = (debt: Debt) => !this.#awaitsCall(debt) && !origin.isOptional
    const isDue = (debt: Debt) => isPast(debt) && (isLate || !debt.isLoose)
    return pair(this.#debts.get(origin) ?? [], this.#made(origin.index), [
      { key: exact },
      { key: alike },
      { key: placedAtCall },
      { key: atCall, debt: (debt) => !debt.what, made: isFree },
      { key: placed, debt: (debt) => !atCall(debt) && !origin.isOptional, made: isFree },
      { key: target, debt: isDue, made: isFree },
      { key: kindAtCall, made: isFree },
      { key: kind, debt: isDue, made: (made) => made.anchor === '' && isFree(made) },
      { key: () => 'any', debt: (debt) => !debt.what && isPast(debt), made: isFree },
    ])
  }

  /** Whether an unpaid debt and an effect may be one, with another key, or two of different branches. */
  isAmbiguous({ unpaid, rest }: Payment): boolean {
    return unpaid.some(
      (debt) =>
        debt.isLoose &&
        !debt.origin.isAccepted &&
        rest.some((made) => isPlain(made) && isFree(made) && kind(made) === kind(debt)),
    )
  }

  /** Passes a checkpoint, whose calls were made at `position`. What is unpaid is owed from now on. */
  pass(origin: RecordedCheckpoint, payment: Payment, isHeldUp: boolean, position = 0): void {
    const { paid, unpaid, rest } = payment
    this.#debts.delete(origin)
    this.#compareDraws(origin)
    for (const made of paid.values()) {
      if (kind(made) !== 'write' || !mayBeLate(made)) continue
      for (const debt of this.#owed) if (debt.what === made.what) debt.isDisplaced = true
    }
    for (const debt of unpaid) {
      debt.mayFollow = isHeldUp && !origin.isOptional
      this.#owed.add(debt)
    }
    const gone = new Set(this.#settle(paid))

    for (const made of origin.isOptional ? [] : rest) {
      if (made.collected.position >= position || !this.#isAdded(made, origin, isHeldUp)) continue
      const moved = [...this.#owed].find(({ what }) => what === made.what)
      if (moved) this.#owed.delete(moved)
      else if (origin.checkpoint.at !== undefined && !isInternal(made.what)) {
        // In the same code it may be from a branch that is quicker this time, so it never pauses.
        const isAccepted = origin.isAccepted || origin.isOurs
        this.differences.tolerate(differences.addedEffect(made.what, !origin.isOurs), {
          isAccepted,
        })
      }
      // What new code adds to a part that the wake is past counts as done.
      if (moved || !origin.isOurs) gone.add(made.collected)
    }
    this.scope?.drop((each) => gone.has(each))
  }

  /** Drops the effects that pay what is owed. `index` is that of the last checkpoint passed. */
  collectDebts(index: number): void {
    const { scope } = this
    if (!scope || !this.isOpen || scope.pending.length === 0) return
    const isCertain = (debt: Debt) => !debt.origin.isOptional && !this.#awaitsCall(debt)
    // Such a row still holds that value, so nothing is lost if the write is another one after all.
    const isLatest = ({ what = '', origin }: Debt) =>
      !origin.isOptional && !this.#hasAfter(what, origin.index)
    const { paid, unpaid, rest } = pair([...this.#owed], this.#made(index), [
      { key: exact, made: (made) => isFree(made) && (mayBeLate(made) || kind(made) === 'send') },
      { key: alike, made: (made) => isFree(made) && (mayBeLate(made) || kind(made) === 'send') },
      { key: placedAtCall },
      { key: alike, debt: isLatest, made: isFree },
      {
        key: target,
        debt: (debt) => isCertain(debt) && (debt.isLoose || debt.origin.isOurs),
        made: (made) => isFree(made) && mayBeLate(made),
      },
      {
        key: target,
        debt: isCertain,
        made: (made) => isFree(made) && made.collected.tick.cause === 'reordered',
      },
      { key: target, debt: (debt) => isCertain(debt) && debt.isDisplaced === true, made: isFree },
      { key: kindAtCall, made: isFree },
      { key: atCall, debt: (debt) => !debt.what, made: isFree },
      {
        key: () => 'any',
        debt: (debt) => !debt.what && !debt.origin.isOptional && this.isAwaited(debt),
        made: (made) => isPlain(made) && isFree(made),
      },
    ])

    const restored: Collected[] = []
    const gone = new Set<Collected>()
    for (const made of rest.filter(isFree)) {
      const lent = this.#returnLoan(made)
      // New code may have dropped that effect and makes another, or else it is only late.
      const doubt = unpaid.find(
        (debt) => debt.what === made.what && (debt.mayFollow || (isPlain(made) && isCertain(debt))),
      )
      if (lent) {
        restored.push(lent)
        gone.add(made.collected)
      } else if (doubt && !isInternal(made.what)) {
        const difference = differences.ambiguousEffect(made.what)
        if (doubt.origin.isAccepted) this.differences.tolerate(difference, doubt.origin)
        else this.differences.refuse(difference)
      }
    }
    for (const each of this.#settle(paid)) gone.add(each)
    scope.drop((each) => gone.has(each))
    for (const { effect } of restored) scope.add(effect, { cause: 'journal' })
  }

  /** Reports what is still owed: of other builds, or of all. */
  reportOwed(all: boolean): void {
    for (const debt of this.scope && !this.scope.rolledBack ? this.#owed : []) {
      const { what, origin } = debt
      if (!what || origin.isOptional || isInternal(what) || (origin.isOurs && !all)) continue
      if (!debt.isReported) this.differences.tolerate(differences.missingEffect(what), origin)
      debt.isReported = true
    }
  }

  /** Where code has branches, the count at a checkpoint depends on their timing. */
  #compareDraws(origin: RecordedCheckpoint): void {
    const { draws = 0 } = origin.checkpoint.effects[this.key] ?? {}
    const made = this.scope?.draws ?? draws
    const isFixed = !origin.isOurs && !origin.isOptional && origin.index < this.#looseFrom
    if (!isFixed || draws === 0 || made === draws || this.#hasShifted) return
    this.#hasShifted = true
    this.differences.tolerate(differences.otherDraws(draws, made), origin)
  }

  /** Gives the effects that have paid. */
  #settle(paid: Payment['paid']): Collected[] {
    return [...paid].map(([debt, made]) => {
      const { what, origin } = debt
      this.#owed.delete(debt)
      if (what) this.#noteLoan(debt, made)
      if (what && what !== made.what && !isInternal(what))
        this.differences.tolerate(differences.otherEffect(made.what, what), origin)
      return made.collected
    })
  }

  /** An effect that is unlike its debt may be another branch's. The debt's own is more like it. */
  #noteLoan(debt: Debt, made: Made): void {
    const { what, origin, isLoose } = debt
    const isInPlace = atCall(debt) ? placed(debt) === placed(made) : false
    const isSure = isInPlace || (what === made.what && !origin.isOurs && !isLoose)
    const isOtherSend = kind(made) === 'send' && alike(debt) !== alike(made)
    if (exact(debt) === exact(made) || (isSure && !isOtherSend)) return
    if (what && what !== made.what) this.#lentTargets.add(what)
    const keyOf =
      alike(debt) === alike(made) ? exact : what !== made.what && origin.isOurs ? target : alike
    this.#loans.set(keyOf(debt) ?? '', made)
  }

  /** Gives the effect that has paid in this one's place, if one has. */
  #returnLoan(made: Made): Collected | undefined {
    for (const key of [exact(made), alike(made), target(made)]) {
      const lent = this.#loans.get(key ?? '')
      // A row may well get an earlier value again, and so may whatever has the same target.
      const isSure = key !== made.what && (lent?.what !== made.what || kind(made) === 'send')
      if (!lent || !(isPlain(made) || isSure)) continue
      this.#loans.delete(key ?? '')
      this.#lentTargets.delete(made.what)
      return lent.collected
    }
    return undefined
  }

  /** Whether an unpaired effect is one that the first execution would have committed by now. */
  #isAdded(made: Made, origin: RecordedCheckpoint, isHeldUp: boolean): boolean {
    const { index, isOurs, checkpoint } = origin
    // Branches that count in one row take each other's marks, and the last is left with none.
    if (!isFree(made) || this.#indexes.has(placedAtCall(made) ?? '')) return false
    const leadsHere = checkpoint.entries.some(({ key }) => key === `${this.key}/${made.anchor}`)
    if (isOurs) return !isPlain(made) && leadsHere
    if (!isPlain(made) && kind(made) === 'write' && this.#hasAfter(made.what, index)) return true
    // Old code may have been on its way to it: behind a call that is gone, or in a slower branch.
    return leadsHere && !isHeldUp && index < this.#looseFrom
  }

  /** Whether the checkpoints after one have more than `count` debts with a key. */
  #hasAfter(key: string, index: number, count = 0): boolean {
    return (this.#indexes.get(key)?.at(-1 - count) ?? -1) > index
  }

  #awaitsCall({ anchor }: Debt): boolean {
    return anchor !== undefined && anchor !== '' && !this.#called.has(anchor)
  }

  /** The scope's pending effects. Each debt after the checkpoint `index` reserves at most one. */
  #made(index: number): Made[] {
    const all = (this.scope?.pending ?? []).map((collected): Made => {
      const [what, digest, anchor] = markOf(collected)
      return { what, digest, anchor, collected }
    })
    const taken = new Map<string, number>()
    for (const keyOf of FITS) {
      for (const made of all.toReversed()) {
        const key = keyOf(made) ?? ''
        if (made.isReserved || !this.#hasAfter(key, index, taken.get(key))) continue
        made.isReserved = true
        for (const each of FITS.map((fit) => fit(made)))
          if (each) taken.set(each, (taken.get(each) ?? 0) + 1)
      }
    }
    return all
  }
}

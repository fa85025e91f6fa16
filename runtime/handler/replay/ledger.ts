/**
 * The effects that one scope has committed, set against those that it collects on a replay.
 *
 * Invariant: a committed effect stays *owed* until the replay has collected it, however late that
 * is, and the effect that pays it is dropped. So no timing has it made twice.
 */
import type { Mark } from '../../../protocol/work/commits.js'
import { isInternal, kindOf, markOf } from '../journal/marks.js'
import type { Collected, Scope } from '../journal/scope.js'
import { differences, type Differences } from './differences.js'
import type { RecordedCheckpoint } from './journal-index.js'
import { pair, type Described, type Rule } from './pairing.js'

/** A committed effect. Format 1 has only counts, so there it has no `what`, and any effect pays it. */
export interface Debt extends Described {
  origin: RecordedCheckpoint
  /** It came from plain code beside a call, so nothing shows that a replay is past it. */
  isLoose: boolean
  isReported?: boolean
}

interface Made extends Described {
  what: string
  collected: Collected
}

/** How the effects that a scope has collected pay for those of the next checkpoint. */
export interface Payment {
  paid: Map<Debt, Made>
  unpaid: Debt[]
  rest: Made[]
}

const atCall = ({ anchor }: Described) => anchor || undefined
const exact = ({ what, digest }: Described) => what && `${what}\n${digest}`
const placed = ({ what, anchor = '' }: Described) => what && `${what}\n${anchor}`
const placedAtCall = (each: Described) => atCall(each) && placed(each)
const target = ({ what }: Described) => what
const isPlain = ({ collected }: Made) => collected.tick.cause === 'plain'
const mayBeLate = ({ collected }: Made) => collected.tick.cause !== 'journal'

export class Ledger {
  /** Set once the scope's code runs again. Until then nothing is expected of it. */
  scope?: Scope
  /** The index of the last checkpoint of another build's that covers the scope. */
  lastForeignIndex = -1
  readonly #debts = new Map<RecordedCheckpoint, Debt[]>()
  /** For each `exact` and `placedAtCall` key, the index of the last checkpoint that has it. */
  readonly #lastOf = new Map<string, number>()
  readonly #owed = new Set<Debt>()
  /** Debts that another branch's effect may have paid. If the true one comes, they change places. */
  readonly #borrowed = new Map<string, Collected>()
  /** The calls that the scope has made, as anchors, and whether the journal has each. */
  readonly #called = new Map<string, boolean>()

  constructor(
    private readonly key: string,
    private readonly differences: Differences,
  ) {}

  /** Whether it has to see the scope's further effects. */
  get isOpen(): boolean {
    return this.scope !== undefined && this.#owed.size + this.#borrowed.size > 0
  }

  record(origin: RecordedCheckpoint): void {
    const { effects, entries } = origin.checkpoint
    const { count = 0, beside = false, marks } = effects[this.key] ?? {}
    if (!origin.isOurs) this.lastForeignIndex = origin.index
    if (count === 0) return

    const toDebt = ([what, digest, anchor]: Partial<Mark>): Debt => {
      const isLoose = anchor === undefined || (anchor === '' && beside)
      const debt = { what, digest, anchor, origin, isLoose }
      for (const key of [exact(debt), placedAtCall(debt)])
        if (key) this.#lastOf.set(key, origin.index)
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

  noteCall(anchor: string, isRecorded: boolean): void {
    this.#called.set(anchor, isRecorded)
  }

  /** Whether plain code may still be on its way to the effect. */
  isAwaited(debt: Debt): boolean {
    return debt.isLoose || this.#awaitsCall(debt)
  }

  owes(what: string): boolean {
    for (const debt of this.#owed) if (!debt.origin.isOptional && debt.what === what) return true
    return false
  }

  /** Pairs effects with a checkpoint's, and changes nothing. `isLate`: waiting has brought no more. */
  offer(origin: RecordedCheckpoint, isLate = false): Payment {
    const debts = this.#debts.get(origin) ?? []
    const isFree = (made: Made) => !this.#isRecordedAfter(made, origin.index)
    const isPast = (debt: Debt) => !this.#awaitsCall(debt) && !origin.isOptional
    const rules: Rule<Debt, Made>[] = [
      { key: exact },
      { key: placedAtCall },
      { key: atCall, made: isFree },
      { key: placed, debt: (debt) => !atCall(debt) && !origin.isOptional, made: isFree },
      { key: target, debt: (debt) => isPast(debt) && (isLate || !debt.isLoose), made: isFree },
      {
        key: () => 'any',
        debt: (debt) => isPast(debt) && (debt.anchor === '' || !debt.isLoose),
        made: (made) => !isPlain(made) && isFree(made),
      },
      {
        key: () => 'any',
        debt: (debt) => isPast(debt) && (!debt.what || (isLate && origin.isAccepted)),
        made: isFree,
      },
    ]
    return pair(debts, this.#made(), rules)
  }

  /** Whether an unpaid debt and an effect may be one, with another key, or two of different branches. */
  isAmbiguous({ unpaid, rest }: Payment): boolean {
    return unpaid.some(
      ({ what, isLoose, origin }) =>
        isLoose &&
        !origin.isAccepted &&
        rest.some(
          (made) =>
            isPlain(made) &&
            kindOf(made.what) === kindOf(what ?? '') &&
            !this.#isRecordedAfter(made, origin.index),
        ),
    )
  }

  /** Passes a checkpoint, whose calls were made at `position`. What is unpaid is owed from now on. */
  pass(origin: RecordedCheckpoint, { paid, unpaid, rest }: Payment, position = 0): void {
    this.#debts.delete(origin)
    for (const debt of unpaid) this.#owed.add(debt)
    const gone = new Set(this.#settle(paid))

    for (const made of origin.isOptional ? [] : rest) {
      if (made.collected.position >= position || !this.#isAdded(made, origin)) continue
      const moved = [...this.#owed].find(({ what }) => what === made.what)
      if (moved) this.#owed.delete(moved)
      else if (origin.checkpoint.at !== undefined && !isInternal(made.what))
        this.differences.tolerate(differences.addedEffect(made.what, !origin.isOurs), origin)
      // What new code adds to a part that the wake is past counts as done.
      if (moved || !origin.isOurs) gone.add(made.collected)
    }
    this.scope?.drop((each) => gone.has(each))
  }

  /** Drops the effects that pay what is owed. `index` is that of the last checkpoint passed. */
  collectDebts(index: number): void {
    const { scope } = this
    if (!scope || !this.isOpen || scope.pending.length === 0) return
    const isFree = (made: Made) => !this.#isRecordedAfter(made, index)
    const isCertain = (debt: Debt) => !debt.origin.isOptional && !this.#awaitsCall(debt)
    const { paid, unpaid, rest } = pair([...this.#owed], this.#made(), [
      { key: placedAtCall },
      {
        key: exact,
        made: (made) => isFree(made) && (mayBeLate(made) || kindOf(made.what) === 'send'),
      },
      { key: atCall, made: isFree },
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
      {
        key: () => 'any',
        debt: (debt) => !debt.what && !debt.origin.isOptional && this.isAwaited(debt),
        made: (made) => isPlain(made) && isFree(made),
      },
    ])

    const restored: Collected[] = []
    const gone: Collected[] = []
    for (const made of rest.filter((each) => isPlain(each) && isFree(each))) {
      const key = exact(made) ?? ''
      const borrowed = this.#borrowed.get(key)
      // New code may have dropped that effect and makes another, or else its branch is only slow.
      const doubt = unpaid.find((debt) => debt.what === made.what && isCertain(debt))
      if (borrowed) {
        this.#borrowed.delete(key)
        restored.push(borrowed)
        gone.push(made.collected)
      } else if (doubt && !doubt.origin.isAccepted && !isInternal(made.what)) {
        this.differences.refuse(differences.ambiguousEffect(made.what))
      }
    }
    const dropped = new Set([...gone, ...this.#settle(paid)])
    scope.drop((each) => dropped.has(each))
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

  /** Gives the effects that have paid. */
  #settle(paid: Payment['paid']): Collected[] {
    return [...paid].map(([debt, made]) => {
      const { what, origin, isLoose } = debt
      this.#owed.delete(debt)
      const isSame = exact(debt) === exact(made) || (atCall(debt) && placed(debt) === placed(made))
      if (what && !isSame && (origin.isOurs || isLoose))
        this.#borrowed.set(exact(debt) ?? '', made.collected)
      if (what && what !== made.what && !isInternal(what))
        this.differences.tolerate(differences.otherEffect(made.what, what), origin)
      return made.collected
    })
  }

  /** Whether an unpaired effect is one that the first execution would have committed by now. */
  #isAdded(made: Made, { index, isOurs, checkpoint }: RecordedCheckpoint): boolean {
    // Branches that count in one row take each other's marks, and the last is left with none.
    if (this.#isRecordedAfter(made, index) || this.#lastOf.has(placedAtCall(made) ?? ''))
      return false
    if (!isOurs) return !isPlain(made) || this.#called.get(made.anchor ?? '') === true
    const call = `${this.key}/${made.anchor}`
    return !isPlain(made) && checkpoint.entries.some(({ key }) => key === call)
  }

  #isRecordedAfter(made: Made, index: number): boolean {
    return [exact(made), placedAtCall(made)].some(
      (key) => (this.#lastOf.get(key ?? '') ?? -1) > index,
    )
  }

  #awaitsCall({ anchor }: Debt): boolean {
    return anchor !== undefined && anchor !== '' && !this.#called.has(anchor)
  }

  #made(): Made[] {
    return (this.scope?.pending ?? []).map((collected) => {
      const [what, digest, anchor] = markOf(collected)
      return { what, digest, anchor, collected }
    })
  }
}

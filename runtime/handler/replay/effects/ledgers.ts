import type { Positions } from '../../journal/contents.js'
import type { Scope } from '../../journal/scope.js'
import type { Differences } from '../differences.js'
import type { RecordedCheckpoint } from '../journal-index.js'
import { isAmbiguous, Ledger } from './ledger.js'

/** How what has been collected so far pays for the effects of a checkpoint. */
export interface Offer {
  isPaid: boolean
  /** The effects that are missing, whether plain code may still bring one, and if one may be there. */
  unpaid: string[]
  isAwaited: boolean
  isAmbiguous: boolean
  /**
   * Takes the offer. `positions` says where each scope stood at the checkpoint's calls. `isHeldUp`:
   * some code awaits a call that the checkpoint's own code may not have awaited.
   */
  pass(positions: Positions, isHeldUp?: boolean): void
}

/** The ledger of each scope that a journal covers. */
export class Ledgers {
  readonly #byKey = new Map<string, Ledger>()
  /** Those that may have to see further effects. */
  readonly #open = new Set<Ledger>()

  constructor(checkpoints: readonly RecordedCheckpoint[], differences: Differences) {
    for (const each of checkpoints) {
      for (const key in each.checkpoint.effects) {
        const ledger = this.#byKey.get(key) ?? new Ledger(key, differences)
        this.#byKey.set(key, ledger)
        ledger.record(each)
      }
    }
  }

  /** The code of a scope runs again. */
  attach(scope: Scope): void {
    const ledger = this.#byKey.get(scope.key)
    if (ledger) ledger.scope = scope
    if (ledger?.isOpen) this.#open.add(ledger)
  }

  detachAll(): void {
    for (const ledger of this.#byKey.values()) ledger.scope = undefined
    this.#open.clear()
  }

  /** A scope has one if the journal covers it, and its code runs again. */
  of(scope: Scope): Ledger | undefined {
    const ledger = this.#byKey.get(scope.key)
    return ledger?.scope === scope ? ledger : undefined
  }

  offer(origin: RecordedCheckpoint, hasWaited = false): Offer {
    const payments = Object.keys(origin.checkpoint.effects).map((key) => {
      const ledger = this.#byKey.get(key) as Ledger
      return { ledger, payment: ledger.offer(origin, hasWaited) }
    })
    // Nothing more can come from code that has ended, or that does not run again.
    const short = payments.filter(
      ({ ledger, payment }) => payment.unpaid.length > 0 && ledger.scope?.ended === false,
    )
    return {
      isPaid: short.length === 0,
      unpaid: short.flatMap(({ payment }) => payment.unpaid.flatMap(({ what }) => what ?? [])),
      isAwaited: short.some(({ payment }) => payment.unpaid.some((debt) => debt.isAwaited)),
      isAmbiguous: short.some(({ payment }) => isAmbiguous(payment)),
      pass: (positions, isHeldUp = false) => {
        for (const { ledger, payment } of payments) {
          ledger.pass(origin, payment, isHeldUp, ledger.scope && positions.get(ledger.scope))
          if (ledger.isOpen) this.#open.add(ledger)
        }
      },
    }
  }

  collectDebts(index: number): void {
    for (const ledger of this.#open) {
      ledger.collectDebts(index)
      if (!ledger.isOpen) this.#open.delete(ledger)
    }
  }

  reportOwed({ ours }: { ours: boolean }): void {
    for (const ledger of this.#open) ledger.reportOwed(ours)
  }
}

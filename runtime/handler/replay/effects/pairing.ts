/** Pairs committed effects with collected ones, by rules that go from the surest to the loosest. */
import { groupBy } from '../../../../support/group-by.js'
import { collectionOf, kindOf, steadyPart } from '../../journal/marks.js'

/** The parts of a mark. Each function below gives a key from some of them. */
export interface Described {
  /** The effect's kind and target, such as `send to /sink/a`. */
  what?: string
  /** A hash of its value. */
  digest?: string
  /** The call that it led up to with no await between. '' for none, and absent for none in plain code. */
  anchor?: string
}

export const atCall = ({ anchor }: Described) => anchor || undefined
export const exact = ({ what, digest }: Described) => what && `${what}\n${digest}`
/** The same but for times, chance and UUIDs. */
export const alike = ({ what, digest }: Described) => what && `${what}\n~${steadyPart(digest)}`
export const placed = ({ what, anchor = '' }: Described) => what && `${what}\n${anchor}`
export const placedAtCall = (each: Described) => atCall(each) && placed(each)
export const target = ({ what }: Described) => what
export const kind = ({ what }: Described) => what && kindOf(what)
/** The same row, but for its key. */
export const rekeyed = (each: Described) =>
  kind(each) === 'write' ? alike({ ...each, what: collectionOf(each.what ?? '') }) : undefined
export const kindAtCall = (each: Described) =>
  each.what && atCall(each) && `${kind(each)}\n${each.anchor}`

/** Pairs, in order, the two sides' items that have the same key. One with no key is left out. */
export interface Rule<Debt, Made> {
  key(each: Described): string | undefined
  debt?(debt: Debt): boolean
  made?(made: Made): boolean
}

export interface Pairs<Debt, Made> {
  paid: Map<Debt, Made>
  unpaid: Debt[]
  rest: Made[]
}

export function pair<Debt extends Described, Made extends Described>(
  debts: Debt[],
  made: Made[],
  rules: readonly Rule<Debt, Made>[],
): Pairs<Debt, Made> {
  const paid = new Map<Debt, Made>()
  let [unpaid, rest] = [debts, made]
  for (const rule of rules) {
    if (unpaid.length === 0 || rest.length === 0) break
    // Each stack has its earliest item on top.
    const stacks = groupBy(rest.toReversed(), (each) =>
      rule.made?.(each) === false ? undefined : rule.key(each),
    )
    if (stacks.size === 0) continue
    unpaid = unpaid.filter((debt) => {
      const key = rule.debt?.(debt) === false ? undefined : rule.key(debt)
      const found = key === undefined ? undefined : stacks.get(key)?.pop()
      if (found) paid.set(debt, found)
      return !found
    })
    const taken = new Set(paid.values())
    rest = rest.filter((each) => !taken.has(each))
  }
  return { paid, unpaid, rest }
}

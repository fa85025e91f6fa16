/**
 * Which collected effect pays which committed one. Each list goes from the surest grounds to the
 * loosest, and a rule sees only what those before it have left over.
 */
import type { Debt, Made } from './debts.js'
import {
  alike,
  atCall,
  exact,
  kind,
  kindAtCall,
  placed,
  placedAtCall,
  rekeyed,
  target,
  type Rule,
} from './pairing.js'

type Rules = readonly Rule<Debt, Made>[]

const isFree = (made: Made) => made.isFree
const isFormat1 = (debt: Debt) => !debt.what
const any = () => 'any'

/** For the debts of the next checkpoint. `isDue` says for which of them waiting will bring no more. */
const atCheckpoint = (isDue: (debt: Debt) => boolean): Rules => [
  { key: exact },
  { key: alike },
  { key: placedAtCall },
  { key: atCall, debt: isFormat1, made: isFree },
  { key: placed, debt: (debt) => !atCall(debt) && !debt.origin.isOptional, made: isFree },
  { key: target, debt: isDue, made: isFree },
  { key: kindAtCall, made: isFree },
  { key: kind, debt: isDue, made: (made) => made.anchor === '' && made.isFree },
  { key: any, debt: (debt) => isFormat1(debt) && debt.isDue, made: isFree },
]

export const ON_ARRIVAL = atCheckpoint((debt) => debt.isDue && !debt.isLoose)
export const AFTER_WAITING = atCheckpoint((debt) => debt.isDue)
export const LENIENT: Rules = [
  ...AFTER_WAITING,
  { key: rekeyed, debt: (debt) => debt.isDue, made: isFree },
]

const isLateOrSend = (made: Made) => made.isFree && (made.mayBeLate || kind(made) === 'send')

/** For the debts that are still owed after their checkpoint was passed. */
export const WHILE_OWED: Rules = [
  { key: exact, made: isLateOrSend },
  { key: alike, made: isLateOrSend },
  { key: placedAtCall },
  { key: alike, debt: (debt) => debt.isLatest, made: isFree },
  {
    key: target,
    debt: (debt) => debt.isDue && (debt.isLoose || debt.origin.isOurs),
    made: (made) => made.isFree && made.mayBeLate,
  },
  { key: target, debt: (debt) => debt.isDue, made: (made) => made.isFree && made.isReordered },
  { key: target, debt: (debt) => debt.isDue && debt.isDisplaced, made: isFree },
  { key: kindAtCall, made: isFree },
  { key: atCall, debt: isFormat1, made: isFree },
  {
    key: any,
    debt: (debt) => isFormat1(debt) && !debt.origin.isOptional && debt.isAwaited,
    made: (made) => made.isFree && made.isPlain,
  },
]

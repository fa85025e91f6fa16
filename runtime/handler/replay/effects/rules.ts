/**
 * Which collected effect pays which committed one. Each list goes from the surest grounds to the
 * loosest, and a rule sees only what those before it have left over. A loose rule may guess wrong,
 * which `Loans` puts right. test/runtime/handler/pairing.test.ts has an example of each.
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
const isPunctual = (made: Made) => made.anchor === '' && made.isFree && !made.isLeftOver
const isFirm = (debt: Debt) => debt.isDue && !debt.isLoose
const any = () => 'any'

/** For the debts of the next checkpoint. `isDue` says for which of them waiting will bring no more. */
const atCheckpoint = (isDue: (debt: Debt) => boolean): Rules => [
  // The same effect.
  { key: exact },
  { key: alike },
  // Its value varies. It leads up to the same call as before, or again to none, or it has moved.
  { key: placedAtCall },
  { key: atCall, debt: isFormat1, made: isFree },
  { key: placed, debt: (debt) => !atCall(debt) && !debt.origin.isOptional, made: isFree },
  { key: target, debt: isDue, made: isFree },
  // Its target varies, as a random key does, and it stands where timing cannot have put it.
  { key: kindAtCall, made: isFree },
  { key: kind, debt: isFirm, made: isPunctual },
  { key: any, debt: (debt) => isFormat1(debt) && debt.isDue, made: isFree },
]

export const ON_ARRIVAL = atCheckpoint(isFirm)
export const AFTER_WAITING = atCheckpoint((debt) => debt.isDue)
/** A random key in plain code, or in a branch beside a call. A strict replay would pause, so it waits on. */
export const LENIENT: Rules = [
  ...AFTER_WAITING,
  { key: kind, debt: (debt) => debt.isDue, made: isPunctual },
  { key: rekeyed, debt: (debt) => debt.isDue, made: isFree },
]

const isLateOrSend = (made: Made) => made.isFree && (made.mayBeLate || kind(made) === 'send')

/** For the debts that are still owed after their checkpoint was passed. */
export const WHILE_OWED: Rules = [
  // The same effect. A write that is on time may be a new one that gives a row an earlier value.
  { key: exact, made: isLateOrSend },
  { key: alike, made: isLateOrSend },
  // It has moved with its call.
  { key: placedAtCall },
  // The row still has that value, so nothing is lost if the write is another one after all.
  { key: alike, debt: (debt) => debt.isLatest, made: isFree },
  // Its value varies, and there is a reason why it is late.
  {
    key: target,
    debt: (debt) => debt.isDue && (debt.isLoose || debt.origin.isOurs),
    made: (made) => made.isFree && made.mayBeLate,
  },
  { key: target, debt: (debt) => debt.isDue, made: (made) => made.isFree && made.isReordered },
  { key: target, debt: (debt) => debt.isDue && debt.isDisplaced, made: isFree },
  // Its target varies, or the journal does not have it.
  { key: kindAtCall, made: isFree },
  { key: atCall, debt: isFormat1, made: isFree },
  {
    key: any,
    debt: (debt) => isFormat1(debt) && !debt.origin.isOptional && debt.isAwaited,
    made: (made) => made.isFree && made.isPlain,
  },
]

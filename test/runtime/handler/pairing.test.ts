/** One example of each rule by which a collected effect pays a committed one. */
import { describe, expect, test } from 'vitest'
import { markOf } from '../../../runtime/handler/journal/marks.js'
import { Debts } from '../../../runtime/handler/replay/effects/debts.js'
import { pair } from '../../../runtime/handler/replay/effects/pairing.js'
import {
  AFTER_WAITING,
  LENIENT,
  ON_ARRIVAL,
  WHILE_OWED,
} from '../../../runtime/handler/replay/effects/rules.js'

const [EARLIER, LATER] = [1_800_000_000_000, 1_800_000_000_001]

/** `anchor` is the call that an effect leads up to, and `cause` what its code has last awaited. */
const collected = (effect, { anchor, cause = 'journal' }) => ({ effect, anchor, tick: { cause } })
const write = (key, value, where = {}) =>
  collected({ kind: 'write', type: 'state:rows', key, value: { key, value } }, where)
const send = (payload, where = {}) => collected({ kind: 'send', url: '/sink/a', payload }, where)

const [atA, atB] = [{ anchor: 'step:a#0' }, { anchor: 'step:b#0' }]
const [plain, reordered] = [{ cause: 'plain' }, { cause: 'reordered' }]

/** Which of `made` pays the one effect of the first checkpoint. The replay has made the step `a`. */
function payer(rules, committed, made, { later, isOurs = false, has = {} } = {}) {
  const debts = new Debts('')
  const [first] = [committed, later].map((each, index) => {
    const marks = each?.effect && [markOf(each)]
    const effects = each ? { '': { count: 1, marks, beside: each.beside } } : {}
    const origin = { index, isOurs, checkpoint: { entries: [{ key: '/step:a#0' }], effects } }
    debts.record(origin)
    return origin
  })
  debts.called.add(atA.anchor)
  const owed = debts.at(first).map((debt) => Object.assign(debt, has))
  const [found] = pair(owed, debts.describe(made, 0), rules).paid.values()
  return made.indexOf(found?.collected)
}

const NONE = -1
/** Format 1 has only a count, and says whether the effects came beside a call. */
const [counted, countedBeside] = [{}, { beside: true }]

describe('at its checkpoint, a debt is paid by', () => {
  test.each([
    ['the same effect', send(EARLIER, atA), [send(LATER, atA), send(EARLIER, atB)], 1],
    ['the same but for a time', send(EARLIER, atA), [send('hi', atA), send(LATER, atB)], 1],
    ['its target before its call', write('x', 1, atA), [write('x', 2, atB), write('x', 3, atA)], 1],
    ['its target before no call', write('x', 1, plain), [write('x', 2, plain)], 0],
    ['its target, once its call is made', write('x', 1, atA), [write('x', 2, atB)], 0],
    ['nothing with its target until then', write('x', 1, atB), [write('x', 2, atA)], NONE],
    ['its kind before its call', write('x', 1, atA), [send(1, atA), write('y', 2, atA)], 1],
    ['its kind in code that awaits nothing', write('x', 1), [send(1), write('y', 2)], 1],
    ['nothing of another branch', write('x', 1), [write('y', 2, plain)], NONE],
    ['in format 1, what leads up to its call', counted, [send(1, atB), send(2, atA)], 1],
    ['in format 1, else the first', countedBeside, [send(1), send(2)], 0],
  ])('%s', (_, committed, made, expected) => {
    expect(payer(ON_ARRIVAL, committed, made)).toBe(expected)
  })

  test('no write to another row that was there before the last checkpoint', () => {
    const old = { ...write('y', 2), position: -1 }
    expect(payer(ON_ARRIVAL, write('x', 1), [old])).toBe(NONE)
  })

  test('no effect that fits a later checkpoint, on loose grounds', () => {
    const made = [write('x', 2, atB)]
    expect(payer(ON_ARRIVAL, write('x', 1, atA), made, { later: made[0] })).toBe(NONE)
  })

  test.each([
    ['its target elsewhere', write('x', 2, atB), [NONE, 0, 0]],
    ['its value under another key', write('y', 1, plain), [NONE, NONE, 0]],
    ['no other value under another key', write('y', 2, plain), [NONE, NONE, NONE]],
    ['its kind in code that awaits nothing', write('y', 2), [NONE, NONE, 0]],
  ])('after plain code, and only after waiting, %s', (_, made, expected) => {
    const payers = [ON_ARRIVAL, AFTER_WAITING, LENIENT].map((rules) =>
      payer(rules, write('x', 1, plain), [made]),
    )
    expect(payers).toEqual(expected)
  })
})

describe('a debt that is owed is paid by', () => {
  const rewritten = { later: write('x', 9, atB) }

  test.each([
    ['the same send', send(EARLIER, atB), [send(LATER), send(EARLIER)], {}, 1],
    ['the same send but for a time', send(EARLIER, atB), [send(LATER)], { later: send(0) }, 0],
    [
      'its target before its call',
      write('x', 1, atB),
      [write('y', 2, atB), write('x', 2, atB)],
      {},
      1,
    ],
    ['the value that its row still has', write('x', 1, atA), [write('x', 1)], {}, 0],
    [
      'no timely write of a value that its row has had',
      write('x', 1, atA),
      [write('x', 1)],
      rewritten,
      NONE,
    ],
    ['its target in a slow branch', write('x', 1, plain), [write('x', 2, plain)], {}, 0],
    [
      'its target, late in the same code',
      write('x', 1, atA),
      [write('x', 2, plain)],
      { isOurs: true },
      0,
    ],
    ['no late write of other code', write('x', 1, atA), [write('x', 2, plain)], {}, NONE],
    ['its target after a skipped call', write('x', 1, atA), [write('x', 2, reordered)], {}, 0],
    [
      'any count, if it was displaced',
      write('x', 1, atA),
      [write('x', 2)],
      { has: { isDisplaced: true } },
      0,
    ],
    ['no other timely write', write('x', 1, atA), [write('x', 2)], {}, NONE],
    ['its kind before its call', write('x', 1, atB), [write('y', 2, atB)], {}, 0],
    ['in format 1, what leads up to its call', counted, [send(1), send(2, atA)], {}, 1],
    [
      'in format 1, else the first of a slow branch',
      countedBeside,
      [send(1), send(2, plain)],
      {},
      1,
    ],
  ])('%s', (_, committed, made, options, expected) => {
    expect(payer(WHILE_OWED, committed, made, options)).toBe(expected)
  })
})

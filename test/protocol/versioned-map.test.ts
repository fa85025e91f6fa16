import fc from 'fast-check'
import { expect, test } from 'vitest'
import { loggedChanges, VersionedMap, withWrites } from '../../support/versioned-map.js'

const key = fc.nat(7).map((number) => `${number * 40}`)
const action = fc.oneof(fc.constant('lend'), fc.tuple(key, fc.option(fc.nat(9), { freq: 2 })))

/** It is large enough to keep a log, and small enough to move to a copy now and then. */
function filled() {
  const entries = Array.from({ length: 200 }, (_, n) => [`${n}`, { n }])
  return { map: new VersionedMap(new Map(entries)), model: new Map(entries) }
}

test('every version stays as it was lent, and its changes lead to any later one', () => {
  fc.assert(
    fc.property(fc.array(action, { maxLength: 120, size: 'max' }), (actions) => {
      const { map, model } = filled()
      const lent = []
      for (const each of actions) {
        if (each === 'lend') {
          lent.push({ version: map.lend(), entries: new Map(model) })
          continue
        }
        const value = each[1] === null ? undefined : { n: each[1] }
        map.set(each[0], value, 0)
        if (value) model.set(each[0], value)
        else model.delete(each[0])
      }

      const text = (entries) => JSON.stringify([...entries])
      for (const [index, { version, entries }] of lent.slice(0, 12).entries()) {
        for (let n = 0; n < 320; n += 40) expect(version.get(`${n}`)).toBe(entries.get(`${n}`))
        expect([version.size, text(version)]).toEqual([entries.size, text(entries)])
        const later = lent[index + 2]
        const changes = later && loggedChanges(version, later.version)
        if (changes) expect(text(withWrites(entries, changes, () => 0))).toBe(text(later.entries))
      }
    }),
    { numRuns: 60 },
  )
})

test('a version that is held does not keep every row that was replaced since', () => {
  const { map } = filled()
  const held = map.lend()
  map.set('1', { n: -1 }, 100)
  expect(loggedChanges(held, map.lend())).toEqual([['1', { n: -1 }]])
  map.set('1', { n: -2 }, 1_000_000)
  expect(loggedChanges(held, map.lend())).toBeUndefined()
  expect(held.get('1')).toEqual({ n: 1 })
})

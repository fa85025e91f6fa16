import { expect, test } from 'vitest'
import { defaultLimits } from '../../protocol/limits.js'
import { agents } from './agents.js'
import { engine } from './engine.js'
import { large } from './large.js'

/** Each is given its limit's default, and tries the product at it and far past it. */
const cases = { ...engine, ...agents, ...large }

test('every limit has a case', () => {
  expect(Object.keys(cases).sort()).toEqual(Object.keys(defaultLimits).sort())
})

test.each(Object.keys(cases))('limits.%s holds', (name) => cases[name](defaultLimits[name]))

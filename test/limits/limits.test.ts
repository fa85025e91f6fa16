import { expect, test } from 'vitest'
import { defaultLimits } from '../../protocol/limits.js'
import { agents } from './agents.js'
import { engine } from './engine.js'
import { large } from './large.js'
import { state } from './state.js'
import { threads } from './threads.js'
import { sized } from '../support/sizes.js'

/** Each is given its limit and the `limits` of a config, and tries the product at it and far past it. */
const cases = { ...engine, ...agents, ...large, ...state, ...threads }

const KiB = 1024
const MiB = 1024 * KiB

/** These take long to reach at their defaults, so only the slow tier tries them there. */
const lowered = {
  changesPerWake: 20,
  descendants: 22,
  fileBytes: MiB,
  forkDepth: 8,
  handlers: 20,
  mailbox: 200,
  mailboxBytes: 8 * MiB,
  messageBytes: 64 * KiB,
  observations: 50,
  observerBytes: 64 * KiB,
  pageSize: 10,
  recentBytes: 3 * MiB,
  recentRows: 10,
  replayMs: 400,
  subjectFileBytes: MiB,
  threadBytes: 96 * MiB,
  valueBytes: 256 * KiB,
}

test('every limit has a case', () => {
  expect(Object.keys(cases).sort()).toEqual(Object.keys(defaultLimits).sort())
})

test.each(Object.keys(cases))('limits.%s holds', (name) => {
  const low = sized(lowered[name], undefined)
  return cases[name](low ?? defaultLimits[name], low ? { [name]: low } : {})
})

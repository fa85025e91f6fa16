import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseJson } from '../../protocol/decode.js'
import { clone, sameJson } from '../../support/json.js'
import { parseDuration, toJson } from '../../protocol/values.js'
import { defaultLimits } from '../../protocol/limits.js'
import { formatOffset, parseOffset } from '../../protocol/log/offsets.js'
import { entityRoute, parseEntityUrl } from '../../protocol/api/urls.js'

// fast-check prints the seed of a run that fails.

test.each([
  [250, 250],
  ['250', 250],
  ['250ms', 250],
  ['1.1s', 1100],
  ['30m', 1_800_000],
  ['2h', 7_200_000],
  ['1d', 86_400_000],
])('%s is a duration', (given, expected) => {
  expect(parseDuration(given, 'It')).toBe(expected)
})

test.each([-1, NaN, Infinity, '', '5x', '1h30m', '-5s', '99999d', null])(
  '%s is no duration',
  (given) => {
    expect(() => parseDuration(given, 'It')).toThrow(/not a duration/)
  },
)

test('offsets read back, and sort as text in the order of their events', () => {
  const offset = fc.integer({ min: 0, max: 1e12 - 1 })
  fc.assert(
    fc.property(fc.nat(), offset, offset, (stream, a, b) => {
      expect(parseOffset(formatOffset(stream, a))).toEqual({ stream, offset: a })
      expect(formatOffset(stream, a) < formatOffset(stream, b)).toBe(a < b)
    }),
  )
})

test('any text is refused as an id, or survives the trip through a URL', () => {
  const ids = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'./%2e?#\\ a') }),
  )
  fc.assert(
    fc.property(ids, (id) => {
      try {
        parseEntityUrl(`/a/${id}`)
      } catch (error) {
        return void expect(error.code).toBe('INVALID_URL')
      }
      const { pathname } = new URL(entityRoute(`/a/${id}`), 'http://localhost')
      expect(pathname.split('/').slice(4).map(decodeURIComponent)).toEqual([id])
    }),
  )
})

test('toJson and clone give what JSON would', () => {
  fc.assert(
    fc.property(fc.jsonValue({ maxDepth: 5 }), (value) => {
      const copy = clone(toJson(value, 'It', defaultLimits))
      expect(JSON.stringify(copy)).toBe(JSON.stringify(value))
      expect(sameJson(copy, value)).toBe(true)
    }),
  )
})

test('toJson refuses what JSON would destroy', () => {
  const loop = {}
  loop.self = loop
  for (const value of [
    NaN,
    1n,
    new Set([1]),
    new Uint8Array(1),
    Promise.resolve(),
    new Response(),
    loop,
  ]) {
    expect(() => toJson({ value }, 'It', defaultLimits)).toThrow(/^It /)
  }
})

test('JSON with a whole number that would lose digits is refused, and its errors quote no text', () => {
  expect(() => parseJson('{"id": 12345678901234567890}', 'It')).toThrow(/would lose digits/)
  expect(
    parseJson(
      '["\\"12345678901234567890", 0.12345678901234567890, 9007199254740991, 10000000000000000]',
      'It',
    ),
  ).toHaveLength(4)
  expect(() => parseJson('{"key": hunter2}', 'It')).toThrow(/^(?!.*hunter2).*not valid JSON/)
})

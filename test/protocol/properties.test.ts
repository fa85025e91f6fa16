/** What each parser reads back, and that it meets anything else with an error of ours. */
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { jsonMessages, parseStreamPath } from '../../protocol/log/appends.js'
import { decodeText, parseJson } from '../../protocol/decode.js'
import { parseDuration } from '../../protocol/values.js'
import { WakelogError } from '../../protocol/errors.js'
import { parseFileReference } from '../../protocol/api/files.js'
import { parseOffset } from '../../protocol/log/offsets.js'
import { fromCell, toCell } from '../../protocol/api/shapes.js'
import { parseTags } from '../../protocol/api/tags.js'
import { firstTick, foldTicks, parseTiming } from '../../protocol/api/timing.js'
import { parseEntityUrl } from '../../protocol/api/urls.js'
import { linesFrom, linesToArray } from '../../runtime/engine/read/log.js'
import { formatPosition, parsePosition } from '../../runtime/http/routes/shapes.js'
import { parseShape } from '../../runtime/http/shape-query.js'

const holds = (...parts) => fc.assert(fc.property(...parts), { numRuns: 300 })
const madeOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 12 })
const anyText = fc.oneof(fc.string({ unit: 'binary' }), madeOf(...`'"\\\n,=[]{} $a`, ' AND '))
const json = fc.oneof(fc.jsonValue({ maxDepth: 3, stringUnit: 'binary' }), anyText)
const viaJson = (value) => JSON.parse(JSON.stringify(value))
const shapeOf = (query) => parseShape(new URLSearchParams({ table: 'entities', ...query }))

test.each([
  ['a URL', parseEntityUrl, madeOf(...'/a.%\0 ')],
  ['an offset', parseOffset, madeOf(...'019_-.e', 'now')],
  ['the offset of a shape', parsePosition, madeOf(...'019_-.e')],
  ['a duration', (text) => parseDuration(text, 'It'), madeOf(...'019.- smhde')],
  ['a cron expression', (cron) => parseTiming({ cron }), madeOf('* ', '1 ', '31 ', ...'-/,L#@')],
  ['a time', (at) => parseTiming({ at }), madeOf('2030-', '01-31', '13-01', 'T', '09:00', 'Z')],
  ['a tag', (text) => parseTags([text]), madeOf(...'a=')],
  ['a file', parseFileReference, madeOf('/a', '/', '.', 'f')],
  ['a "where"', (where) => shapeOf({ where }), madeOf('type', 'tags', '->>', ' AND ', ...`='" $1`)],
  ['a body', (text) => parseJson(text, 'It'), madeOf(...'[]{}",:\\1', '9'.repeat(16))],
])('any text is %s, or is refused with a code', (_, parse, nearMisses) => {
  holds(fc.oneof(anyText, nearMisses), (text) => {
    let outcome = 'read'
    try {
      parse(text)
    } catch (error) {
      outcome = error instanceof WakelogError ? error.code : error.stack
    }
    expect(outcome).toMatch(/^(read|INVALID_[A-Z]+)$/)
  })
})

test('a duration is its number times its unit, rounded up to a millisecond and no further', () => {
  const units = Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 })
  holds(fc.nat(9_999_999), fc.constantFrom(...units), (thousandths, [unit, size]) => {
    const exact = Number((BigInt(thousandths) * BigInt(size) + 999n) / 1000n)
    expect(parseDuration(`${(thousandths / 1000).toFixed(3)}${unit}`, 'It')).toBe(exact)
  })
})

test('an entity URL reads back, with or without its first slash', () => {
  const type = fc.stringMatching(/^[A-Za-z0-9][\w.-]{0,63}$/)
  const id = fc
    .string({ unit: 'grapheme', minLength: 1 })
    .filter((text) => !/\/|^\.\.?$/.test(text))
  holds(type, id, fc.constantFrom('/', ''), (type, id, slash) => {
    expect(parseEntityUrl(`${slash}${type}/${id}`)).toEqual({ url: `/${type}/${id}`, type, id })
  })
})

test('the path of a stream is refused, or survives the trip through a URL', () => {
  holds(madeOf(...'a/.%2e?# '), (given) => {
    let parts
    try {
      parts = parseStreamPath(given).split('/')
    } catch (error) {
      return void expect(error.code).toBe('INVALID_URL')
    }
    const { pathname } = new URL(`http://localhost/${parts.map(encodeURIComponent).join('/')}`)
    expect(pathname.slice(1).split('/').map(decodeURIComponent)).toEqual(parts)
  })
})

test('the offset of a shape reads back, also at the negative place of a removal', () => {
  const number = fc.integer({ min: 0, max: 1e15 - 1 })
  const after = fc.record({ revision: number, place: fc.integer() })
  holds(number, fc.option(after, { nil: undefined }), (since, after) => {
    expect(parsePosition(formatPosition({ since, after }))).toEqual({ since, after })
  })
})

test('a "where" gives back its values, however they are quoted, spaced or passed', () => {
  const text = anyText.map((each) => each.toWellFormed())
  const key = text.filter((each) => each !== '' && !each.includes('='))
  const [space, and] = [fc.constantFrom('', ' ', '\n '), fc.constantFrom(' AND ', ' and ')]
  const literal = (value) => `'${value.replaceAll("'", "''")}'`
  holds(text, key, text, space, and, fc.boolean(), (type, key, value, gap, and, isPassed) => {
    const tag = ['tags', '->>', literal(key), '=', isPassed ? '$1' : literal(value)].join(gap)
    const where = `${tag}${and}"type"${gap}=${gap}${literal(type)}`
    const { filter } = shapeOf({ where, 'params[1]': value })
    expect([filter.type, Object.entries(filter.tags)]).toEqual([type, [[key, value]]])
  })
})

test('the cells of a shape read back', () => {
  holds(json, anyText, fc.date({ noInvalidDate: true }), (value, text, date) => {
    const cells = { jsonb: viaJson(value), text, timestamptz: date.toISOString() }
    for (const [type, cell] of Object.entries(cells)) {
      expect(fromCell(toCell(cell, type), type)).toEqual(cell)
    }
  })
})

test('a JSON array is cut into the very texts of its elements', () => {
  holds(fc.array(json), fc.constantFrom('', ' ', '\r\n\t'), (values, gap) => {
    const texts = values.map((value) => JSON.stringify(value, null, gap.slice(-1)))
    const body = Buffer.from(`${gap}[${gap}${texts.join(`${gap},${gap}`)}${gap}]${gap}`)
    expect(jsonMessages(body)).toEqual(texts)
  })
})

test('lines of JSON are read from any offset, whatever their strings hold', () => {
  holds(fc.array(json, { minLength: 1 }), fc.nat(), fc.nat(), (values, from, some) => {
    const skipped = some % values.length
    const lines = values.map((value) => JSON.stringify(value)).join('\n')
    const rest = linesFrom({ from, to: from + values.length, lines }, from + skipped)
    expect(JSON.parse(linesToArray(rest))).toEqual(viaJson(values.slice(skipped)))
  })
})

test('a whole number in JSON is read exactly or refused, and digits in a string never are', () => {
  holds(fc.bigInt({ min: -(10n ** 20n), max: 10n ** 20n }), anyText, (number, text) => {
    expect(parseJson(JSON.stringify(`${text}${number}`), 'It')).toBe(`${text}${number}`)
    const read = () => String(parseJson(`[${JSON.stringify(text)},${number}]`, 'It')[1])
    if (String(Number(number)) === String(number)) expect(read()).toBe(String(number))
    else expect(read).toThrow('would lose digits')
  })
})

test('text reads the same in each encoding that has a byte-order mark', () => {
  holds(fc.string({ unit: 'grapheme' }), (text) => {
    const marked = (encoding) => Buffer.from(`\uFEFF${text}`, encoding)
    for (const bytes of [marked('utf8'), marked('utf16le'), marked('utf16le').swap16()]) {
      expect(decodeText(bytes, 'It')).toBe(text)
    }
  })
})

test('ticks that are folded are those that would have fired one by one', () => {
  const when = fc.oneof(
    fc.record({ every: fc.integer({ min: 600_000, max: 9_000_000 }) }),
    fc.record({
      cron: fc.constantFrom('0 * * * *', '15 */3 * * *', '0 9 * * 1-5'),
      timezone: fc.constantFrom('UTC', 'Asia/Kathmandu'),
    }),
  )
  const start = fc.integer({ min: 1.8e12, max: 1.9e12 })
  const property = fc.property(when, start, fc.nat(20_000_000), (when, start, late) => {
    const timing = parseTiming(when)
    const ticks = [firstTick(timing, start)]
    const now = ticks[0] + late
    while (ticks.at(-1) <= now) ticks.push(firstTick(timing, ticks.at(-1)))
    const expected = { last: ticks.at(-2), missed: ticks.length - 2, next: ticks.at(-1) }
    expect(foldTicks(timing, ticks[0], now)).toEqual(expected)
  })
  fc.assert(property, { numRuns: 40 })
})

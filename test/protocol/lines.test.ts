/** The lines under JSON lines and JSON-RPC on standard input. */
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { readLines } from '../../runtime/features/runs/rpc/lines.js'

const LONGEST = 12
const encodings = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
]

async function* cut(bytes, sizes) {
  for (const size of sizes) {
    yield bytes.subarray(0, size)
    bytes = bytes.subarray(size)
  }
  yield bytes
}

test('lines read back in any encoding and pieces, and one that is too long costs only itself', async () => {
  // U+0A0D is the bytes of CR and LF in UTF-16.
  const line = fc.string({ unit: fc.constantFrom(...'a"é🎉\u2028\u0a0d'), maxLength: 6 })
  const property = fc.asyncProperty(
    fc.array(line, { minLength: 1 }),
    fc.constantFrom('\n', '\r\n', '\r'),
    fc.constantFrom(...encodings),
    fc.array(fc.nat(7), { maxLength: 60, size: 'max' }),
    async (texts, ending, encode, sizes) => {
      const input = cut(encode(texts.join(ending) + ending), sizes)
      const found = []
      for await (const each of readLines(input, LONGEST, () => new Error('Long'))) {
        found.push([each.number, each.text ?? each.error.message])
      }
      const expected = texts.map((text) => (Buffer.byteLength(text) > LONGEST ? 'Long' : text))
      expect(found).toEqual(expected.map((text, index) => [index + 1, text]))
    },
  )
  await fc.assert(property, { numRuns: 300 })
})

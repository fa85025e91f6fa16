import { messageOf, quote, WakelogError } from './errors.js'

/** Text as people save it: UTF-8, or UTF-16 with a byte-order mark. Nothing is guessed. */
export function decodeText(bytes: Uint8Array, what: string): string {
  const [first, second] = bytes
  const encoding =
    first === 0xff && second === 0xfe
      ? 'utf-16le'
      : first === 0xfe && second === 0xff
        ? 'utf-16be'
        : 'utf-8'
  try {
    const decoder = encoding === 'utf-8' ? utf8 : new TextDecoder(encoding, { fatal: true })
    return decoder.decode(bytes)
  } catch {
    const message = `${what} is not valid ${encoding.toUpperCase()}. Save or send it as UTF-8.`
    throw new WakelogError('INVALID_VALUE', message)
  }
}

const utf8 = new TextDecoder('utf-8', { fatal: true })

export function parseJson(text: string, what: string): unknown {
  const value = parse(text, what)
  // Most texts have no long run of digits, and are not searched for numbers.
  if (!/\d{16}/.test(text)) return value
  const tokens = text.replace(/\\./g, '').replace(/"[^"]*"/g, '')
  for (const [number] of tokens.matchAll(/(?<![\d.])\d{16,}(?![\d.eE])/g)) {
    if (String(Number(number)) === number) continue
    const message = `${what} holds the number ${quote(number)}, which would lose digits. Send it as a string.`
    throw new WakelogError('INVALID_VALUE', message)
  }
  return value
}

function parse(text: string, what: string): unknown {
  try {
    return JSON.parse(text.replace(/^\uFEFF/, ''))
  } catch (error) {
    const cause = syntaxErrorOf(error).replace(/\s+/g, ' ')
    const remedy = text.includes('\0')
      ? 'It looks like UTF-16 with no byte-order mark; save it as UTF-8.'
      : 'Write it like {"name": "value"}.'
    throw new WakelogError('INVALID_JSON', `${what} is not valid JSON: ${cause}. ${remedy}`)
  }
}

/** The message of a `JSON.parse` error, without the text that it quotes, which may be secret. */
export function syntaxErrorOf(error: unknown): string {
  return messageOf(error).replace(/, (\.\.\.)?"[^]*$/, '')
}

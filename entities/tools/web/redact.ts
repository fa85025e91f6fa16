/** Redacts credentials from a response, in each encoding in which a service may echo them. */

const MARK = '[secret]'

/** A shorter value would match ordinary text everywhere. */
const SHORTEST = 4

/** The most characters that one character of a secret takes when it is escaped. */
const LONGEST_ESCAPE = 12

const namedEntities: Record<string, string> = {
  '&': 'amp',
  '<': 'lt',
  '>': 'gt',
  '"': 'quot',
  "'": 'apos',
}

/** How far past a cut one must read to see the whole of a secret that begins before it. */
export function marginFor(secrets: readonly string[]): number {
  return Math.max(0, ...secrets.map(({ length }) => length)) * LONGEST_ESCAPE
}

/** The text up to `length`, with each secret replaced, also one that the cut would split. */
export function redact(text: string, secrets: readonly string[], length = Infinity): string {
  const forms = secrets
    .filter((secret) => secret.length >= SHORTEST)
    .flatMap((secret) => [secret, ...base64Forms(secret)])
  const spans = [...new Set(forms)].flatMap((form) => spansOf(text, form)).sort(([a], [b]) => a - b)

  let shown = ''
  let at = 0
  for (const [start, end] of spans) {
    if (start >= length) break
    if (start >= at) shown += text.slice(at, start) + MARK
    at = Math.max(at, end)
  }
  return shown + text.slice(at, length)
}

/** A long token, such as a JWT, is found in pieces, since a regular expression has a size limit. */
function spansOf(text: string, form: string): [start: number, end: number][] {
  const characters = [...form]
  const size = Math.min(characters.length, 256)
  const spans: [number, number][] = []
  for (let from = 0; from < characters.length; from += size) {
    // The last piece overlaps the one before it, so that it is never short.
    const start = Math.min(from, characters.length - size)
    const piece = characters.slice(start, start + size)
    const pattern = new RegExp(piece.map(spellings).join(''), 'gi')
    for (const { index, 0: found } of text.matchAll(pattern))
      spans.push([index, index + found.length])
  }
  return spans
}

/** A character as it is, or as a URL, JSON or HTML escapes it. */
function spellings(character: string): string {
  if (/[a-z\d]/i.test(character)) return character
  const hex = (number: number, digits: number) => number.toString(16).padStart(digits, '0')
  const units = character.split('').map((unit) => `\\u${hex(unit.charCodeAt(0), 4)}`)
  const point = character.codePointAt(0) ?? 0
  const ways = [
    [...Buffer.from(character)].map((byte) => `%(?:25)?${hex(byte, 2)}`).join(''),
    units.map((unit) => `\\${unit}`).join(''),
    `&#0*${point};|&#x0*${hex(point, 1)};`,
    character in namedEntities && `&${namedEntities[character]};`,
    character === ' ' && '\\+',
    `\\\\{0,3}${units.join('')}`,
  ]
  return `(?:${ways.filter(Boolean).join('|')})`
}

/** Inside a longer base64 text, a secret looks one of three ways, by where it begins. */
function base64Forms(secret: string): string[] {
  const bytes = Buffer.from(secret)
  return [0, 1, 2]
    .map((skipped) => bytes.subarray(skipped, bytes.length - ((bytes.length - skipped) % 3)))
    .flatMap((middle) => [middle.toString('base64'), middle.toString('base64url')])
    .filter((form) => form.length >= 8)
}

/** Detects a file's encoding, and encodes its text back to the same bytes. */
import { isUtf8 } from 'node:buffer'

export interface Decoded {
  /** With no byte-order mark, and with its line ends as they are. */
  text: string
  encoding: string
  hasBom: boolean
  /** The bytes are in an unknown legacy code page, and `encoding` is a guess. */
  isGuess?: boolean
}

/** The mark of UTF-32LE begins with that of UTF-16LE, so it comes first. */
const byteOrderMarks = {
  'utf-32le': [0xff, 0xfe, 0, 0],
  'utf-32be': [0, 0, 0xfe, 0xff],
  'utf-16le': [0xff, 0xfe],
  'utf-16be': [0xfe, 0xff],
  'utf-8': [0xef, 0xbb, 0xbf],
}

/** Shown to the model after a text whose encoding is a guess. */
export const ENCODING_WARNING =
  '[The file is not UTF-8, and is shown as Western European text. If it is in another code page, letters beyond ASCII look wrong here.]'

const SAMPLE_BYTES = 8192

const loadIconv = async () => (await import('iconv-lite')).default

/** Gives undefined for binary data. `declared` is a charset from a header or a `meta` tag. */
export async function decode(bytes: Uint8Array, declared?: string): Promise<Decoded | undefined> {
  const [marked, mark = []] =
    Object.entries(byteOrderMarks).find(([, each]) =>
      each.every((byte, at) => bytes[at] === byte),
    ) ?? []
  const body = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).subarray(mark.length)
  const hasBom = marked !== undefined
  let encoding = marked ?? (await encodingNamed(declared))

  if (!encoding && body.subarray(0, SAMPLE_BYTES).includes(0)) {
    encoding = unmarkedUtf16(body)
    if (!encoding) return undefined
  }
  if (encoding === 'utf-8' || (!encoding && isMostlyUtf8(body))) {
    return { text: body.toString(), encoding: 'utf-8', hasBom }
  }

  const iconv = await loadIconv()
  if (encoding) return { text: iconv.decode(body, encoding, { stripBOM: false }), encoding, hasBom }

  // Windows-1252 has five unassigned bytes. Latin-1 has none, so it always round-trips.
  const western = iconv.decode(body, 'windows-1252')
  return western.includes('\uFFFD')
    ? { text: body.toString('latin1'), encoding: 'latin1', hasBom, isGuess: true }
    : { text: western, encoding: 'windows-1252', hasBom, isGuess: true }
}

export async function encode({ text, encoding, hasBom }: Decoded): Promise<Uint8Array> {
  const marked = hasBom ? `\uFEFF${text}` : text
  if (encoding === 'utf-8') return Buffer.from(marked)
  return (await loadIconv()).encode(marked, encoding, { addBOM: false })
}

/** The first character of a text that its encoding cannot hold. */
export async function firstUnencodable({ text, encoding }: Decoded): Promise<string | undefined> {
  if (encoding.startsWith('utf-')) return undefined
  const iconv = await loadIconv()
  return [...new Set(text)].find(
    (character) => iconv.decode(iconv.encode(character, encoding), encoding) !== character,
  )
}

/** Tolerates stray invalid bytes: reading such a file as a code page would garble the rest. */
function isMostlyUtf8(body: Buffer): boolean {
  if (isUtf8(body)) return true
  const wide = body.toString().replace(/\p{ASCII}+/gu, '')
  return wide.replaceAll('\uFFFD', '').length * 2 > wide.length
}

/** The name of a charset as browsers understand it, so ISO-8859-1 is Windows-1252. */
async function encodingNamed(label: string | undefined): Promise<string | undefined> {
  if (!label) return undefined
  try {
    const { encoding } = new TextDecoder(label)
    return encoding === 'utf-8' || (await loadIconv()).encodingExists(encoding)
      ? encoding
      : undefined
  } catch {
    return undefined
  }
}

/** Text in UTF-16 has its zeros on one side of each pair of bytes, and no control characters. */
function unmarkedUtf16(body: Buffer): string | undefined {
  if (body.length % 2 !== 0) return undefined
  const sample = Buffer.from(body.subarray(0, SAMPLE_BYTES))
  const isText = (text: string) =>
    !/[^\P{Cc}\t\n\r\f]/u.test(text) && text.replace(/[^\t-~]/g, '').length * 2 > text.length
  if (isText(sample.toString('utf16le'))) return 'utf-16le'
  return isText(sample.swap16().toString('utf16le')) ? 'utf-16be' : undefined
}

export function withLineEnds(text: string, lineEnd: string): string {
  return text.replace(/\r\n?|\n/g, lineEnd)
}

/** The line end that a text has most of. */
export function lineEndOf(text: string): string | undefined {
  const counts = new Map<string, number>()
  for (const [end] of text.matchAll(/\r\n?|\n/g)) counts.set(end, (counts.get(end) ?? 0) + 1)
  return [...counts].sort(([, a], [, b]) => b - a)[0]?.[0]
}

export function linesOf(text: string): string[] {
  const lines = text.split(/\r\n?|\n/)
  if (lines.at(-1) === '') lines.pop()
  return lines
}

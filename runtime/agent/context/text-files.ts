/** Text files as a model is shown them: decoded, between tags, and cut to fit. */
import { head } from '../../../support/head.js'
import { digest } from '../digest.js'
import { tokensIn } from './text.js'

export interface TextFile {
  name?: string
  text: string
  /** The file goes on after `text`. */
  isCut?: boolean
}

/** Text may have form feeds and escapes, but few other control characters. Some exports leave a NUL. */
// eslint-disable-next-line no-control-regex
const CONTROL = /[\x00-\x08\x0e-\x1a\x1c-\x1f]/g
const SAMPLE_LENGTH = 8192
const MOST_CONTROLS = 0.02

const CUT = '\n[The file is too long to show whole. That was only its beginning.]'
const SHOWN = /^(<(file-[0-9a-f]{12})(?: name="[^"\n]*")?>\n)([^]*)(\n<\/\2>)(?:\n\[[^\n]*\])?$/

/**
 * The text of a file, or of its beginning, or nothing if it is not text. It is UTF-16 if it has that
 * byte-order mark, or else UTF-8 if it is valid, or else in the charset of its type or Windows-1252.
 */
export function decodeFile(
  bytes: Uint8Array,
  mimeType: string,
  isCut: boolean,
): string | undefined {
  const [first, second] = bytes
  const marked = { 0xfffe: 'utf-16le', 0xfeff: 'utf-16be' }[((first ?? 0) << 8) | (second ?? 0)]
  const stated = /;\s*charset="?([\w-]+)/.exec(mimeType)?.[1]
  const isWide = stated?.startsWith('utf-16')
  for (const encoding of [marked ?? (isWide ? stated : 'utf-8'), stated, 'windows-1252']) {
    const text = encoding && decode(bytes, encoding, isCut)
    if (text !== undefined)
      return isText(text) ? text.replace(/\r\n?/g, '\n').replaceAll('\0', '') : undefined
  }
  return undefined
}

function decode(bytes: Uint8Array, encoding: string, isCut: boolean): string | undefined {
  try {
    const decoder = new TextDecoder(encoding, { fatal: true })
    // Without `stream`, some versions of Node read Windows-1252 as Latin-1, which has no euro sign.
    return decoder.decode(bytes, { stream: true }) + (isCut ? '' : decoder.decode())
  } catch {
    // The bytes are not in this encoding, or there is no such encoding.
    return undefined
  }
}

function isText(text: string): boolean {
  const sample = text.slice(0, SAMPLE_LENGTH)
  const controls = sample.match(CONTROL)?.length ?? 0
  return controls <= Math.max(1, sample.length * MOST_CONTROLS)
}

/** The tag is one that the text does not hold, so the text is unchanged and cannot close it. */
export function showFile({ name, text, isCut }: TextFile): string {
  let tag = `file-${digest([name, text.length])}`
  while (text.includes(tag)) tag = `file-${digest([tag, text])}`
  const label = name && head(name, 256).replace(/["<>\p{Cc}\u2028\u2029]/gu, '_')
  const opening = label ? `<${tag} name="${label}">` : `<${tag}>`
  return `${opening}\n${text.replace(/\n$/, '')}\n</${tag}>${isCut ? CUT : ''}`
}

export function isShownFile(text: string): boolean {
  return SHOWN.test(text)
}

/** What `showFile` gave, with no more than that length of the file's text. */
export function cutShownFile(shown: string, length: number): string {
  const [, opening, , text = '', closing] = SHOWN.exec(shown) ?? []
  return text.length <= length ? shown : `${opening}${wholeLines(text, length)}${closing}${CUT}`
}

/** Half a row would show a wrong number, so a cut is at the end of a line if one is near. */
function wholeLines(text: string, length: number): string {
  const start = head(text, length)
  const end = start.lastIndexOf('\n')
  return end > length / 2 ? start.slice(0, end) : start
}

/** A careful estimate. Digits and punctuation, of which tables are made, take more than prose. */
export function tokensInFile(text: string): number {
  return tokensIn(text) + text.replace(/[^!-@[-`{-~]+/g, '').length / 2
}

/** What a general stream holds. Each append is one event, whose value is a `Content`. */
import { decodeText, syntaxErrorOf } from '../decode.js'
import { quote, WakelogError } from '../errors.js'
import type { Json } from '../../support/json.js'

/** The body of one append. JSON messages keep their text, so that no number loses digits. */
export type Content = { json: string[] } | { text: string } | { base64: string }

/** A page of a general stream. */
export interface Appends {
  contentType: string
  contents: Content[]
  /** Where to go on from. */
  offset: string
  upToDate: boolean
  /** Nothing will ever follow. */
  closed: boolean
}

export const DEFAULT_CONTENT_TYPE = 'application/octet-stream'

/** The path of the record behind a general stream. No entity has such a path. */
export function generalPath(path: string): string {
  return `stream:${path}`
}

/** Reads what follows `/v1/stream/`. A first slash, or that whole beginning, may be left on. */
export function parseStreamPath(given: unknown): string {
  const path = typeof given === 'string' ? given.replace(/^\/(v1\/stream\/)?/, '') : ''
  // HTTP clients fold "." and ".." out of a path, so such a stream could never be reached.
  if (!/(^|\/)\.{0,2}(\/|$)|[\p{Cc}\p{Cs}]/u.test(path)) return path
  const message = `${quote(given)} is not the path of a stream. Write it like orders/eu, with no part that is empty, "." or "..", and no control characters.`
  throw new WakelogError('INVALID_URL', message)
}

/** A content type without its parameters, as it is compared. */
export function mediaType(contentType: string): string {
  return contentType.replace(/;.*/, '').trim().toLowerCase()
}

export function formatOf(contentType: string): 'json' | 'text' | 'binary' {
  const type = mediaType(contentType)
  return type === 'application/json' ? 'json' : type.startsWith('text/') ? 'text' : 'binary'
}

/** The text of each message in a JSON body: of each element of an array, or of the one value. */
export function jsonMessages(body: Uint8Array): string[] {
  const text = decodeText(body, 'The body').trim()
  try {
    JSON.parse(text)
  } catch (error) {
    const cause = syntaxErrorOf(error)
    const message = `The body is not valid JSON: ${cause}. Send one value, or an array of them.`
    throw new WakelogError('INVALID_JSON', message)
  }
  if (!text.startsWith('[')) return [text]

  const messages: string[] = []
  let [start, depth, inString] = [1, 0, false]
  for (let at = 1; at < text.length - 1; at++) {
    const character = text[at]
    if (character === '\\') at++
    else if (character === '"') inString = !inString
    else if (inString) continue
    else if (character === '[' || character === '{') depth++
    else if (character === ']' || character === '}') depth--
    else if (character === ',' && depth === 0) {
      messages.push(text.slice(start, at).trim())
      start = at + 1
    }
  }
  const last = text.slice(start, -1).trim()
  return last === '' ? messages : [...messages, last]
}

/** An append as a handler sees it. */
export function messagesOf(content: Content): (Json | Uint8Array)[] {
  if ('json' in content) return content.json.map((text) => JSON.parse(text) as Json)
  if ('text' in content) return [content.text]
  return [Uint8Array.from(atob(content.base64), (character) => character.charCodeAt(0))]
}

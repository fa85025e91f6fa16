/** Between the bytes on the wire and the text that is stored. */
import { isUtf8 } from 'node:buffer'
import { formatOf, jsonMessages, type Content } from '../../../protocol/log/appends.js'

/** Undefined for an empty body, and for an empty JSON list. */
export function toContent(body: Uint8Array, contentType: string): Content | undefined {
  if (body.length === 0) return undefined
  const format = formatOf(contentType)
  if (format === 'json') {
    const json = jsonMessages(body)
    return json.length > 0 ? { json } : undefined
  }
  const bytes = Buffer.from(body.buffer, body.byteOffset, body.length)
  const isText = format === 'text' && isUtf8(bytes)
  return isText ? { text: bytes.toString() } : { base64: bytes.toString('base64') }
}

/** The first messages of a JSON append, or the first bytes of another, if it has that many. */
export function beginningOf(
  content: Content,
  count: number,
  contentType: string,
): Content | undefined {
  if ('json' in content)
    return count <= content.json.length ? { json: content.json.slice(0, count) } : undefined
  const bytes = bytesOf(content)
  return count <= bytes.length ? toContent(bytes.subarray(0, count), contentType) : undefined
}

export function toBody(contents: Content[], contentType: string): Buffer<ArrayBuffer> {
  if (formatOf(contentType) !== 'json') return Buffer.concat(contents.map(bytesOf))
  return Buffer.from(`[${contents.map(bytesOf).join(',')}]`)
}

/** About how long an append is. */
export function lengthOf(content: Content): number {
  if ('json' in content) return content.json.reduce((sum, { length }) => sum + length + 1, 0)
  return 'text' in content ? content.text.length : content.base64.length
}

function bytesOf(content: Content): Buffer {
  if ('json' in content) return Buffer.from(content.json.join(','))
  return 'text' in content ? Buffer.from(content.text) : Buffer.from(content.base64, 'base64')
}

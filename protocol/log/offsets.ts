import { quote, WakelogError } from '../errors.js'

/**
 * Inside the runtime an offset is a count of events. On the wire it also names its stream, so that
 * a reader of a purged entity cannot slip into a new one with the same URL.
 */
export function formatOffset(stream: number, offset: number): string {
  return `${stream}_${String(offset).padStart(12, '0')}`
}

/** Reads a wire offset, `-1` for the start, `now` for the end, or a plain count of events. */
export function parseOffset(text: string): { stream?: number; offset: number | 'now' } {
  if (text === '-1') return { offset: 0 }
  if (text === 'now') return { offset: 'now' }

  const match = /^(?:(\d{1,15})_)?(\d{1,15})$/.exec(text)
  if (!match) {
    const message = `${quote(text)} is not an offset. Use -1 for the start, "now", or an offset that the server gave.`
    throw new WakelogError('INVALID_OFFSET', message)
  }
  return { stream: match[1] === undefined ? undefined : Number(match[1]), offset: Number(match[2]) }
}

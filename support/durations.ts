import { quote, WakelogError } from '../protocol/errors.js'

/** Milliseconds, or text such as `500ms`, `5s`, `30m`, `2h` or `1d`. */
export type Duration = number | string

const units: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }
const CENTURY = 36_525 * 86_400_000

/** A duration in milliseconds. `what` names it in the error if it is none. */
export function parseDuration(duration: unknown, what = 'The value'): number {
  const milliseconds = typeof duration === 'string' ? fromText(duration) : duration
  if (typeof milliseconds !== 'number' || !(milliseconds >= 0 && milliseconds <= CENTURY)) {
    const message = `${what} is ${quote(duration)}, which is not a duration. Give milliseconds, or text such as 5s, 30m, 2h or 1d, up to 100 years.`
    throw new WakelogError('INVALID_DURATION', message)
  }
  return Math.ceil(milliseconds)
}

function fromText(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)?$/.exec(text.trim())
  // Rounding to a microsecond first keeps 1.1s from becoming 1101 ms.
  return match ? Number((Number(match[1]) * (units[match[2] ?? 'ms'] ?? 1)).toFixed(3)) : undefined
}

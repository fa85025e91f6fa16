/** Reading a service's "too many requests" from what was thrown. */
import type { Overload } from '../../../protocol/work/permits.js'
import { recordOf } from '../../../support/json.js'

const DEEPEST_CAUSE = 4

/** Knows the fields of the common HTTP clients and SDKs, a thrown `Response`, and their wrappers. */
export function overloadOf(thrown: unknown, now: number): Overload | undefined {
  let error = recordOf(thrown)
  for (let depth = 0; depth <= DEEPEST_CAUSE; depth++, error = recordOf(error.cause)) {
    const response = recordOf(error.response)
    const statuses = [error, response].flatMap((each) => [each.status, each.statusCode])
    statuses.push(error.httpStatus, recordOf(error.$metadata).httpStatusCode)
    if (!statuses.includes(429)) continue

    const {
      retryAfter = retryAfterIn(error.headers ?? error.responseHeaders ?? response.headers),
    } = error
    const isGiven = typeof retryAfter === 'string' || typeof retryAfter === 'number'
    return { retryAfterMs: isGiven ? millisecondsUntil(String(retryAfter), now) : undefined }
  }
  return undefined
}

/** How long the headers ask a caller to wait: seconds, or a date. */
export function retryAfterIn(headers: unknown): string | undefined {
  const entries = headers instanceof Headers ? [...headers] : Object.entries(recordOf(headers))
  const byName = new Map(entries.map(([name, value]) => [name.toLowerCase(), String(value)]))
  const milliseconds = Number.parseFloat(byName.get('retry-after-ms') ?? '')
  return milliseconds >= 0 ? String(milliseconds / 1000) : byName.get('retry-after')
}

/** Gives nothing for a date in the past, or for text that is neither seconds nor a date. */
export function millisecondsUntil(retryAfter: string, now: number): number | undefined {
  const asked = /^[\d.]+$/.test(retryAfter)
    ? Number(retryAfter) * 1000
    : Date.parse(retryAfter) - now
  return asked >= 0 ? Math.min(Math.ceil(asked), Number.MAX_SAFE_INTEGER) : undefined
}

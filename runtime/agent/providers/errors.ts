import { messageOf, WakelogError, type ErrorCode } from '../../../protocol/errors.js'
import { isObject } from '../../../protocol/json.js'
import type { Connection } from './provider.js'

/** Gives whatever a provider or its SDK threw a stable code, and a message with no key in it. */
export function explainModelError(error: unknown, connection?: Connection): WakelogError {
  if (error instanceof WakelogError) return error

  const status = isObject(error) && typeof error.status === 'number' ? error.status : undefined
  const said = connection?.apiKey
    ? describe(error).replaceAll(connection.apiKey, '[key]')
    : describe(error)
  const message = `The model call failed${status ? ` with status ${status}` : ''}: ${said}`
  return new WakelogError(codeFor(error, status), message)
}

function codeFor(error: unknown, status: number | undefined): ErrorCode {
  const type = isObject(error) ? error.type : undefined
  if (status === 401 || status === 403) return 'ERR_AUTH'
  if (status === 429 || type === 'rate_limit_error') return 'ERR_RATE_LIMIT'
  if (status === 529 || status === 503 || type === 'overloaded_error') return 'ERR_API_OVERLOADED'
  return error instanceof SyntaxError ? 'ERR_STREAM_PARSE' : 'ERR_API'
}

/** The SDKs keep the service's own words under `error`, and a network fault under `cause`. */
function describe(error: unknown): string {
  let deepest = error
  for (let depth = 0; depth < 5 && isObject(deepest); depth++) {
    const next = deepest.error ?? deepest.cause
    if (!next) break
    deepest = next
  }
  return messageOf(deepest).slice(0, 1000)
}

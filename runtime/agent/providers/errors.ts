import { codeOf, messageOf, WakelogError, type ErrorCode } from '../../../protocol/errors.js'
import { isObject } from '../../../protocol/json.js'
import { hideSecrets } from '../secrets.js'
import type { Connection } from './provider.js'

/** What is known of a failed model call. These are plain fields, so the journal keeps them. */
export interface ModelFault {
  httpStatus?: number
  /** Whether the same call can succeed later. */
  retryable?: boolean
  /** The `Retry-After` header: seconds, or a date. */
  retryAfter?: string
  /** The prompt does not fit the model's window. */
  tooLong?: boolean
}

export function modelError(
  code: ErrorCode,
  message: string,
  fault: ModelFault,
): WakelogError & ModelFault {
  return Object.assign(new WakelogError(code, message), fault)
}

export function faultOf(error: unknown): ModelFault {
  return isObject(error) ? error : {}
}

/** No two services say it alike, and few have a code for it. */
const TOO_LONG = [
  /(prompt|input) is too long/i,
  /context.(length|window|limit|size)/i,
  /(input|prompt) token count/i,
  /maximum (prompt|allowed input) length/i,
  /too many tokens|model token limit|token limit exceeded/i,
  /request.too.large|reduce the length of the messages/i,
]

/** The statuses that go with the errors that come inside a stream. */
const statusOfKind: Record<string, number> = {
  invalid_request_error: 400,
  invalid_prompt: 400,
  context_length_exceeded: 400,
  authentication_error: 401,
  permission_error: 403,
  insufficient_quota: 429,
  rate_limit_error: 429,
  rate_limit_exceeded: 429,
  api_error: 500,
  server_error: 500,
  timeout_error: 504,
  overloaded_error: 529,
  server_is_overloaded: 529,
}

/** Gives whatever a provider or its SDK threw a stable code, and a message with no key in it. */
export function explainModelError(error: unknown, connection?: Connection): WakelogError {
  if (error instanceof WakelogError) return error

  const fields = isObject(error) ? error : {}
  const kinds = [fields.code, fields.type].map(String)
  const given = [fields.status, fields.code].find((each) => typeof each === 'number')
  const status = given ?? kinds.map((kind) => statusOfKind[kind]).find(Number.isInteger)
  const said = hideSecrets(describe(error), { key: connection?.apiKey ?? '' }).slice(0, 1000)
  const message = `The model call failed${given ? ` with status ${given}` : ''}: ${said}`

  if (error instanceof SyntaxError)
    return modelError('ERR_STREAM_PARSE', message, { retryable: true })
  if (status === undefined) return modelError('ERR_API', message, { retryable: isNetwork(error) })

  const saysTooLong = TOO_LONG.some((wording) => wording.test(`${kinds[0]} ${said}`))
  const tooLong = status === 413 || (status === 400 && saysTooLong)
  const passes = status === 408 || status === 409 || status === 429 || status >= 500
  return modelError(codeFor(status), message, {
    httpStatus: status,
    retryable: passes && !kinds.includes('insufficient_quota'),
    retryAfter: retryAfter(fields.headers),
    tooLong,
  })
}

function codeFor(status: number): ErrorCode {
  if (status === 401 || status === 403) return 'ERR_AUTH'
  if (status === 429) return 'ERR_RATE_LIMIT'
  return status === 529 || status === 503 ? 'ERR_API_OVERLOADED' : 'ERR_API'
}

function isNetwork(error: unknown, depth = 0): boolean {
  if (!isObject(error) || depth > 5) return false
  return (
    /^(ECONN|ENET|EHOST|ENOTFOUND|EPIPE|ETIMEDOUT|EAI_|UND_ERR)/.test(codeOf(error) ?? '') ||
    /^(Connection error|Request timed out|fetch failed|terminated|Network connection lost)/.test(
      messageOf(error),
    ) ||
    isNetwork(error.cause, depth + 1)
  )
}

function retryAfter(headers: unknown): string | undefined {
  if (!(headers instanceof Headers)) return undefined
  const milliseconds = Number.parseFloat(headers.get('retry-after-ms') ?? '')
  return milliseconds >= 0 ? String(milliseconds / 1000) : (headers.get('retry-after') ?? undefined)
}

/** The SDKs keep the service's own words under `error`, and a network fault under `cause`. */
function describe(error: unknown): string {
  let deepest = error
  for (let depth = 0; depth < 5 && isObject(deepest); depth++) {
    const next = deepest.error ?? deepest.cause
    if (!next) break
    deepest = next
  }
  return messageOf(deepest)
}

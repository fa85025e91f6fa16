import { codeOf, messageOf, WakelogError, type ErrorCode } from '../../../protocol/errors.js'
import type { Usage } from '../../../protocol/log/models.js'
import { addUsage } from '../../../protocol/log/usage.js'
import { isObject, recordOf, tryParseJson } from '../../../support/json.js'
import { hideSecrets } from '../../../support/secrets.js'
import { retryAfterIn } from '../../handler/permits/overload.js'
import type { Connection } from './provider.js'

/** What is known of a failed model call. These are plain fields, so the journal keeps them. */
export interface ModelFault {
  httpStatus?: number
  /** Whether the same call can succeed later. */
  retryable?: boolean
  /** How long the service asks us to wait: seconds, or a date. */
  retryAfter?: string
  /** The prompt does not fit the model's window. */
  tooLong?: boolean
  /** That window, if the service says what it is. */
  contextWindow?: number
  /** The service rejects this request, though it may accept a changed one. */
  refused?: boolean
  /** The `Usage` of a reply that was billed but cannot be used, as JSON. */
  spent?: string
}

export function modelError(
  code: ErrorCode,
  message: string,
  fault: ModelFault,
): WakelogError & ModelFault {
  return Object.assign(new WakelogError(code, message), fault)
}

export function faultOf(error: unknown): ModelFault {
  return recordOf(error)
}

export function spentOn(error: unknown): Usage | undefined {
  const { spent } = faultOf(error)
  return spent === undefined ? undefined : addUsage(JSON.parse(spent) as Partial<Usage>)
}

/** For a reply with an unknown finish reason. It is retryable, since another sample often ends well. */
export function unexpectedStop(reason: string): WakelogError {
  const message = `The model's reply ended with ${JSON.stringify(reason)}, so it was not used.`
  return modelError('ERR_UNEXPECTED_STOP', message, { retryable: true })
}

/** How services word a context overflow. Few have an error code for it. */
const TOO_LONG = [
  /(prompt|input) is too long/i,
  /context.(length|window|limit|size)/i,
  /(input|prompt) token count/i,
  /maximum (prompt|allowed input) length/i,
  /too many tokens|model token limit|token limit exceeded/i,
  /request.too.large|reduce the length of the messages/i,
]

const WINDOW = [
  /"n_ctx":\s*(\d+)/,
  /maximum (?:context|prompt|allowed input) length (?:is|of) (\d+)/i,
  /(\d+) maximum\b/i,
  /(?:tokens allowed|context size) \((\d+)/i,
  /limit(?: of|:) (\d+)\b(?! \+| ?(?:bytes|[kmg]i?b|char|pages|images))/i,
  /\d+ \+ \d+ > (\d+)/,
]

/** A smaller number in an error message cannot be a context window. */
const MIN_WINDOW = 128

/** llama.cpp rejects a bad request with a 500, and OpenRouter with a 404. Only the message tells. */
const REFUSAL_IN_WORDS = /not support|unsupported|must alternate|that support/i

/** An error inside a stream has no HTTP status, so its kind is mapped to one. */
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

/** Classifies whatever a provider or its SDK threw: a stable code, and a message with no API key. */
export function explainModelError(error: unknown, connection?: Connection): WakelogError {
  if (error instanceof WakelogError) return error

  const fields = recordOf(error)
  const response = recordOf(fields.response)
  const body = parsed(fields.responseBody ?? fields.error)
  const inner = recordOf(recordOf(body).error)
  const kinds = [fields.code ?? inner.code, fields.type ?? inner.type].map(String)
  const given = [
    fields.status,
    fields.statusCode,
    response.status,
    recordOf(fields.$metadata).httpStatusCode,
    fields.code,
  ].find(isErrorStatus)
  const status = given ?? kinds.map((kind) => statusOfKind[kind]).find(Number.isInteger)
  const said = hideSecrets(describe(error), { key: connection?.apiKey ?? '' }).slice(0, 1000)
  const message = `The model call failed${given ? ` with status ${given}` : ''}: ${said}`

  if (error instanceof SyntaxError || fields.name === 'AI_JSONParseError')
    return modelError('ERR_STREAM_PARSE', message, { retryable: true })
  if (status === undefined) {
    const retryable = fields.isRetryable === true || isNetwork(error)
    return modelError('ERR_API', message, { retryable })
  }

  const details = `${kinds[0]} ${said} ${asText(body)}`
  const isBadRequest = [400, 415, 422, 451].includes(status)
  const saysTooLong = TOO_LONG.some((wording) => wording.test(`${kinds[0]} ${said}`))
  const tooLong = status === 413 || (isBadRequest && saysTooLong)
  // Moderation and firewalls refuse a text with a 403.
  const refused =
    isBadRequest || status === 403 || ([404, 500].includes(status) && REFUSAL_IN_WORDS.test(said))
  const passes = status === 408 || status === 409 || status === 429 || status >= 500
  return modelError(codeFor(status), message, {
    httpStatus: status,
    retryable: passes && !kinds.includes('insufficient_quota'),
    retryAfter:
      retryAfterIn(fields.headers ?? fields.responseHeaders ?? response.headers) ??
      // Google has it in the body.
      /retryDelay\W+([\d.]+)s/.exec(details)?.[1],
    tooLong,
    contextWindow: tooLong ? windowIn(details) : undefined,
    refused,
  })
}

function isErrorStatus(value: unknown): value is number {
  return typeof value === 'number' && value >= 300 && value < 600
}

/** Parses a string that holds JSON, and leaves other values alone. Google wraps its error in a list. */
function parsed(value: unknown): unknown {
  if (typeof value !== 'string' || !/^\s*[[{]/.test(value)) return value
  return [tryParseJson(value) ?? value].flat()[0]
}

function asText(body: unknown): string {
  try {
    return JSON.stringify(body) ?? ''
  } catch {
    // An error of a user's own provider may hold a cycle.
    return ''
  }
}

/** Makes "131,072" one number. */
export function joinDigits(text: string): string {
  return text.replace(/(?<=\d),(?=\d{3}(?!\d))/g, '')
}

function windowIn(details: string): number | undefined {
  const stated = WINDOW.map((wording) => Number(wording.exec(joinDigits(details))?.[1]))
  return stated.find((tokens) => tokens >= MIN_WINDOW)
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

/**
 * The service's own error message. The SDKs keep it under `error`, and a network error under `cause`.
 * OpenRouter keeps that of the upstream service under `metadata.raw`.
 */
function describe(error: unknown): string {
  let deepest = error
  for (let depth = 0; depth < 8 && isObject(deepest); depth++) {
    const body = parsed(deepest.responseBody)
    const next =
      parsed(recordOf(deepest.metadata).raw) ||
      deepest.error ||
      recordOf(body).error ||
      deepest.cause
    // A bare text under `error` is often only the name of the status, with the cause beside it.
    const isStatusName = next === deepest.error && depth > 0 && typeof next === 'string'
    if (!next || (isStatusName && deepest.message)) break
    deepest = next
  }
  return messageOf(deepest)
}

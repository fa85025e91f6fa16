/** Every error code, with the HTTP status that it travels under. */
export const statuses = {
  INVALID_REQUEST: 400,
  INVALID_JSON: 400,
  INVALID_URL: 400,
  INVALID_OFFSET: 400,
  INVALID_DURATION: 400,
  INVALID_VALUE: 400,
  INVALID_SCHEDULE: 400,
  SCHEMA_VALIDATION_FAILED: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  STALE_PRODUCER: 403,
  UNKNOWN_TYPE: 404,
  UNKNOWN_ROUTE: 404,
  ENTITY_NOT_FOUND: 404,
  MESSAGE_NOT_FOUND: 404,
  ROW_NOT_FOUND: 404,
  SHARED_STATE_NOT_FOUND: 404,
  REQUEST_NOT_FOUND: 404,
  MCP_SERVER_NOT_FOUND: 404,
  STREAM_NOT_FOUND: 404,
  TOKEN_NOT_FOUND: 404,
  FILE_NOT_FOUND: 404,
  METHOD_NOT_ALLOWED: 405,
  ENTITY_EXISTS: 409,
  DUPLICATE_KEY: 409,
  TYPE_IN_USE: 409,
  FENCED: 409,
  REQUEST_CLOSED: 409,
  NOT_RETRYABLE: 409,
  NOT_FORKABLE: 409,
  NOT_REWINDABLE: 409,
  NOT_WITHDRAWABLE: 409,
  WAIT_CYCLE: 409,
  SHARED_STATE_BUSY: 409,
  STREAM_CONFLICT: 409,
  STREAM_CLOSED: 409,
  SUBJECT_ERASING: 409,
  ENTITY_STOPPED: 410,
  STREAM_GONE: 410,
  LIMIT_EXCEEDED: 413,
  UPGRADE_REQUIRED: 426,
  MAILBOX_FULL: 429,
  HANDLER_FAILED: 500,
  REPLAY_DIVERGED: 500,
  MIGRATION_FAILED: 500,
  CLEANUP_FAILED: 500,
  CLEANUP_SKIPPED: 500,
  WAKE_PARKED: 500,
  CANCELLED: 500,
  INVALID_DEFINITION: 500,
  INVALID_CONFIG: 500,
  PORT_IN_USE: 500,
  DATA_IN_USE: 500,
  DATA_TOO_NEW: 500,
  DATA_UNREADABLE: 500,
  SECRET_KEY_MISSING: 500,
  BACKUP_UNREADABLE: 500,
  INTERNAL: 500,
  ERR_CONFIG: 500,
  ERR_MAX_TURNS: 500,
  ERR_MAX_REPEATS: 500,
  ERR_MAX_TOKENS: 500,
  ERR_RUN_TIMEOUT: 500,
  ERR_BUDGET: 500,
  NO_STORAGE: 501,
  STORAGE_FAILED: 502,
  JSON_PARSE_FAILED: 502,
  ERR_AUTH: 502,
  ERR_API: 502,
  ERR_API_OVERLOADED: 502,
  ERR_RATE_LIMIT: 502,
  ERR_STREAM_PARSE: 502,
  ERR_STREAM_INCOMPLETE: 502,
  ERR_UNEXPECTED_STOP: 502,
  SERVER_UNREACHABLE: 503,
  NO_WORKER: 503,
  SHUTTING_DOWN: 503,
  STORE_FAILED: 503,
  TIMEOUT: 504,
  STORE_FULL: 507,
} as const

/** The stable name of a kind of failure. */
export type ErrorCode = keyof typeof statuses

/** An error as it is stored and sent. */
export interface Failure {
  code: string
  message: string
}

/** The one error that Wakelog throws. Match on `code`; `message` is for people. */
export class WakelogError extends Error {
  override readonly name = 'WakelogError'

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }

  /** The HTTP status that fits the code. */
  get status(): number {
    return statuses[this.code]
  }
}

export function isErrorCode(code: unknown): code is ErrorCode {
  return typeof code === 'string' && Object.hasOwn(statuses, code)
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is WakelogError {
  return error instanceof WakelogError && codes.includes(error.code)
}

const LONGEST_MESSAGE = 100_000

/** The message of anything that can be thrown. */
export function messageOf(error: unknown): string {
  const message = wholeMessage(error)
  return message.length > LONGEST_MESSAGE
    ? `${message.slice(0, LONGEST_MESSAGE).toWellFormed()}…`
    : message
}

function wholeMessage(error: unknown): string {
  try {
    if (typeof error !== 'object' || error === null) return String(error)
    if ('message' in error && typeof error.message === 'string' && error.message) {
      return error.message
    }
    return error instanceof Error ? error.name : JSON.stringify(error)
  } catch {
    return 'An error that cannot be shown as text'
  }
}

/** The `code` of a system or library error, if it has one. */
export function codeOf(error: unknown): string | undefined {
  const code = typeof error === 'object' && error !== null && 'code' in error && error.code
  return typeof code === 'string' ? code : undefined
}

export function toFailure(error: unknown, fallback: ErrorCode): Failure {
  return { code: error instanceof WakelogError ? error.code : fallback, message: messageOf(error) }
}

export function fromFailure({ code, message }: Failure): WakelogError {
  return new WakelogError(isErrorCode(code) ? code : 'INTERNAL', message)
}

/** A value as a message shows it: quoted, on one line and short. */
export function quote(value: unknown): string {
  const text = typeof value === 'number' ? String(value) : json(value)
  return text.length > 80 ? `${text.slice(0, 77).toWellFormed()}...` : text
}

function json(value: unknown): string {
  try {
    return JSON.stringify(value) ?? typeof value
  } catch {
    return `a value of type ${typeof value}`
  }
}

export function entityStopped(url: string): WakelogError {
  const message = `${url} is stopped and takes no messages. Use another id, or free this one with "agents kill --purge".`
  return new WakelogError('ENTITY_STOPPED', message)
}

export function messageNotFound(id: string): WakelogError {
  const message = `The entity has no message ${quote(id)}. Use the id that sending it gave.`
  return new WakelogError('MESSAGE_NOT_FOUND', message)
}

export function entityNotFound(url: string): WakelogError {
  const message = `No entity ${url}. Create it with "agents spawn", or list the entities with "agents ps".`
  return new WakelogError('ENTITY_NOT_FOUND', message)
}

export function entityExists(url: string, how = ''): WakelogError {
  const message = `${`${url} already exists ${how}`.trim()}. Use another id, or free this one with "agents kill --purge".`
  return new WakelogError('ENTITY_EXISTS', message)
}

export function duplicateKey(collection: string, key: string): WakelogError {
  const message = `"${collection}" already has a row ${quote(key)}. Use upsert or update to change it.`
  return new WakelogError('DUPLICATE_KEY', message)
}

export function rowNotFound(collection: string, key: string): WakelogError {
  const message = `"${collection}" has no row ${quote(key)} to update. Use insert or upsert first.`
  return new WakelogError('ROW_NOT_FOUND', message)
}

/** What a log shows of an error. Its other fields may hold the headers of a request. */
export function plainError(error: unknown): object {
  const stack = error instanceof Error ? error.stack : undefined
  return { message: messageOf(error), code: codeOf(error), stack }
}

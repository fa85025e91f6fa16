/** Errors as an end user gets them: with no command to run, no setting, and no name of the server's. */
import { WakelogError, type ErrorCode } from '../../../protocol/errors.js'

/** These speak only of what the caller has sent. */
const aboutTheRequest: readonly ErrorCode[] = [
  'INVALID_REQUEST',
  'INVALID_JSON',
  'INVALID_URL',
  'INVALID_OFFSET',
  'INVALID_DURATION',
  'INVALID_VALUE',
  'SCHEMA_VALIDATION_FAILED',
  'FORBIDDEN',
  'UNKNOWN_ROUTE',
  'METHOD_NOT_ALLOWED',
  'MESSAGE_NOT_FOUND',
  'FILE_NOT_FOUND',
  'SUBJECT_ERASING',
]

const messages: Partial<Record<ErrorCode, string>> = {
  UNAUTHORIZED: 'Your sign-in is no longer valid. Sign in again.',
  ENTITY_NOT_FOUND: 'This was not found.',
  REQUEST_NOT_FOUND: 'This request was not found.',
  ENTITY_EXISTS: 'This id is taken. Use another.',
  ENTITY_STOPPED: 'This has ended, and takes no more messages.',
  REQUEST_CLOSED: 'This request is no longer open.',
  NOT_FORKABLE: 'This cannot be copied from that message.',
  NOT_REWINDABLE: 'The conversation cannot go back to that message now.',
  NOT_WITHDRAWABLE: 'This message has been taken up already.',
  STREAM_GONE: 'This part of the history is gone. Read it from its start.',
  LIMIT_EXCEEDED: 'This is too large, or there is too much of it.',
  MAILBOX_FULL: 'Too many messages are waiting. Try again later.',
}

export function plainError(error: WakelogError): WakelogError {
  const { code, status } = error
  if (aboutTheRequest.includes(code)) return error
  const message = messages[code]
  if (message) return new WakelogError(code, message)
  // A client tries again after a 503, and gives up after a 500.
  return status === 503
    ? new WakelogError('SERVER_UNREACHABLE', 'The service is not available. Try again.')
    : new WakelogError('INTERNAL', 'Something went wrong. Try again.')
}

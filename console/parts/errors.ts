import { WakelogError, type ErrorCode } from 'wakelog/client'

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is WakelogError {
  return error instanceof WakelogError && codes.includes(error.code)
}

/** Whether the server is away for now, so that the same call may work later. */
export function isOutage(error: unknown): boolean {
  return hasCode(error, 'SERVER_UNREACHABLE', 'SHUTTING_DOWN', 'STORE_FAILED')
}

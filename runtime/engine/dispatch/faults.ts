/** Telling a fault, which would recur however often the work was tried, from trouble that passes. */
import { messageOf, WakelogError } from '../../../protocol/errors.js'

/** Whether an error is a bug or damaged data: neither a refusal with a code, nor the store's. */
export function isFault(error: unknown): boolean {
  return !(error instanceof WakelogError) || error.code === 'INTERNAL'
}

/** A fault as a handler or an operator is shown it. */
export function asInternal(cause: unknown): WakelogError {
  if (cause instanceof WakelogError) return cause
  const message = `The engine failed: ${messageOf(cause)}. The server's log has the stack.`
  return new WakelogError('INTERNAL', message, { cause })
}

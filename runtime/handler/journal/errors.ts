import { isErrorCode, messageOf, WakelogError } from '../../../protocol/errors.js'
import type { RecordedError } from '../../../protocol/work/commits.js'

const MOST_CAUSES = 4

/** An error's stack, and after it the messages of the errors that have caused it. */
export function stackOf(error: unknown): string | undefined {
  if (!(error instanceof Error) || typeof error.stack !== 'string') return undefined
  const lines = [error.stack]
  for (let { cause } = error; cause !== undefined && lines.length <= MOST_CAUSES;) {
    lines.push(`Caused by: ${messageOf(cause)}`)
    cause = cause instanceof Error ? cause.cause : undefined
  }
  return lines.join('\n')
}

/** Keeps what code usually branches on: the name, the message and fields with plain values. */
export function recordError(error: unknown): RecordedError {
  const fields = Object.entries(typeof error === 'object' ? (error ?? {}) : {}).filter(
    ([, value]) =>
      typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value),
  )
  return {
    name: error instanceof Error ? error.name : 'Error',
    message: messageOf(error),
    fields: {
      ...Object.fromEntries(fields),
      stack: stackOf(error),
    },
  }
}

/** A step throws this, not the original, so that a handler takes the same branch on a replay. */
export function reviveError({ name, message, fields: { stack, ...fields } }: RecordedError): Error {
  const isOurs = name === 'WakelogError' && isErrorCode(fields.code)
  const error = isOurs ? new WakelogError(fields.code as never, message) : new Error(message)
  return Object.assign(error, fields, { name }, typeof stack === 'string' ? { stack } : {})
}

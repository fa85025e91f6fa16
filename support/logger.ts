import { codeOf, messageOf } from '../protocol/errors.js'

/** Where the runtime reports. A pino logger fits, and so does `console`. */
export interface Logger {
  info(fields: object, message: string): void
  warn(fields: object, message: string): void
  error(fields: object, message: string): void
}

/** What a log shows of an error. Its other fields may hold the headers of a request. */
export function plainError(error: unknown): object {
  const stack = error instanceof Error ? error.stack : undefined
  return { message: messageOf(error), code: codeOf(error), stack }
}

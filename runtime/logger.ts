import { createRequire } from 'node:module'
import type pino from 'pino'
import type { Logger } from '../support/logger.js'
import { plainError } from '../protocol/errors.js'

/** JSON lines on standard error. A server that has nothing to report never loads pino. */
export function createLogger(): Logger {
  let loaded: Logger | undefined

  function logger(): Logger {
    if (loaded) return loaded
    const create = createRequire(import.meta.url)('pino') as typeof pino
    const options = {
      base: null,
      serializers: { err: plainError },
      timestamp: create.stdTimeFunctions.isoTime,
      formatters: { level: (level: string) => ({ level }) },
    }
    return (loaded = create(options, process.stderr))
  }

  return {
    info: (fields, message) => logger().info(fields, message),
    warn: (fields, message) => logger().warn(fields, message),
    error: (fields, message) => logger().error(fields, message),
  }
}

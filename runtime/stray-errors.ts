/** One handler's forgotten `await` or listener must not end every other entity's work. */
import { messageOf } from '../protocol/errors.js'
import type { Logger } from '../support/logger.js'
import { hideSecrets } from '../support/secrets.js'
import type { WakeLabel } from './wake-watch.js'

/** An interval that throws would fill the disk, and a log that cannot be written would feed itself. */
const LINES_A_SECOND = 20
const LONGEST_TEXT = 4000

interface StrayOptions {
  /** The wake whose code is running. */
  blame(): WakeLabel | undefined
  logger: Logger
  /** There is no host program, whose own exceptions would be its own to handle. */
  ownsProcess: boolean
}

/** Logs what handlers throw outside their calls, and keeps the process going. Gives the way to stop. */
export function catchStrayErrors(options: StrayOptions): () => void {
  let second = 0
  let lines = 0

  function log(err: unknown, wake: WakeLabel | undefined, message: string): void {
    const now = Math.floor(performance.now() / 1000)
    lines = now === second ? lines + 1 : 1
    second = now
    if (lines <= LINES_A_SECOND) options.logger.error(wake ? describe(err, wake) : { err }, message)
  }

  const onRejection = (error: unknown) =>
    log(error, options.blame(), 'A promise was rejected unheard.')

  // Node ends the process unless `uncaughtException` has a listener, and asks this one first. So a
  // host's exception finds the process just as the host has set it up.
  function onException(error: unknown): void {
    const wake = options.blame()
    if (!wake && !options.ownsProcess) return
    process.once('uncaughtException', () => {})
    log(error, wake, 'An exception was not caught. The server goes on.')
  }

  process.on('unhandledRejection', onRejection).on('uncaughtExceptionMonitor', onException)
  return () => {
    process.off('unhandledRejection', onRejection).off('uncaughtExceptionMonitor', onException)
  }
}

/** Of an error it takes only the message and the stack, since its other fields may hold headers. */
function describe(thrown: unknown, { workspace, url, wakeId, secrets }: WakeLabel): object {
  const shown = (text?: string) => hideSecrets(text, secrets)?.slice(0, LONGEST_TEXT)
  const stack = thrown instanceof Error ? thrown.stack : undefined
  return {
    workspace,
    entity: url,
    wake: wakeId,
    error: shown(messageOf(thrown)),
    stack: shown(stack),
  }
}

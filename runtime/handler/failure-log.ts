import type { Logger } from '../../support/logger.js'
import type { Claim } from '../../protocol/work/claims.js'
import type { Ending } from '../../protocol/work/commits.js'
import { hideSecrets } from '../../support/secrets.js'

const LONGEST_TEXT = 4000

/**
 * One line for a wake that has not completed. Of an error it takes only the message and the stack,
 * since the other fields of an HTTP client's error hold its headers.
 */
export function logFailure(
  logger: Logger,
  { workspace, url: entity, wakeId: wake, failures, secrets }: Claim,
  ending: Ending,
  { stack, worker }: { stack?: string; worker?: string },
): void {
  if (ending.status === 'completed') return
  const { code, message } = ending.error
  const shown = (text?: string) => hideSecrets(text, secrets)?.slice(0, LONGEST_TEXT)
  const about = { workspace, entity, wake, worker, attempt: failures + 1 }
  const fields = { ...about, code, error: shown(message), stack: shown(stack) }

  if (ending.status === 'stuck') logger.error(fields, 'An entity is paused.')
  else if (ending.status === 'failed') logger.warn(fields, 'A wake failed.')
  else logger.warn({ ...fields, retryInMs: ending.afterMs }, 'A wake failed, and will be retried.')
}

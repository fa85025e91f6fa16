/** The log's lines for what goes wrong in handlers' code. */
import type { Logger } from '../../support/logger.js'
import { messageOf } from '../../protocol/errors.js'
import type { Claim } from '../../protocol/work/claims.js'
import { LONGEST_STACK, type Ending } from '../../protocol/work/commits.js'
import { hideSecrets } from '../../support/secrets.js'
import { stackOf } from './journal/errors.js'

const LONGEST_TEXT = 4000
/** An interval that throws would fill the disk, and a log that cannot be written would feed itself. */
const STRAYS_A_SECOND = 20

const strayMessages = {
  exception: 'An exception was not caught. The server goes on.',
  rejection: 'A promise was rejected unheard.',
}

/** Whose code it is. A check of a schema has a type and no entity. */
export interface CodeOwner {
  about: { workspace: string; type?: string; entity?: string; wake?: string }
  secrets?: Record<string, string>
}

export function ownerOf({ workspace, url, wakeId, secrets }: Labelled): CodeOwner {
  return { about: { workspace, entity: url, wake: wakeId }, secrets }
}

type Labelled = Pick<Claim, 'workspace' | 'url' | 'wakeId' | 'secrets'>

export function shownStack(thrown: unknown, secrets: Claim['secrets']): string | undefined {
  return hideSecrets(stackOf(thrown), secrets)?.slice(0, LONGEST_STACK).toWellFormed()
}

/** One line for a wake that has not completed. */
export function logFailure(
  logger: Logger,
  claim: Claim,
  ending: Ending,
  { stack, worker }: { stack?: string; worker?: string },
): void {
  if (ending.status === 'completed') return
  const { code, message } = ending.error
  const attempt = claim.failures + 1
  const fields = { ...describe(ownerOf(claim), message, stack), worker, attempt, code }

  if (ending.status === 'stuck') logger.error(fields, 'An entity is paused.')
  else if (ending.status === 'failed') logger.warn(fields, 'A wake failed.')
  else logger.warn({ ...fields, retryInMs: ending.afterMs }, 'A wake failed, and will be retried.')
}

/** Logs what is thrown outside any call of a handler, a few lines a second. */
export class StrayLog {
  #second = 0
  #lines = 0

  constructor(private readonly logger: Logger) {}

  write(kind: keyof typeof strayMessages, thrown: unknown, owner: CodeOwner | undefined): void {
    const now = Math.floor(performance.now() / 1000)
    this.#lines = now === this.#second ? this.#lines + 1 : 1
    this.#second = now
    if (this.#lines > STRAYS_A_SECOND) return

    const stack = thrown instanceof Error ? thrown.stack : undefined
    const fields = owner ? describe(owner, messageOf(thrown), stack) : { err: thrown }
    this.logger.error(fields, strayMessages[kind])
  }
}

/** Of an error only the message and the stack are shown, since its other fields may hold headers. */
function describe({ about, secrets = {} }: CodeOwner, message: string, stack?: string): object {
  const shown = (text?: string) => hideSecrets(text, secrets)?.slice(0, LONGEST_TEXT)
  return { ...about, error: shown(message), stack: shown(stack) }
}

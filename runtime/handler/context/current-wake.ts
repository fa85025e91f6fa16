import type { Limits } from '../../../protocol/limits.js'
import type { JsonObject } from '../../../support/json.js'
import type { Journal } from '../journal/journal.js'
import type { HandlerSession } from '../resumable-session.js'
import { ExternalStreams } from './external.js'

/** The wake that a `ctx` belongs to. */
export class CurrentWake {
  /** How its last run ended. The wake's ending carries the text, and a failure fails the wake. */
  lastRun?: { text?: string; failure?: Error }
  /** Throws if the handler has returned with something left that it had to do. */
  checkEnd?: () => void
  /** Gives what a child inherits if it is spawned now. The default is what this entity inherited. */
  inheritance?: () => JsonObject | undefined
  /** Ends the runs that the handler has begun with `ctx.recordRun`, and left open. */
  endOpenRuns?: () => void
  #external?: ExternalStreams

  constructor(
    readonly session: HandlerSession,
    readonly journal: Journal,
    readonly limits: Limits,
  ) {}

  /** Most wakes read no other stream, so this is made on first use. */
  get external(): ExternalStreams {
    return (this.#external ??= new ExternalStreams(this.session, this.journal))
  }
}

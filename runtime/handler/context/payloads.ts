/** Reading the payloads of messages, which a view may have set aside. */
import { WakelogError } from '../../../protocol/errors.js'
import { payloadsOf, wholeRow } from '../../../protocol/log/asides.js'
import type { Row } from '../../../protocol/log/events.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Journal } from '../journal/journal.js'

export interface WakeParts {
  session: Pick<Session, 'claim' | 'view' | 'preload'>
  journal: Journal
}

/**
 * A row is read synchronously, so a payload that is still in the log cannot be waited for. The handler
 * is let go, and called again with every payload of that inbox in its view.
 */
export function restartWithPayloads(
  { session, journal }: WakeParts,
  path = session.claim.url,
): never {
  session.preload.add(payloadsOf(path))
  journal.abandon()
  const message = `The queued payloads of ${path} are not in memory. The handler is called again with them.`
  throw new WakelogError('FENCED', message)
}

/** A row of the entity's own view, as it was written. */
export function ownRow(wake: WakeParts, type: string, key: string): Row | undefined {
  const row = wake.session.view.rows(type).get(key)
  return row && wholeRow(type, row, () => restartWithPayloads(wake))
}

export function payloadOf(wake: WakeParts, key: string): unknown {
  return ownRow(wake, timelineTypes.inbox, key)?.payload
}

/** Reports: what parents and `runFinished` subscribers are told of a wake that has ended. */
import type { Outcome } from '../../../../protocol/api/entities.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import { textOf } from '../../../../support/json.js'
import { summarise, type Summary } from '../../../../protocol/log/endings.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { StoredWake } from '../../../store/records/wakes.js'
import { senderOf } from './mailbox.js'
import type { Draft } from '../../write/draft.js'
import { subscribersOf, notifyOfReport } from '../triggers/subscriptions.js'

/** Whether an observer is being cancelled or stopped too, and so must not be woken by a report. */
export type Quiet = (observer: EntityRecord) => Promise<boolean>

/** Stores a report for each summary of a wake's `events`, and wakes those who observe them. */
export async function report(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  outcome: Omit<Outcome, 'id'>,
  { events, quiet }: { events: readonly StreamEvent[]; quiet?: Quiet },
): Promise<void> {
  const from = senderOf(entity, wake)
  const summaries = summarise(events)
  const status = outcome.status as Summary['status']

  // A parent hears of its message even with no summary, and of a spawn that replied or went wrong.
  const isWork =
    wake.cause.type === 'message_received' || status !== 'completed' || outcome.result !== undefined
  if (summaries.length === 0 && from !== undefined && from === entity.parent && isWork) {
    summaries.push({ status, text: textOf(outcome.result) })
  }
  const last = summaries.at(-1)
  if (!last) return
  // If the wake failed or was cancelled, its last summary must not say `completed`.
  if (status !== 'completed') Object.assign(last, { status, error: outcome.error })

  const subscribers = entity.watched
    ? await subscribersOf(draft, entity.workspace, entity.path, 'runFinished')
    : []
  for (const summary of summaries) {
    const row = { ...summary, from, offset: entity.head }
    draft.add('reports', entity, entity.reports ?? 0, row)
    entity.reports = (entity.reports ?? 0) + 1
    for (const subscriber of subscribers) {
      if (!quiet || !(await quiet(subscriber.entity)))
        notifyOfReport(draft, subscriber, entity, row)
    }
  }
}

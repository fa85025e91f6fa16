/** What others are told of the runs in a wake that has ended. */
import type { Outcome } from '../../../../protocol/api/entities.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import { textOf } from '../../../../support/json.js'
import { summarise, type Summary } from '../../../../protocol/log/unfinished.js'
import type { EntityRecord, StoredWake } from '../../../store/records.js'
import { senderOf } from '../triggers/awaiting.js'
import type { Draft } from '../../write/draft.js'
import { subscribersOf, tellOfRun } from '../triggers/subscriptions.js'

/** `events` are those of the wake. The entities in `quiet` are not woken. */
export async function report(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
  outcome: Omit<Outcome, 'id'>,
  { events, quiet }: { events: readonly StreamEvent[]; quiet?: ReadonlySet<number> },
): Promise<void> {
  const from = senderOf(entity, wake)
  const runs = summarise(events)
  const status = outcome.status as Summary['status']

  // A parent's message counts as a run if it had none. So does a spawn that replied or went wrong.
  const isWork =
    wake.cause.type === 'message_received' || status !== 'completed' || outcome.result !== undefined
  if (runs.length === 0 && from !== undefined && from === entity.parent && isWork) {
    runs.push({ status, text: textOf(outcome.result) })
  }
  const last = runs.at(-1)
  if (!last) return
  // A wake that goes wrong after its run has completed is no success.
  if (status !== 'completed') Object.assign(last, { status, error: outcome.error })

  const subscribers = entity.watched
    ? await subscribersOf(draft, entity.workspace, entity.path, 'runFinished')
    : []
  for (const run of runs) {
    const row = { ...run, from, offset: entity.head }
    draft.add('reports', entity, entity.reports ?? 0, row)
    entity.reports = (entity.reports ?? 0) + 1
    for (const subscriber of subscribers) {
      if (!quiet?.has(subscriber.entity.id)) tellOfRun(draft, subscriber, entity, row)
    }
  }
}

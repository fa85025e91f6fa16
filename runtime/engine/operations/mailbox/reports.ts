/** What others are told of the runs in a wake that has ended. */
import type { Outcome } from '../../../../protocol/api/entities.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import { textOf } from '../../../../support/json.js'
import {
  timelineTypes,
  type Timeline,
  type TimelineName,
} from '../../../../protocol/log/timeline.js'
import type { EntityRecord, Report, StoredWake } from '../../../store/records.js'
import { senderOf } from '../triggers/awaiting.js'
import type { Draft } from '../../write/draft.js'
import { subscribersOf, tellOfRun } from '../triggers/subscriptions.js'

type Summary = Pick<Report, 'status' | 'text' | 'error'>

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
  const status = outcome.status as Report['status']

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

function summarise(events: readonly StreamEvent[]): Summary[] {
  if (!events.some(({ type }) => type === timelineTypes.runs)) return []

  function rows<Name extends TimelineName>(name: Name): Timeline[Name][] {
    const own = events.filter(({ type, value }) => type === timelineTypes[name] && value)
    return [...new Map(own.map(({ key, value }) => [key, value as Timeline[Name]])).values()]
  }

  return rows('runs').map(({ key, status }) => {
    const texts = rows('texts').filter((text) => text.run_id === key && text.status === 'completed')
    const error = rows('errors').findLast(({ run_id }) => run_id === key)
    return {
      status: status === 'started' ? 'cancelled' : status,
      text: texts.map(({ text }) => text).join('\n\n'),
      error:
        status === 'failed' && error
          ? { code: error.error_code, message: error.message }
          : undefined,
    }
  })
}

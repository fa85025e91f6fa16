/** The wakes that have failed, and have been neither retried nor dismissed. */
import type { FailureInfo, FailurePage, FailureQuery } from '../../../protocol/api/failures.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Cause } from '../../../protocol/log/wakes.js'
import { isObject } from '../../../support/json.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { FailureSummary, StoredFailure, StoredOutcome } from '../../store/records/wakes.js'
import type { Reader, Timed } from '../../store/store.js'
import { defaultPageSize, readTimedPage } from './timed-pages.js'

const LONGEST_TEXT = 200

export async function listFailures(
  store: Reader,
  limits: Limits,
  query: FailureQuery & { workspace: string; prefix?: string },
): Promise<FailurePage> {
  const { cursor, limit = defaultPageSize(limits), ...filter } = query
  const page = await readTimedPage(
    { cursor, limit },
    limits,
    (range) => store.failures(filter, range),
    (row) => describeFailure(store, row),
  )
  return { failures: page.rows, cursor: page.cursor }
}

/** What the list needs of an outcome, which is too large to read for it. Only a failed one has this. */
export function summaryOf(outcome: StoredOutcome | undefined): FailureSummary | undefined {
  const { error, ended, failed } = outcome ?? {}
  if (!error || !ended || !failed) return undefined
  const { cause, start, retries = 0, steps } = failed.wake
  const [name, , , hasFailed] = steps?.kept.at(-1) ?? []
  const step = hasFailed && name
  const about = { type: cause.type, text: textOf(cause)?.slice(0, LONGEST_TEXT).toWellFormed() }
  return { error, cause: about, step, retries, start, end: ended.offset }
}

/** A retry replays from the wake's start, so it needs the events since. */
export function hasItsStart({ trimmedTo = 0 }: EntityRecord, start = Infinity): boolean {
  return start >= trimmedTo
}

/** Whether a later run has replied, with the failed one's message in view. `end` is where that ended. */
export function isAnsweredSince(
  { answeredAt = 0 }: EntityRecord,
  failure: StoredFailure | undefined,
  end = Infinity,
): boolean {
  return failure?.inRun === true && answeredAt > end
}

async function describeFailure(
  store: Reader,
  { stream, key, value }: Timed<StoredFailure>,
): Promise<FailureInfo | undefined> {
  const entity = await store.stream(stream)
  const summary = value.summary ?? summaryOf(await store.row('outcomes', stream, key))
  if (entity?.kind !== 'entity' || !summary) return undefined

  const { start, end, ...shown } = summary
  return {
    entityUrl: entity.path,
    id: key,
    ...shown,
    stack: value.stack,
    retryable:
      !value.isRewound && !entity.stopped && !entity.stopping && hasItsStart(entity, start),
    answeredSince: isAnsweredSince(entity, value, end),
    failedAt: value.at === undefined ? undefined : new Date(value.at).toISOString(),
  }
}

function textOf(cause: Cause): string | undefined {
  if (cause.type === 'entity_created') return undefined
  if (cause.type === 'wake') return cause.payload.schedule?.id ?? cause.payload.source
  const { payload } = cause
  const text = isObject(payload) && typeof payload.text === 'string' ? payload.text : payload
  return typeof text === 'string' ? text : JSON.stringify(text)
}

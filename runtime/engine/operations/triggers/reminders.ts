/**
 * Telling the app of an open request, at least once. The commit that opens it stores a `notify`
 * chore, which any node takes up again if its lease runs out. Between two calls it is a `reminder`.
 */
import type { RequestNotice } from '../../../../protocol/api/requests.js'
import type { Clock } from '../../../../support/clock.js'
import type { Logger } from '../../../../support/logger.js'
import { doubled } from '../../../../support/retry.js'
import { untilAborted } from '../../../../support/until-aborted.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Reminder } from '../../../store/records/triggers.js'
import type { Reader } from '../../../store/store.js'
import { requestInfo } from '../../read/info.js'
import type { Draft } from '../../write/draft.js'
import type { Operation } from '../../write/writer.js'
import type { RequestListener } from '../deps.js'

const TIMEOUT_MS = 30_000
export const NOTIFY_LEASE_MS = TIMEOUT_MS + 10_000
const FIRST_PAUSE_MS = 5000
const LONGEST_PAUSE_MS = 600_000

export const reminderKey = (id: string): string => `reminder:${id}`

export function beginNotifying(
  draft: Draft,
  entity: EntityRecord,
  { request, sent, failures }: Reminder,
): void {
  const dueAt = draft.now + NOTIFY_LEASE_MS
  draft.put('triggers', entity, reminderKey(request), {
    kind: 'notify',
    request,
    sent,
    failures,
    dueAt,
  })
}

interface Parts {
  store: Reader
  commit: (operation: Operation<void>) => Promise<void>
  listener?: RequestListener
  clock: Clock
  logger: Logger
  stopping: AbortSignal
}

/** Makes one call, and sets the time of the next: a reminder, or another attempt. */
export async function notify(stream: number, key: string, parts: Parts): Promise<void> {
  const { store, commit, listener, logger, stopping } = parts
  const chore = await store.row('triggers', stream, key)
  if (chore?.kind !== 'notify') return
  const stored = await store.row('requests', stream, chore.request)

  let { sent, failures } = chore
  let pauseMs = listener?.remindMs
  if (listener && stored?.status === 'open') {
    const { workspace } = stored
    try {
      await callInTime(listener, { ...requestInfo(stored), workspace, reminder: sent }, parts)
      ;[sent, failures] = [sent + 1, 0]
    } catch (err) {
      stopping.throwIfAborted()
      pauseMs = doubled(FIRST_PAUSE_MS, failures++, LONGEST_PAUSE_MS)
      const about = { err, request: stored.id, entity: stored.entityUrl }
      logger.error(about, `onRequest failed. It is called again in ${pauseMs / 1000} s.`)
    }
  }

  await commit(async (draft) => {
    const entity = await draft.entity(stream)
    const current = entity && (await draft.get('triggers', entity, key))
    if (!entity || current?.kind !== 'notify' || current.sent !== chore.sent) return
    if (pauseMs === undefined) return draft.delete('triggers', entity, key)
    const dueAt = draft.now + pauseMs
    draft.put('triggers', entity, key, { ...current, kind: 'reminder', sent, failures, dueAt })
  })
}

async function callInTime(
  listener: RequestListener,
  request: RequestNotice,
  { clock, stopping }: Parts,
): Promise<void> {
  const ending = new AbortController()
  const stop = () => ending.abort(stopping.reason)
  const late = () => ending.abort(new Error(`It had not ended after ${TIMEOUT_MS / 1000} s.`))
  const disarm = clock.at(clock.now() + TIMEOUT_MS, late)
  stopping.addEventListener('abort', stop)
  try {
    stopping.throwIfAborted()
    await untilAborted(ending.signal, Promise.resolve(listener.call(request, ending.signal)))
  } finally {
    disarm()
    stopping.removeEventListener('abort', stop)
  }
}

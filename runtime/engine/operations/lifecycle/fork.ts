/** A new entity that starts as a copy of another's past. */
import { entityExists, quote, WakelogError } from '../../../../protocol/errors.js'
import { rulesOf } from '../../../../protocol/log/collections.js'
import { timelineTypes } from '../../../../protocol/log/timeline.js'
import { ONLY, type EntityRecord } from '../../../store/records.js'
import type { Draft } from '../../write/draft.js'
import { applyChange } from '../effects.js'
import { createRecord } from './lifecycle.js'
import { readEvents } from '../../read/log.js'

/** Copies state and timeline as they stood when a message had been handled: by default, the last. */
export async function forkEntity(
  draft: Draft,
  source: EntityRecord,
  path: string,
  messageId: string | undefined,
): Promise<EntityRecord> {
  const address = { workspace: source.workspace, path }
  if (await draft.streamAt(address)) throw entityExists(path)

  const id = messageId ?? source.lastEnded
  const ended = id === undefined ? undefined : (await draft.get('outcomes', source, id))?.ended
  if (!ended) {
    const which = messageId === undefined ? 'no message' : `no message ${quote(messageId)}`
    const message = `${source.path} has handled ${which} to fork from. Use the key of a handled row of its inbox.`
    throw new WakelogError('NOT_FORKABLE', message)
  }

  const origin = await draft.get('origins', source, ONLY)
  const spawn = { args: {}, secrets: {}, ...origin, type: source.type, tags: {} }
  const fork = await createRecord(draft, address, spawn, ended.version)
  fork.worked = true

  const events = await readEvents(draft.stored, source.id, 0, ended.offset, draft.tail(source))
  const handled = new Set(
    events.flatMap(({ type, key }) => (type === timelineTypes.outcomes ? key : [])),
  )
  const outcomes = await draft.list('outcomes', source)
  const versions = new Map(outcomes.map(({ key, value }) => [key, value.ended?.version]))
  for (const { type, key, value, headers } of events) {
    if (!rulesOf(type).forked || (type === timelineTypes.inbox && !handled.has(key))) continue
    // A queued retry is not copied, just as no other queued work is.
    if (type === timelineTypes.outcomes && value?.status === 'queued') continue
    const isOrigin = type === timelineTypes.entityCreated
    const row = isOrigin ? { ...value, parent_url: undefined, forked_from: source.path } : value
    const { operation, collection, timestamp } = headers
    applyChange(draft, fork, { type, key, value: row, operation, collection }, timestamp)
    if (type === timelineTypes.outcomes && row) {
      const { key: _, ...outcome } = row
      const version = Math.min(versions.get(key) ?? Infinity, ended.version)
      const end = { offset: fork.head, version }
      draft.put('outcomes', fork, key, { id: key, status: 'completed', ...outcome, ended: end })
      fork.lastEnded = key
    }
  }
  return fork
}

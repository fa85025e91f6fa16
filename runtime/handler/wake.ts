/** A claim as the handler's second argument. */
import { clone } from '../../protocol/json.js'
import { timelineTypes } from '../../protocol/timeline.js'
import type { Claim, Session } from '../../protocol/work.js'
import type { Wake, WakeCauseEvent } from './definition.js'

export function toWake({ cause, causeOffset, url }: Claim, payload: unknown): Wake {
  const place = { fromOffset: causeOffset, toOffset: causeOffset + 1, eventCount: 1 }
  switch (cause.type) {
    case 'entity_created':
      return { type: cause.type, source: url, summary: undefined, payload: undefined, ...place }
    case 'message_received':
      return { type: cause.type, source: cause.from, summary: cause.messageType, payload, ...place }
    case 'wake': {
      const { source } = cause.payload
      return {
        type: cause.type,
        source,
        summary: undefined,
        payload: clone(cause.payload),
        ...place,
      }
    }
  }
}

export function causeEvents({ claim: { cause, wakeId }, view }: Session): WakeCauseEvent[] {
  const key = cause.type === 'entity_created' ? 'created' : wakeId
  const type = cause.type === 'wake' ? timelineTypes.wakes : cause.type
  const value = cause.type === 'wake' ? { key, ...cause.payload } : view.rows(type).get(key)
  return [{ type, key, value: clone(value), headers: { operation: 'insert' } }]
}

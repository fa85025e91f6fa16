import { foldEvent, type Row, type StreamEvent } from '../../protocol/log/events.js'

/** The collections that some events leave: rows by key, by the collection's name. */
export function foldEvents(events: Iterable<StreamEvent>): Map<string, Map<string, Row>> {
  const collections = new Map<string, Map<string, Row>>()
  for (const event of events) foldEvent(collections, event)
  return collections
}

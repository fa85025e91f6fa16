import { collectionOf, type Row, type StreamEvent } from '../../protocol/events.js'

/** The collections that some events leave: rows by key, by the collection's name. */
export function foldEvents(events: Iterable<StreamEvent>): Map<string, Map<string, Row>> {
  const collections = new Map<string, Map<string, Row>>()
  for (const event of events) {
    const name = collectionOf(event)
    const rows = collections.get(name) ?? new Map<string, Row>()
    collections.set(name, rows)
    if (event.value) rows.set(event.key, event.value)
    else rows.delete(event.key)
  }
  return collections
}

import { builtIns } from './collections.js'

/** A row of a collection. */
export type Row = Record<string, unknown>

/** What an event does to its row. */
export type Operation = 'insert' | 'update' | 'delete'

/** A change to one row, before the engine has given it a place in a stream. */
export interface Change {
  type: string
  key: string
  operation: Operation
  /** The whole row. Absent for a delete. */
  value?: object
  /** The collection's name, where it does not follow from the type. */
  collection?: string
}

/** One entry of a stream, in the State Protocol's form. */
export interface StreamEvent {
  type: string
  key: string
  /** The whole row. Absent for a delete. */
  value?: Row
  headers: {
    operation: Operation
    timestamp: string
    /** Reading from this offset gives the events after this one. */
    offset: string
    /** The collection's name, where it does not follow from the type. */
    collection?: string
  }
}

/** The newest events of a stream, which are not durable yet. All those before `from` are. */
export interface Tail {
  from: number
  events: StreamEvent[]
}

const STATE_PREFIX = 'state:'

export function defaultEventType(collection: string): string {
  return STATE_PREFIX + collection
}

/** The name of the collection that an event belongs to. */
export function collectionOf(event: { type: string; headers: { collection?: string } }): string {
  const { type, headers } = event
  return (
    headers.collection ??
    builtIns.get(type)?.name ??
    (type.startsWith(STATE_PREFIX) ? type.slice(STATE_PREFIX.length) : type)
  )
}

/** Applies an event to rows that are kept by key, by the collection's name. */
export function foldEvent(collections: Map<string, Map<string, Row>>, event: StreamEvent): void {
  const name = collectionOf(event)
  const rows = collections.get(name) ?? new Map<string, Row>()
  collections.set(name, rows)
  if (event.value) rows.set(event.key, event.value)
  else rows.delete(event.key)
}

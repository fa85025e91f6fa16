/**
 * The bulk of a row, set aside so that a view stays small: a message's payload or an outcome's result.
 * It is either packed, as JSON text, or omitted and left in the log. A row's `aside` never reaches a
 * user, and changes neither which rows a view has nor what they are found to hold.
 */
import { heapSizeOf, sizeOf } from '../../support/json.js'
import { collections } from './collections.js'
import type { Row, StreamEvent } from './events.js'
import { parseOffset } from './offsets.js'

export interface Aside {
  /** The `sizeOf` of the whole row, by which a view trims its recent rows. */
  size: number
  /** The value, if it is packed. */
  json?: string
  /** If it is omitted, how many events the stream had before the one that holds it. */
  offset?: number
}

const INBOX = collections.inbox.type
const OUTCOME = collections.outcomes.type

/** A payload that takes less of the heap than this is no larger than its `aside`. */
const SMALL_BYTES = 256
/** A value is packed if it takes this much of the heap, and `DENSITY` times as much as its text. */
const LARGE_BYTES = 16 * 1024
const DENSITY = 4

function bulkField(type: string): 'payload' | 'result' | undefined {
  return type === INBOX ? 'payload' : type === OUTCOME ? 'result' : undefined
}

export function asideOf(type: string, row: Row | undefined): Aside | undefined {
  return bulkField(type) && (row?.aside as Aside | undefined)
}

export function isOmitted(type: string, row: Row | undefined): boolean {
  return asideOf(type, row)?.offset !== undefined
}

/** The event as a view is to hold it. A payload that takes more than `room` of the heap is omitted. */
export function slim(event: StreamEvent, room: number): StreamEvent {
  const { type, value, headers } = event
  const field = bulkField(type)
  if (!field || !value || value.aside) return event
  const bytes = heapSizeOf(value[field])
  if (bytes < SMALL_BYTES || (bytes < LARGE_BYTES && bytes <= room)) return event

  const size = sizeOf(value)
  const isDense = bytes >= LARGE_BYTES && bytes > DENSITY * size
  if (type === INBOX && (isDense ? size : bytes) > room) {
    const offset = Number(parseOffset(headers.offset).offset) - 1
    return { ...event, value: { ...value, payload: null, aside: { size, offset } } }
  }
  if (!isDense) return event
  const aside = { size, json: JSON.stringify(value[field]) }
  return { ...event, value: { ...value, [field]: null, aside } }
}

/** An inbox row whose payload was omitted, with that payload. */
export function withPayload({ aside: _, ...row }: Row, payload: unknown): Row {
  const event = { type: INBOX, value: { ...row, payload } } as unknown as StreamEvent
  return slim(event, Infinity).value as Row
}

/** The row as it was written. If its payload is omitted, reading that field calls `onOmitted`. */
export function wholeRow(type: string, row: Row, onOmitted: () => never): Row {
  const [field, aside] = [bulkField(type), asideOf(type, row)]
  if (!field || !aside) return row
  const { aside: _, ...whole } = row
  const { json } = aside
  // It is parsed when it is first read, so that a look at the other fields costs nothing.
  const set = (value: unknown) =>
    void Object.defineProperty(whole, field, { value, writable: true })
  const get = () => {
    set(json === undefined ? onOmitted() : JSON.parse(json))
    return whole[field]
  }
  return Object.defineProperty(whole, field, { get, set })
}

/** The row with what is packed parsed again. */
export function unpacked(type: string, row: Row): Row {
  const [field, json] = [bulkField(type), asideOf(type, row)?.json]
  if (!field || json === undefined) return row
  return { ...row, [field]: JSON.parse(json) as unknown, aside: undefined }
}

/** In a session's `preload`, it asks for every payload in the inbox of the entity at this path. */
export function payloadsOf(path: string): string {
  return `payloads:${path}`
}

export function isPayloadsOf(preload: string): boolean {
  return preload.startsWith(payloadsOf(''))
}

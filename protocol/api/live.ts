/** The frames of `/v1/live`, where one WebSocket carries any number of reads. Each is JSON text. */
import { WakelogError } from '../errors.js'
import type { Row, StreamEvent } from '../log/events.js'
import { isObject, tryParseJson } from '../../support/json.js'

/** A read is a GET of `path`, allowed or refused as that request would be. */
export interface ReadFrame {
  /** `get` has one answer. `follow` reads a stream's route and goes on with what is added. */
  op: 'get' | 'follow'
  id: number
  path: string
  headers: Record<string, string>
}

/** `more` asks for further pages of a followed stream. `close` ends a read. */
export type ClientFrame =
  ReadFrame | { op: 'more'; id: number; pages: number } | { op: 'close'; id: number }

/** The events of whole transactions, from a followed stream. */
export interface PageFrame {
  id: number
  events: StreamEvent[]
  offset: string
  upToDate: boolean
}

/** The last frame of a read: the answer to a `get`, or the refusal that ends a `follow`. */
export interface ResponseFrame {
  id: number
  status: number
  headers: Record<string, string>
  body: string
}

/** A frame with no id is a heartbeat. */
export type ServerFrame = PageFrame | ResponseFrame | { id?: undefined }

/** The pages of one stream that the server sends ahead of what has been asked for with `more`. */
export const PAGES_AHEAD = 16

/** The most frames in one post to a tunnel. */
export const FRAMES_POSTED = 20

/** Short enough for proxies that close quiet connections after 30 seconds. */
export const HEARTBEAT_MS = 20_000

export function parseClientFrame(text: string): ClientFrame {
  const frame = tryParseJson(text)
  if (frame === undefined) throw invalid('is not JSON')
  if (!isObject(frame) || !Number.isSafeInteger(frame.id)) throw invalid('has no whole "id"')

  const { op, path, headers = {}, pages = 1 } = frame
  const id = Number(frame.id)
  if (op === 'close') return { op, id }
  if (op === 'more') {
    if (Number.isSafeInteger(pages) && Number(pages) > 0) return { op, id, pages: Number(pages) }
    throw invalid('needs "pages" to be a whole number, 1 or more')
  }
  if (op !== 'get' && op !== 'follow') throw invalid('needs "op": get, follow, more or close')
  if (typeof path !== 'string' || !path.startsWith('/v1/')) throw invalid('needs a "path" in /v1/')
  if (!isObject(headers) || !Object.values(headers).every(isHeaderValue)) {
    throw invalid('needs "headers" to be an object of ASCII strings')
  }
  return { op, id, path, headers: headers as Record<string, string> }
}

const isHeaderValue = (value: unknown) => typeof value === 'string' && /^[ -~]*$/.test(value)

function invalid(fault: string): WakelogError {
  return new WakelogError('INVALID_REQUEST', `A frame ${fault}.`)
}

/** A row, with no `value` if it was deleted. `place` is that of its first event in the page. */
export interface RecentRow {
  collection: string
  key: string
  value?: Row
  place?: number
}

export const RECENT_WAKES = 50

/** The recent end of a stream, or a page further back, folded into rows. */
export interface RecentPage {
  rows: RecentRow[]
  /** Where the page ends. */
  offset: string
  /** Where it begins, if there is anything older. */
  before: string | null
}

/** The subprotocol of our sockets, and the start of the one that holds a token, in hexadecimal. */
export const SOCKET_PROTOCOL = 'wakelog'
export const TOKEN_PROTOCOL = 'token.'

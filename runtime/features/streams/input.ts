/** Reading the requests that write to general streams. The protocol says it all in headers. */
import { generalPath, parseStreamPath } from '../../../protocol/log/appends.js'
import { quote } from '../../../protocol/errors.js'
import { checkName, overLimit, type Limits } from '../../../protocol/limits.js'
import type { Append } from './appending.js'
import { toContent } from './contents.js'
import type { Creation } from './creating.js'
import type { Address } from '../../store/records/streams.js'
import { bodyBytes, invalid, param, type RouteContext } from '../../http/input.js'
import { contentTypeOf } from '../../http/uploads.js'

const RFC_3339 = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i
const LONGEST_TTL = 36_525 * 86_400

export function streamPath(c: RouteContext): string {
  return parseStreamPath(`/v1/stream/${param(c, 'path')}`)
}

/** The path of the stream to fork, if the request is for a fork. */
export function forkedPath(c: RouteContext): string | undefined {
  const given = c.req.header('stream-forked-from')
  if (given === undefined) return undefined
  try {
    // The server may be mounted under a path of another app's.
    return parseStreamPath(decodeURIComponent(given.replace(/^.*?(?=\/v1\/stream\/)/, '')))
  } catch {
    throw invalid(`Stream-Forked-From is ${quote(given)}. Write it like /v1/stream/orders.`)
  }
}

export function streamAddress(c: RouteContext, limits: Limits, path = streamPath(c)): Address {
  return { workspace: c.get('workspace'), path: generalPath(checkName('The path', path, limits)) }
}

export async function readCreation(c: RouteContext, limits: Limits): Promise<Creation> {
  const ttl = wholeHeader(c, 'Stream-TTL', LONGEST_TTL)
  const expiresAt = c.req.header('stream-expires-at')
  if (expiresAt !== undefined) {
    if (ttl !== undefined) throw invalid('Give either Stream-TTL or Stream-Expires-At.')
    if (!RFC_3339.test(expiresAt) || Number.isNaN(Date.parse(expiresAt)))
      throw invalid(`Stream-Expires-At is ${quote(expiresAt)}. Write it like 2030-01-31T12:00:00Z.`)
  }
  const settings = { contentType: contentTypeOf(c, limits), ttl, expiresAt, closed: closes(c) }
  return { ...settings, fork: readFork(c, limits), body: await readBody(c, limits) }
}

function readFork(c: RouteContext, limits: Limits): Creation['fork'] {
  const path = forkedPath(c)
  const offset = c.req.header('stream-fork-offset')
  const subOffset = wholeHeader(c, 'Stream-Fork-Sub-Offset')
  if (path === undefined) {
    if (offset === undefined && subOffset === undefined) return undefined
    throw invalid('An offset to fork at needs Stream-Forked-From too.')
  }
  if (subOffset && offset === undefined)
    throw invalid('Stream-Fork-Sub-Offset needs Stream-Fork-Offset too.')
  return { source: streamAddress(c, limits, path), offset, subOffset: subOffset ?? 0 }
}

export async function readAppend(c: RouteContext, limits: Limits): Promise<Append> {
  const given = c.req.header('stream-seq')
  const seq = given === undefined ? undefined : checkName('Stream-Seq', given, limits)
  const append = { closes: closes(c), seq, producer: readProducer(c, limits) }

  const body = await readBody(c, limits)
  if (body.length === 0 && append.closes) return append
  const contentType = contentTypeOf(c, limits)
  if (contentType === undefined) throw invalid("An append needs the stream's Content-Type.")

  const content = toContent(body, contentType)
  if (content) return { ...append, data: { content, contentType } }
  throw invalid(
    'There is nothing to append. To close the stream, send "Stream-Closed: true" with no body.',
  )
}

function readProducer(c: RouteContext, limits: Limits): Append['producer'] {
  const id = c.req.header('producer-id')
  const [epoch, seq] = [wholeHeader(c, 'Producer-Epoch'), wholeHeader(c, 'Producer-Seq')]
  if (id !== undefined && epoch !== undefined && seq !== undefined)
    return { id: checkName('Producer-Id', id, limits), epoch, seq }
  if ((id ?? epoch ?? seq) === undefined) return undefined
  throw invalid('Give all of Producer-Id, Producer-Epoch and Producer-Seq, or none.')
}

async function readBody(c: RouteContext, limits: Limits): Promise<Uint8Array> {
  const body = await bodyBytes(c, limits)
  if (body.length <= limits.messageBytes) return body
  throw overLimit(`The body has ${body.length} bytes`, 'messageBytes', limits)
}

function closes(c: RouteContext): boolean {
  return c.req.header('stream-closed')?.toLowerCase() === 'true'
}

function wholeHeader(
  c: RouteContext,
  name: string,
  most = Number.MAX_SAFE_INTEGER,
): number | undefined {
  const text = c.req.header(name)
  if (text === undefined) return undefined
  if (/^(0|[1-9]\d*)$/.test(text) && Number(text) <= most) return Number(text)
  throw invalid(
    `${name} is ${quote(text)}. Give a whole number up to ${most}, with no sign or leading zero.`,
  )
}

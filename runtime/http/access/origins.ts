/** Which web pages may call the server. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { isLoopback } from '../../../protocol/api/urls.js'
import type { RouteContext } from '../input.js'

/**
 * How far the page that made a request is trusted. An `own` page is the server's, or there is no page. A
 * `named` one is in the config. One that is `tolerated` may call, but not with the user's cookies.
 */
export type OriginTrust = 'own' | 'named' | 'tolerated' | 'foreign'

export function trustOf(request: Request, allowedOrigins: readonly string[] = []): OriginTrust {
  const origin = request.headers.get('origin')
  if (origin === null) return 'own'
  if (allowedOrigins.some((allowed) => asBrowsersSend(allowed) === origin)) return 'named'

  const url = URL.canParse(origin) ? new URL(origin) : undefined
  // Behind a proxy the Host header may be another, and then only the browser knows.
  if (url?.host === hostOf(request) || request.headers.get('sec-fetch-site') === 'same-origin')
    return 'own'
  return allowedOrigins.includes('*') || isLoopback(url?.hostname ?? '') ? 'tolerated' : 'foreign'
}

/** In lower case, with no last slash and no port that is the default. */
function asBrowsersSend(origin: string): string | undefined {
  if (!URL.canParse(origin)) return undefined
  const { protocol, host } = new URL(origin)
  return `${protocol}//${host}`
}

/** With no token, a page elsewhere could reach the server by a name that it points at 127.0.0.1. */
export function checkHost(request: Request): void {
  const host = hostOf(request)
  if (isLoopback(host.replace(/:\d+$/, ''))) return
  const message = `The host ${quote(host)} is refused. Use localhost, or start the server with --token.`
  throw new WakelogError('FORBIDDEN', message)
}

export function originRefused(request: Request): WakelogError {
  const message = `The origin ${quote(request.headers.get('origin'))} is refused. Add it to "allowedOrigins" in the server's config.`
  return new WakelogError('FORBIDDEN', message)
}

/** With credentials a browser takes "*" for a name, so these are spelled out. */
const exposed = [
  '*',
  'Stream-Next-Offset, Stream-Up-To-Date, Stream-Cursor, Stream-Closed',
  'Stream-TTL, Stream-Expires-At, Stream-SSE-Data-Encoding',
  'Producer-Epoch, Producer-Seq, Producer-Expected-Seq, Producer-Received-Seq',
  'Electric-Handle, Electric-Offset, Electric-Schema, Electric-Cursor, Electric-Up-To-Date',
  'ETag, Location',
].join(', ')

/** Lets the page read the response. */
export function allowOrigin(c: RouteContext, trust: OriginTrust): void {
  c.header('Access-Control-Allow-Origin', c.req.header('origin'))
  c.header('Access-Control-Expose-Headers', exposed)
  c.header('Vary', 'Origin')
  if (trust === 'named') c.header('Access-Control-Allow-Credentials', 'true')
  if (c.req.method !== 'OPTIONS') return
  c.header('Access-Control-Allow-Methods', 'GET, HEAD, POST, PUT, DELETE')
  c.header('Access-Control-Allow-Headers', c.req.header('access-control-request-headers') ?? '')
  c.header('Access-Control-Max-Age', '600')
}

function hostOf(request: Request): string {
  return request.headers.get('host') ?? new URL(request.url).host
}

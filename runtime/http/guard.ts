/** Who may call. */
import { createHash, timingSafeEqual } from 'node:crypto'
import type { MiddlewareHandler } from 'hono'
import { quote, WakelogError } from '../../protocol/errors.js'
import { DEFAULT_WORKSPACE } from '../../protocol/urls.js'
import type { RouteContext, RouteEnv } from './input.js'

export function isLoopback(hostname: string): boolean {
  return /^(localhost|.+\.localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/i.test(hostname)
}

/**
 * With a token, whoever shows it is let in. Without one the server is on loopback, where the danger
 * is a web page from elsewhere: by a cross-site request, or by a name that it points at 127.0.0.1.
 */
export function guard(token: string | undefined): MiddlewareHandler<RouteEnv> {
  const expected = token === undefined ? undefined : digest(token)

  return async (c, next) => {
    const origin = c.req.header('origin')
    if (!expected) checkLocal(c, origin)

    if (origin !== undefined && isLoopback(hostnameOf(origin))) {
      allowOrigin(c, origin)
      if (c.req.method === 'OPTIONS') return c.body(null, 204)
    }
    if (expected && c.req.path !== '/health') checkToken(c, expected)

    c.set('workspace', DEFAULT_WORKSPACE)
    await next()
  }
}

function checkLocal(c: RouteContext, origin: string | undefined): void {
  const host = c.req.header('host') ?? new URL(c.req.url).host
  if (!isLoopback(host.replace(/:\d+$/, ''))) {
    const message = `The host ${quote(host)} is refused. Use localhost, or start the server with --token.`
    throw new WakelogError('FORBIDDEN', message)
  }
  if (origin !== undefined && !isLoopback(hostnameOf(origin))) {
    const message = `The origin ${quote(origin)} is refused. With no token, only pages on localhost may call this server.`
    throw new WakelogError('FORBIDDEN', message)
  }
}

function checkToken(c: RouteContext, expected: Buffer): void {
  const given = /^Bearer +(.+)$/i.exec(c.req.header('authorization') ?? '')?.[1]
  if (given !== undefined && timingSafeEqual(digest(given), expected)) return

  c.header('WWW-Authenticate', 'Bearer')
  const fault = given === undefined ? 'This server needs a token' : 'The token is wrong'
  const message = `${fault}. Set AGENTS_TOKEN, or send "Authorization: Bearer <token>".`
  throw new WakelogError('UNAUTHORIZED', message)
}

function allowOrigin(c: RouteContext, origin: string): void {
  c.header('Access-Control-Allow-Origin', origin)
  c.header('Access-Control-Expose-Headers', '*')
  c.header('Vary', 'Origin')
  if (c.req.method !== 'OPTIONS') return
  c.header('Access-Control-Allow-Methods', 'GET, HEAD, POST, PUT, DELETE')
  c.header('Access-Control-Allow-Headers', c.req.header('access-control-request-headers') ?? '')
  c.header('Access-Control-Max-Age', '600')
}

function hostnameOf(origin: string): string {
  return URL.canParse(origin) ? new URL(origin).hostname : ''
}

function digest(token: string): Buffer {
  return createHash('sha256').update(token).digest()
}

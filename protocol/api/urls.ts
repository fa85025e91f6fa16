import { quote, WakelogError } from '../errors.js'

/** The tenant of everything for which none is named. */
export const DEFAULT_WORKSPACE = 'default'

export const DEFAULT_PORT = 4437

export const TYPE_NAME = /^[A-Za-z0-9][\w.-]{0,63}$/

export interface EntityName {
  url: string
  type: string
  id: string
}

/** Reads `/type/id`. The first slash may be left out. */
export function parseEntityUrl(url: unknown): EntityName {
  const match = typeof url === 'string' ? /^\/?([^/]+)\/([^/]+)$/.exec(url) : null
  if (!match) {
    const message = `${quote(url)} is not an entity URL. Write /type/id, such as /chat/a.`
    throw new WakelogError('INVALID_URL', message)
  }
  return entityName(match[1], match[2])
}

export function entityName(type: unknown, id: unknown): EntityName {
  if (typeof type !== 'string' || !TYPE_NAME.test(type)) {
    const message = `${quote(type)} is not a type name. Use up to 64 letters, digits, "-", "_" and ".".`
    throw new WakelogError('INVALID_URL', message)
  }
  // HTTP clients fold "." and ".." out of a path, so such an entity could never be reached.
  if (typeof id !== 'string' || /^\.{0,2}$|[/\p{Cc}\p{Cs}]/u.test(id)) {
    const message = `${quote(id)} is not an entity id. Use text with no "/" or control characters, other than "." and "..".`
    throw new WakelogError('INVALID_URL', message)
  }
  return { url: `/${type}/${id}`, type, id }
}

/** The HTTP path of an entity. */
export function entityRoute(url: string): string {
  const { type, id } = parseEntityUrl(url)
  return `/v1/entities/${type}/${encodeURIComponent(id)}`
}

export function isLoopback(hostname: string): boolean {
  return /^(localhost|.+\.localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/i.test(hostname)
}

/** Where a server that listens on a host is reached from its own machine. */
export function serverUrl(host: string, port: number): string {
  if (host === '0.0.0.0' || host === '::') return `http://localhost:${port}`
  return `http://${host.includes(':') ? `[${host}]` : host}:${port}`
}

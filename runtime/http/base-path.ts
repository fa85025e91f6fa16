/** Serves the routes below a path of another app, such as `/api/agents`. */
import { quote, WakelogError } from '../../protocol/errors.js'

type Fetch = (request: Request) => Promise<Response>

/** What a proxy or a mount has taken off the front of the path, for replies that name a path. */
export const PREFIX_HEADER = 'x-forwarded-prefix'

/** Gives the path with no last slash. */
export function parseBasePath(given: unknown): string {
  if (typeof given === 'string' && /^(\/(?!\.+(\/|$))[\w.~-]+)*\/?$/.test(given))
    return given.replace(/\/$/, '')
  const message = `"basePath" is ${quote(given)}. Give the path that the server is mounted at, such as "/api/agents".`
  throw new WakelogError('INVALID_CONFIG', message)
}

export async function fetchBelow(base: string, request: Request, fetch: Fetch): Promise<Response> {
  const url = new URL(request.url)
  const { origin, pathname } = url
  if (pathname !== base && !pathname.startsWith(`${base}/`)) {
    const message = `${quote(pathname)} is not below ${quote(base)}. Set "basePath" to where the server is mounted.`
    throw new WakelogError('UNKNOWN_ROUTE', message)
  }

  url.pathname = pathname.slice(base.length) || '/'
  // A framework's request may be a proxy, which `new Request(url, request)` refuses.
  const { method, headers, body, signal } = request
  const init = { method, headers, body, signal, duplex: 'half' as const }
  const below = new Request(url, init)
  below.headers.set(PREFIX_HEADER, (headers.get(PREFIX_HEADER) ?? '') + base)
  const response = await fetch(below)

  const location = response.headers.get('location')
  if (location?.startsWith(`${origin}/`))
    response.headers.set('location', origin + base + location.slice(origin.length))
  return pathname === base && response.ok ? withAssetsBelow(base, response) : response
}

/**
 * The console names its files relative to a path that ends with a slash, and Next.js redirects to
 * the one without. They stay relative, since a proxy may put more in front.
 */
async function withAssetsBelow(base: string, page: Response): Promise<Response> {
  const folder = base.slice(base.lastIndexOf('/'))
  return new Response((await page.text()).replaceAll('"./assets/', `".${folder}/assets/`), page)
}

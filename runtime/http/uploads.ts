/** Content whose type is the caller's choice: that of general streams, and of files. */
import { quote } from '../../protocol/errors.js'
import { checkName, type Limits } from '../../protocol/limits.js'
import { invalid, type RouteContext } from './input.js'

export function contentTypeOf(c: RouteContext, limits: Limits): string | undefined {
  const given = c.req.header('content-type')
  if (!given) return undefined
  if (/^[\w.+-]+\/[\w.+-]+\s*(;[ -~]*)?$/.test(given))
    return checkName('Content-Type', given, limits)
  throw invalid(`Content-Type is ${quote(given)}. Write it like application/json.`)
}

/** Uploaded content may be HTML or a script. These headers keep a browser from running it. */
export function makeInert(c: RouteContext): void {
  c.header('X-Content-Type-Options', 'nosniff')
  c.header('Content-Security-Policy', "sandbox; default-src 'none'")
  c.header('Cross-Origin-Resource-Policy', 'same-origin')
}

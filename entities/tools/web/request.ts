/** HTTP requests under the address rule, with a cap on what is read. */
import type { Dispatcher } from 'undici'
import { WakelogError } from '../../../runtime/authoring.js'
import { messageOf } from '../../../protocol/errors.js'
import { NO_TIMEOUTS } from '../../../runtime/network/fetch.js'
import { refusal } from '../calls.js'
import { decode } from '../encodings.js'
import type { Allowed } from './address-rule.js'
import { guardedRoute } from './guarded-route.js'

export interface Outgoing {
  method?: string
  headers?: Record<string, string>
  body?: string
  signal?: AbortSignal
  allowed?: Allowed
  maxBytes: number
}

export interface Received {
  url: URL
  status: number
  headers: Map<string, string>
  bytes: Uint8Array
  /** The body goes on past `maxBytes`. */
  isCut: boolean
}

export const MOST_REDIRECTS = 10

export function parseUrl(given: string, base?: URL): URL {
  const url = URL.canParse(given, base) ? new URL(given, base) : undefined
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw refusal(`${JSON.stringify(given)} is not a URL that begins with http:// or https://.`)
  }
  if (url.username || url.password) throw refusal('A URL cannot have a user or a password in it.')
  return url
}

/** One request. It follows no redirect. */
export async function exchange(url: URL, outgoing: Outgoing): Promise<Received> {
  const { method, body, signal, allowed, maxBytes } = outgoing
  const { Agent, fetch } = await import('undici')
  const route = await guardedRoute(Agent, url, allowed, signal)
  // The signal enforces the deadline, so a tool's `timeout` may be longer than undici's own.
  const dispatcher = {
    dispatch: (options, handler) => route.dispatch({ ...options, ...NO_TIMEOUTS }, handler),
  } as Dispatcher
  const headers = { 'user-agent': 'Mozilla/5.0 (compatible; Wakelog)', ...outgoing.headers }

  try {
    const options = { method, headers, body, signal, dispatcher, redirect: 'manual' } as const
    const response = await fetch(url, options)
    const chunks: Uint8Array[] = []
    let length = 0
    for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
      chunks.push(chunk)
      if ((length += chunk.length) > maxBytes) break
    }
    return {
      url,
      status: response.status,
      headers: new Map(response.headers),
      bytes: Buffer.concat(chunks, Math.min(length, maxBytes)),
      isCut: length > maxBytes,
    }
  } catch (error) {
    signal?.throwIfAborted()
    const cause = (error instanceof Error && error.cause) || error
    if (cause instanceof WakelogError) throw cause
    const first: unknown = cause instanceof AggregateError ? cause.errors[0] : cause
    throw refusal(`The request to ${url.host} failed: ${messageOf(first)}`)
  } finally {
    await route.destroy()
  }
}

export function redirectOf({ status, headers, url }: Received): URL | undefined {
  const location = headers.get('location')
  if (location === undefined || ![301, 302, 303, 307, 308].includes(status)) return undefined
  // Headers are read as Latin-1, and some servers write a path in UTF-8.
  return parseUrl(Buffer.from(location, 'latin1').toString(), url)
}

/** Follows redirects. Each goes through `outgoingTo`, which may throw, and the address rule. */
export async function download(start: URL, outgoingTo: (url: URL) => Outgoing): Promise<Received> {
  for (let url = start, redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const received = await exchange(url, outgoingTo(url))
    const next = redirectOf(received)
    if (!next) return received
    url = next
  }
  throw refusal(`${start.href} redirects more than ${MOST_REDIRECTS} times.`)
}

/** The body as text, or undefined if it is binary. */
export async function bodyText({ headers, bytes, isCut }: Received): Promise<string | undefined> {
  const start = String.fromCharCode(...bytes.subarray(0, 1024))
  const [, charset] =
    /charset="?([\w-]+)/i.exec(headers.get('content-type') ?? '') ??
    /<meta[^>]+charset=["']?((?!utf-16)[\w-]+)/i.exec(start) ??
    []
  // Half a character at the cut would make UTF-8 look like a code page.
  const end = isCut ? bytes.findLastIndex((byte) => (byte & 0xc0) !== 0x80) : bytes.length
  return (await decode(bytes.subarray(0, end), charset))?.text
}

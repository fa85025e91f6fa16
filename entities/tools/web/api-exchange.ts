/** One call of a service: its requests, and what the model is shown of the last response. */
import type { ToolResult } from '../../../runtime/authoring.js'
import { messageOf } from '../../../protocol/errors.js'
import { refusal, textResult } from '../calls.js'
import { credentialsFor, type AuthSources } from './api-auth.js'
import { checkRequest, type ApiService } from './api-services.js'
import { redact, marginFor } from './redact.js'
import { bodyText, exchange, MOST_REDIRECTS, redirectOf, type Received } from './request.js'

/** A request as the hooks see it. It has no header and no body. */
export interface ApiEvent {
  service: string
  method: string
  path: string
}

/** What `api_call` may call. */
export interface ApiOptions extends AuthSources {
  services: readonly ApiService[]
  /** Before each request. If it throws, the request is not made, and the model is told why. */
  onRequest?: (event: ApiEvent) => unknown
  /** After each request, with its `status` or its `error`. What it throws is ignored. */
  onResponse?: (
    event: ApiEvent & { status?: number; latencyMs: number; bytesIn: number; error?: unknown },
  ) => unknown
}

interface Call {
  method: string
  url: URL
  headers: Record<string, string>
  body?: string
  signal: AbortSignal
}

const SHOWN_HEADERS = /^(content-type|location|link|etag|retry-after|(x-)?ratelimit.*)$/

/** Calls a service. Credentials are redacted from the result, and from any error. */
export async function callService(
  options: ApiOptions,
  service: ApiService,
  call: Call,
): Promise<ToolResult> {
  const secrets: string[] = []
  try {
    return await show(service, await follow(options, service, call, secrets), secrets)
  } catch (error) {
    throw refusal(redact(messageOf(error), secrets))
  }
}

/** Follows a redirect only if the model could have made that request itself. */
async function follow(
  options: ApiOptions,
  service: ApiService,
  first: Call,
  secrets: string[],
): Promise<Received> {
  for (let call = first, redirects = 0; ; redirects++) {
    const received = await dispatch(options, service, call, secrets)
    const repeats = received.status >= 307 || call.method === 'HEAD'
    try {
      const url = redirectOf(received)
      if (!url || redirects === MOST_REDIRECTS) return received
      // After any other redirect, it is unknown whether the write was done.
      if (!repeats && call.method !== 'GET' && received.status !== 303) return received
      call = repeats ? { ...call, url } : { ...call, url, method: 'GET', body: undefined }
      checkRequest(service, call.method, url)
    } catch {
      return received
    }
  }
}

/** One request. It adds the credentials that it uses to `secrets`. */
async function dispatch(
  options: ApiOptions,
  service: ApiService,
  { method, url, headers, body, signal }: Call,
  secrets: string[],
): Promise<Received> {
  const path = checkRequest(service, method, url)
  const event = { service: service.name, method, path: redact(path, secrets) }
  await options.onRequest?.({ ...event })

  const startedAt = performance.now()
  async function report(outcome: { status?: number; bytesIn: number; error?: unknown }) {
    const latencyMs = Math.round(performance.now() - startedAt)
    try {
      await options.onResponse?.({ ...event, ...outcome, latencyMs })
    } catch {
      // The request has been made, and the model must hear how it went.
    }
  }

  try {
    const request = { serviceName: service.name, method, path, url: url.href, body }
    const credentials = await credentialsFor(service.auth, request, options)
    secrets.push(...credentials.secrets)
    const received = await exchange(url, {
      method,
      headers: { ...headers, ...credentials.headers },
      body,
      signal,
      // The address is the operator's own choice, so it may be private.
      allowed: true,
      maxBytes: capOf(service) + marginFor(secrets),
    })
    await report({ status: received.status, bytesIn: received.bytes.length })
    return received
  } catch (error) {
    const cause = error instanceof Error ? error.cause : undefined
    await report({ bytesIn: 0, error: cause ?? new Error(redact(messageOf(error), secrets)) })
    throw error
  }
}

function capOf({ maxResponseBytes = 50_000 }: ApiService): number {
  return maxResponseBytes
}

async function show(
  service: ApiService,
  received: Received,
  secrets: string[],
): Promise<ToolResult> {
  const { status, headers, bytes } = received
  const cap = capOf(service)
  const isCut = received.isCut || bytes.length > cap
  const body = await bodyText(received)
  const kept = isCut ? await bodyText({ ...received, bytes: bytes.subarray(0, cap), isCut }) : body

  const head = [...headers].filter(([name]) => SHOWN_HEADERS.test(name))
  const lines = [
    `Status ${status}`,
    ...head.map(([name, value]) => `${name}: ${redact(value, secrets)}`),
    headers.has('location') && status >= 300 && '[The redirect was not followed.]',
    body === undefined ? '[The body is binary.]' : `\n${redact(body, secrets, kept?.length ?? 0)}`,
    isCut && `[The response is cut at ${cap} bytes.]`,
  ]
  return textResult(lines.filter(Boolean).join('\n').trim(), { status }, status >= 400)
}

import { parseWorkspace, WORKSPACE_HEADER } from '../protocol/api/access.js'
import { sleep, systemClock } from '../support/clock.js'
import { codeOf, fromFailure, hasCode, quote, WakelogError } from '../protocol/errors.js'
import { isObject, recordOf, tryParseJson } from '../support/json.js'
import { doubled, jittered } from '../support/retry.js'
import { toJson } from '../protocol/values.js'
import { defaultLimits } from '../protocol/limits.js'
import { DEFAULT_PORT } from '../protocol/api/urls.js'

/** How a client reaches its server. */
export interface ClientOptions {
  /** The default is `http://127.0.0.1:4437`. */
  baseUrl?: string
  /** A function is asked again for each request, and once more after a 401. */
  token?: string | (() => string | undefined | Promise<string | undefined>)
  /** For the operator's token, the workspace to act in. Any other token has its own. */
  workspace?: string
  /** The sender of this client's messages. */
  identity?: string
  /** How long to keep trying a server that is away: by default 30 seconds, and in `useChat` for ever. */
  retryMs?: number
  /** In place of the global `fetch`. Live reads then go through it too, with no WebSocket. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>
  /** How `useChat` keeps the messages that the server does not have yet. */
  outbox?: {
    /** With `false` they are kept in memory alone, and not in `localStorage`. */
    persist?: boolean
    /** Who is signed in, where the token does not say: with a cookie, for instance. */
    user?: string
  }
}

export interface Call {
  method?: 'GET' | 'POST' | 'PUT' | 'DELETE'
  query?: Record<string, string | number | string[] | undefined>
  body?: object
  /** In place of a JSON body. */
  blob?: Blob
  headers?: Record<string, string>
  signal?: AbortSignal
  /** The call is not idempotent, so it is never retried. */
  once?: boolean
  /** Lowers the client's `retryMs` for this call. */
  retryMs?: number
  /** What `credentials()` gave earlier. The call is made as that caller, and is not refreshed. */
  credentials?: Record<string, string>
}

const DEFAULT_RETRY_MS = 30_000
const LONGEST_PAUSE_MS = 1000

/** Only the server limits the size and depth of a body. */
const unlimited = { ...defaultLimits, valueBytes: Infinity, jsonDepth: 1000 }

/** HTTP calls, retried while the server is unreachable. A call is idempotent unless it sets `once`. */
export class Transport {
  readonly baseUrl: string
  readonly retryMs: number
  /** False with a custom `fetch`, which may reach a server that no WebSocket can. */
  readonly allowsSockets: boolean

  constructor(readonly options: ClientOptions) {
    const { baseUrl = `http://127.0.0.1:${DEFAULT_PORT}` } = options
    if (!/^(https?:\/\/[^/]|\/|$)/i.test(baseUrl)) {
      const message = `${quote(baseUrl)} is not a server's address. Write it like http://localhost:${DEFAULT_PORT}.`
      throw new WakelogError('INVALID_URL', message)
    }
    this.retryMs = options.retryMs ?? DEFAULT_RETRY_MS
    this.allowsSockets = !options.fetch
    this.baseUrl = baseUrl.replace(/\/+$/, '')
  }

  /** The server's whole address, where `baseUrl` may be relative to the page. */
  get address(): string {
    const page = /^http/i.test(this.baseUrl) ? '' : globalThis.location?.origin
    return (page ?? '') + this.baseUrl
  }

  json<Value>(path: string, call: Call = {}): Promise<Value> {
    const attempt = async () => {
      const response = await this.openWithRefresh(path, call)
      const text = await response.text().catch((error: unknown) => this.#unreachable(error, call))
      const body = tryParseJson(text)
      return isObject(body) ? (body as Value) : this.#notWakelog(response)
    }
    return call.once ? attempt() : this.retry(attempt, call)
  }

  async retry<Value>(
    attempt: () => Promise<Value>,
    { signal, retryMs = Infinity }: Call,
  ): Promise<Value> {
    let deadline: number | undefined
    for (let failures = 0; ; failures++) {
      try {
        return await attempt()
      } catch (error) {
        deadline ??= Date.now() + Math.min(retryMs, this.retryMs)
        if (!isTransient(error) || Date.now() >= deadline) throw error
        await backOff(failures, signal)
      }
    }
  }

  /** Whether an error is a 401 that a new token from the `token` function might cure. */
  mayRefresh(error: unknown): boolean {
    return typeof this.options.token === 'function' && hasCode(error, 'UNAUTHORIZED')
  }

  /** The headers that say who is calling. */
  async credentials(): Promise<Record<string, string>> {
    const { token, workspace } = this.options
    const bearer = typeof token === 'function' ? await token() : token
    // The platform's own error would show the token.
    if (bearer && !/^[ -~]+$/.test(bearer)) {
      const message =
        'The token holds a line break or a character that is not ASCII. Copy it again.'
      throw new WakelogError('UNAUTHORIZED', message)
    }
    return {
      ...(bearer && { Authorization: `Bearer ${bearer}` }),
      ...(workspace !== undefined && { [WORKSPACE_HEADER]: parseWorkspace(workspace) }),
    }
  }

  /** One attempt. It gives the response only if its status is a success. */
  async open(path: string, call: Call): Promise<Response> {
    const response = await this.send(path, call)
    const isStream = response.headers.get('content-type')?.includes('event-stream')
    return response.ok && (call.query?.live !== 'sse' || isStream)
      ? response
      : this.throwErrorOf(response)
  }

  /** Like `open`, with one retry after a 401. That is always safe, since the call did nothing. */
  openWithRefresh(path: string, call: Call): Promise<Response> {
    return this.open(path, call).catch((error: unknown) => {
      if (call.credentials || !this.mayRefresh(error)) throw error
      return this.open(path, call)
    })
  }

  /** One attempt, whatever its status. */
  async send(path: string, call: Call): Promise<Response> {
    const init = {
      method: call.method,
      headers: { ...call.headers, ...(call.body && { 'Content-Type': 'application/json' }) },
      signal: call.signal,
      body: call.blob ?? JSON.stringify(call.body && toJson(call.body, 'The request', unlimited)),
    }
    return this.fetch(path + queryString(call.query), init, call.credentials)
  }

  /** Adds the server's address and the credentials to a request. */
  async fetch(
    path: string,
    init: Omit<RequestInit, 'headers'> & Pick<Call, 'headers'>,
    credentials?: Call['credentials'],
  ): Promise<Response> {
    // Anything else could carry the credentials to another host.
    if (!/^\/(?![/\\\s])/.test(path)) {
      const message = `${quote(path)} is not a route. Write it like /v1/stream/news.`
      throw new WakelogError('INVALID_URL', message)
    }
    // A `fetch` that calls the routes directly answers at once, and a loop of waits would spin.
    init.signal?.throwIfAborted()
    const { fetch: send = fetch } = this.options
    // Not a `Headers`, which would have Node load its whole `fetch` for a caller that has its own.
    const headers: Record<string, string> = {}
    const given = { ...(credentials ?? (await this.credentials())), ...init.headers }
    for (const [name, value] of Object.entries(given)) headers[name.toLowerCase()] = value

    return send(this.baseUrl + path, { ...init, headers }).catch((error: unknown) =>
      this.#unreachable(error, init),
    )
  }

  /** Throws the error that a response stands for. */
  async throwErrorOf(response: Response): Promise<never> {
    const { error } = recordOf(tryParseJson(await response.text().catch(() => '')))
    if (!isObject(error) || typeof error.message !== 'string') return this.#notWakelog(response)
    throw fromFailure({ code: String(error.code), message: error.message })
  }

  #unreachable(cause: unknown, { signal }: Pick<RequestInit, 'signal'>): never {
    signal?.throwIfAborted()
    const code = cause instanceof Error ? codeOf(cause.cause) : undefined
    // Whoever reads a page has no terminal, and a project starts its server in a way of its own.
    const remedy = globalThis.location
      ? 'It may be down, or this device may be offline.'
      : 'Start one with "agents start", or check the address.'
    const message = `No server answers at ${this.address}${code ? ` (${code})` : ''}. ${remedy}`
    throw new WakelogError('SERVER_UNREACHABLE', message, { cause })
  }

  #notWakelog({ status }: Response): never {
    // The proxies of some development servers answer 500 when what is behind them is away.
    const isGateway = status === 500 || status === 502 || status === 503 || status === 504
    const remedy = isGateway ? 'The server behind it may be down.' : 'Check the address.'
    const message = `${this.address} answered with status ${status}, and not as a Wakelog server does. ${remedy}`
    throw new WakelogError(isGateway ? 'SERVER_UNREACHABLE' : 'INVALID_URL', message)
  }
}

/** Whether an error is worth retrying. */
export function isTransient(error: unknown): boolean {
  return hasCode(error, 'SERVER_UNREACHABLE', 'SHUTTING_DOWN', 'STORE_FAILED')
}

export async function backOff(failures: number, signal?: AbortSignal): Promise<void> {
  await sleep(systemClock, jittered(doubled(25, failures, LONGEST_PAUSE_MS)), signal)
  signal?.throwIfAborted()
}

export function queryString(query: Call['query'] = {}): string {
  const pairs = Object.entries(query).flatMap(([name, given]) =>
    [given ?? []].flat().map((value) => [name, String(value)]),
  )
  return pairs.length > 0 ? `?${new URLSearchParams(pairs).toString()}` : ''
}

import { sleep, systemClock } from '../protocol/clock.js'
import { codeOf, fromFailure, hasCode, quote, WakelogError } from '../protocol/errors.js'
import { isObject, toJson } from '../protocol/json.js'
import { defaultLimits } from '../protocol/limits.js'
import { DEFAULT_PORT } from '../protocol/urls.js'

/** How a client reaches its server. */
export interface ClientOptions {
  /** The default is `http://127.0.0.1:4437`. */
  baseUrl?: string
  /** A function is asked again for each request. */
  token?: string | (() => string | undefined | Promise<string | undefined>)
  /** The sender of this client's messages. */
  identity?: string
  /** How long to keep trying a server that is away. The default is 30 seconds. */
  retryMs?: number
  /** In place of the global `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>
}

export interface Call {
  method?: 'GET' | 'POST' | 'PUT' | 'DELETE'
  query?: Record<string, string | number | string[] | undefined>
  body?: object
  headers?: Record<string, string>
  signal?: AbortSignal
  /** Making it twice is not the same as making it once, so it is not tried again. */
  once?: boolean
  /** Gives up on a server that is away sooner than the client would. */
  retryMs?: number
}

const DEFAULT_RETRY_MS = 30_000
const LONGEST_PAUSE_MS = 1000

/** Size and depth are the server's to judge. */
const unlimited = { ...defaultLimits, valueBytes: Infinity, jsonDepth: 1000 }

/** HTTP calls, tried again while the server is away. Each is safe to repeat, unless it says not. */
export class Transport {
  readonly baseUrl: string

  constructor(private readonly options: ClientOptions) {
    const { baseUrl = `http://127.0.0.1:${DEFAULT_PORT}` } = options
    if (!/^(https?:\/\/[^/]|\/|$)/i.test(baseUrl)) {
      const message = `${quote(baseUrl)} is not a server's address. Write it like http://localhost:${DEFAULT_PORT}.`
      throw new WakelogError('INVALID_URL', message)
    }
    this.baseUrl = baseUrl.replace(/\/+$/, '')
  }

  json<Value>(path: string, call: Call = {}): Promise<Value> {
    const attempt = async () => {
      const response = await this.open(path, call)
      const text = await response.text().catch((error: unknown) => this.#unreachable(error, call))
      return (parseBody(text) ?? this.#notOurs(response)) as Value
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
        deadline ??= Date.now() + Math.min(retryMs, this.options.retryMs ?? DEFAULT_RETRY_MS)
        if (!isPassing(error) || Date.now() >= deadline) throw error
        await pause(failures, signal)
      }
    }
  }

  /** One attempt. It gives the response only if its status is a success. */
  async open(path: string, call: Call): Promise<Response> {
    const { token, fetch: send = fetch } = this.options
    const bearer = typeof token === 'function' ? await token() : token
    const headers = new Headers(call.headers)
    // The platform's own error would show the token.
    if (bearer && !/^[ -~]+$/.test(bearer)) {
      throw new WakelogError(
        'UNAUTHORIZED',
        'The token holds a line break or a character that is not ASCII. Copy it again.',
      )
    }
    if (bearer) headers.set('Authorization', `Bearer ${bearer}`)
    if (call.body) headers.set('Content-Type', 'application/json')

    const url = this.baseUrl + path + queryString(call.query)
    const init = {
      method: call.method,
      headers,
      signal: call.signal,
      body: JSON.stringify(call.body && toJson(call.body, 'The request', unlimited)),
    }
    const response = await send(url, init).catch((error: unknown) => this.#unreachable(error, call))
    const isStream = call.query?.live === 'sse'
    if (
      response.ok &&
      (!isStream || response.headers.get('content-type')?.includes('event-stream'))
    )
      return response

    const { error } = parseBody(await response.text().catch(() => '')) ?? {}
    if (!isObject(error) || typeof error.message !== 'string') return this.#notOurs(response)
    throw fromFailure({ code: String(error.code), message: error.message })
  }

  #unreachable(cause: unknown, { signal }: Call): never {
    signal?.throwIfAborted()
    const code = cause instanceof Error ? codeOf(cause.cause) : undefined
    const message = `No server answers at ${this.baseUrl}${code ? ` (${code})` : ''}. Start one with "agents start", or check the address.`
    throw new WakelogError('SERVER_UNREACHABLE', message, { cause })
  }

  #notOurs({ status }: Response): never {
    const message = `${this.baseUrl} answered with status ${status}, and not as a Wakelog server does. Check the address.`
    const isGateway = status === 502 || status === 503 || status === 504
    throw new WakelogError(isGateway ? 'SERVER_UNREACHABLE' : 'INVALID_URL', message)
  }
}

/** Whether an error may be gone by the next attempt. */
export function isPassing(error: unknown): boolean {
  return hasCode(error, 'SERVER_UNREACHABLE', 'SHUTTING_DOWN', 'STORE_FAILED')
}

export async function pause(failures: number, signal?: AbortSignal): Promise<void> {
  const longest = Math.min(25 * 2 ** failures, LONGEST_PAUSE_MS)
  await sleep(systemClock, longest * (0.5 + Math.random() / 2), signal)
  signal?.throwIfAborted()
}

function parseBody(text: string): Record<string, unknown> | undefined {
  try {
    const body: unknown = JSON.parse(text)
    return isObject(body) ? body : undefined
  } catch {
    return undefined
  }
}

function queryString(query: Call['query'] = {}): string {
  const pairs = Object.entries(query).flatMap(([name, given]) =>
    [given ?? []].flat().map((value) => [name, String(value)]),
  )
  return pairs.length > 0 ? `?${new URLSearchParams(pairs).toString()}` : ''
}

import { outboundFetch } from '../../../network/fetch.js'
import type { ServerSettings } from '../config/settings.js'

/** The `fetch` for OAuth authorization servers. It sends none of the MCP server's headers. */
export class AuthFetch {
  /** The real `http:` token endpoints, keyed by the `https:` URL that the SDK was given instead. */
  readonly #plain = new Map<string, string>()

  constructor(
    private readonly settings: () => ServerSettings,
    private readonly timeoutMs: number,
  ) {}

  readonly fetch = (url: string | URL, init?: RequestInit): Promise<Response> => {
    const plain = init?.method === 'POST' ? this.#plain.get(String(url)) : undefined
    return outboundFetch(plain ?? url, { ...init, signal: AbortSignal.timeout(this.timeoutMs) })
  }

  /**
   * The SDK refuses a token endpoint without TLS, except on localhost. This allows one only if the
   * config itself uses `http://`, as on a private network, by showing the SDK an `https:` URL.
   */
  permitPlainHttp(metadata: { token_endpoint: string } | undefined): void {
    const { url = '', auth } = this.settings()
    const written = (auth?.mode === 'clientCredentials' && auth.tokenUrl) || url
    if (!metadata || ![written, metadata.token_endpoint].every((each) => /^http:/i.test(each)))
      return

    const shown = new URL(metadata.token_endpoint.replace(/^http:/i, 'https:')).href
    this.#plain.set(shown, metadata.token_endpoint)
    metadata.token_endpoint = shown
  }
}

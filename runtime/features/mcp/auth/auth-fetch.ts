import { outboundFetch } from '../../../network/fetch.js'
import type { ServerSettings } from '../config/settings.js'

/** Reaches authorization servers. It sends none of the MCP server's headers. */
export class AuthFetch {
  /** Token endpoints without TLS, by the https address that the SDK was shown in their place. */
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
   * The SDK refuses a token endpoint without TLS, except on localhost. A config that itself says
   * `http://`, as within a private network, has made that choice, and only there is it let through.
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

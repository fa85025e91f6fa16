/** What authorises the requests to one server. It outlives their connections. */
import {
  discoverOAuthServerInfo,
  extractWWWAuthenticateParams,
  fetchToken,
  type OAuthClientProvider,
} from '@modelcontextprotocol/client'
import { AuthFetch } from './auth-fetch.js'
import type { ClientCredentialsAuth } from '../config/config.js'
import { explain, Fault } from '../errors.js'
import { secretsAmong, type Secrets } from '../config/secrets.js'
import type { ServerSettings } from '../config/settings.js'
import { SignIn, type Challenge, type Grant } from './sign-in.js'
import type { Surroundings } from '../deps.js'

/** A token this near its end is renewed first, unless it never had much longer to live. */
const MARGIN_MS = 30_000

export class Credentials {
  readonly signIn: SignIn
  readonly #http: AuthFetch
  #machineToken?: Grant
  #renewing?: Promise<void>
  #renewedAt = -Infinity
  /** What the server's last 401 said. It may be the only pointer to the authorization server. */
  #challenge?: Challenge

  constructor(
    private readonly settings: () => ServerSettings,
    private readonly secrets: Secrets,
    private readonly around: Surroundings,
  ) {
    this.#http = new AuthFetch(settings, around.limits.mcpConnectMs)
    this.signIn = new SignIn(settings, secrets, around, this.#http)
  }

  /** Whether a person's consent is the way in. */
  get signsIn(): boolean {
    const { auth, headers = {}, headersProvider } = this.settings()
    if (auth) return auth.mode === 'authorizationCode'
    const hasOwn =
      headersProvider || Object.keys(headers).some((name) => /^authorization$/i.test(name))
    return !hasOwn && (this.#challenge?.resourceMetadataUrl ?? this.signIn.tokens) !== undefined
  }

  get #grant(): Grant | undefined {
    return this.signsIn ? this.signIn.tokens : this.#machineToken
  }

  /** Puts the headers of the config, of its provider and of its auth on a request. */
  async apply(target: Headers, unauthorized: boolean): Promise<void> {
    const { auth, headers, headersProvider } = this.settings()
    const all = Object.entries(headers ?? {})

    if (auth?.mode === 'apiKey') {
      this.secrets.add(auth.key)
      all.push([auth.headerName ?? 'Authorization', (auth.valuePrefix ?? '') + auth.key])
    }
    const token = await this.#token()
    if (token) all.push(['Authorization', `Bearer ${token}`])
    try {
      all.push(...Object.entries((await headersProvider?.({ unauthorized })) ?? {}))
    } catch (error) {
      throw new Fault('auth_unavailable', `The headersProvider threw: ${explain(error)}`)
    }

    this.secrets.add(...secretsAmong(all))
    for (const [name, value] of all) {
      try {
        target.set(name, value)
      } catch {
        const message = `The header "${name}" holds a character that HTTP forbids. Copy it again.`
        throw new Fault('auth_unavailable', message)
      }
    }
  }

  /** After a 401 to a request with these headers. Says whether another attempt could fare better. */
  async recover(response: Response, sent: Headers): Promise<boolean> {
    const { auth, headersProvider } = this.settings()
    this.#challenge = extractWWWAuthenticateParams(response)
    if (!this.signsIn && auth?.mode !== 'clientCredentials') return headersProvider !== undefined

    const token = this.#grant?.accessToken
    const isRenewed = token && sent.get('authorization') !== `Bearer ${token}`
    if (!isRenewed) await this.#renew()
    return true
  }

  /** After a 403. Gives the scope that is lacking, which the next sign-in will ask for too. */
  lackingScope(response: Response): string | undefined {
    const { error, scope } = extractWWWAuthenticateParams(response)
    if (error !== 'insufficient_scope' || !scope) return undefined
    this.signIn.want(scope)
    return scope
  }

  /** After a handshake. Some servers let anyone that far, and ask for a token only with a call. */
  async complete(): Promise<void> {
    if (!this.#grant || this.#isEnding) this.#challenge ??= {}
    if (this.signsIn && !this.#grant) await this.#renew()
  }

  /** One at a time, because a refresh token may be good for a single use. */
  #renew(): Promise<void> {
    return (this.#renewing ??= this.#obtain().finally(() => (this.#renewing = undefined)))
  }

  async #obtain(): Promise<void> {
    const { auth } = this.settings()
    try {
      if (auth?.mode === 'clientCredentials') this.#machineToken = await this.#exchange(auth)
      else await this.signIn.renew(this.#challenge ?? {})
      this.#renewedAt = this.around.clock.now()
    } catch (error) {
      if (error instanceof Fault) throw error
      throw new Fault('auth_unavailable', `No token could be had: ${explain(error)}`)
    }
  }

  get #leftMs(): number {
    return (this.#grant?.expiresAt ?? Infinity) * 1000 - this.around.clock.now()
  }

  get #isEnding(): boolean {
    const ageMs = this.around.clock.now() - this.#renewedAt
    const canRenew = !this.signsIn || this.#grant?.refreshToken !== undefined
    return canRenew && this.#leftMs < Math.min(MARGIN_MS, ageMs)
  }

  async #token(): Promise<string | undefined> {
    const { auth } = this.settings()
    if (!auth || auth.mode === 'authorizationCode') await this.signIn.load()
    const hasTokenUrl = auth !== undefined && 'tokenUrl' in auth
    if (this.#grant ? !this.#isEnding : !hasTokenUrl) return this.#grant?.accessToken

    // A request with no token brings the 401 that says where to get one.
    if (!this.#challenge && !hasTokenUrl) return undefined
    await this.#renew().catch((error: unknown) => {
      // The token may be good for long enough.
      if (!this.#grant || this.#leftMs <= 0) throw error
    })
    return this.#grant?.accessToken
  }

  async #exchange(auth: ClientCredentialsAuth): Promise<Grant> {
    const { clientId, clientSecret, tokenUrl, audience } = auth
    const { resourceMetadataUrl, scope: asked } = this.#challenge ?? {}
    this.secrets.add(clientSecret, Buffer.from(`${clientId}:${clientSecret}`).toString('base64'))

    const fetchFn = this.#http.fetch
    const url = this.settings().url ?? ''
    const found = tokenUrl
      ? undefined
      : await discoverOAuthServerInfo(url, {
          resourceMetadataUrl,
          fetchFn,
          // With no redirect, there is no `iss` that a false issuer could pass for.
          skipIssuerMetadataValidation: true,
        })
    const fields = {
      grant_type: 'client_credentials',
      scope: auth.scopes?.join(' ') ?? asked,
      resource: auth.resource ?? (found && url),
      audience,
    }
    // Of a provider and of the metadata, `fetchToken` reads no more than this.
    const provider = {
      clientMetadata: {},
      clientInformation: () => ({ client_id: clientId, client_secret: clientSecret }),
      prepareTokenRequest: () =>
        new URLSearchParams(
          Object.entries(fields).flatMap(([key, value]) => (value ? [[key, value]] : [])),
        ),
    } as unknown as OAuthClientProvider
    const metadata = found
      ? found.authorizationServerMetadata
      : ({ token_endpoint: tokenUrl } as never)
    this.#http.permitPlainHttp(metadata)

    const server = found?.authorizationServerUrl ?? String(tokenUrl)
    return this.signIn.toGrant(await fetchToken(provider, server, { metadata, fetchFn }))
  }
}

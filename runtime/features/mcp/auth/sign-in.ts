/** OAuth with a person's consent. The SDK speaks the protocol; this holds what it needs and gives. */
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'
import { join } from 'node:path'
import {
  auth,
  type OAuthClientProvider,
  type OAuthDiscoveryState,
  type OAuthTokens as WireTokens,
} from '@modelcontextprotocol/client'
import { serverSlug } from '../tools/names.js'
import type { AuthFetch } from './auth-fetch.js'
import { addressesOf, clientMetadata } from './client-metadata.js'
import type {
  AuthorizationCodeAuth,
  OAuthClient,
  OAuthTokens,
  Persistence,
} from '../config/config.js'
import { explain, Fault } from '../errors.js'
import { checkIss, checkIssuer, stampFor } from './issuers.js'
import { keychainPersistence } from './keychain.js'
import { ownFolder } from '../config/folders.js'
import type { Secrets } from '../config/secrets.js'
import type { ServerSettings } from '../config/settings.js'
import { filePersistence } from './sign-in-file.js'
import type { Surroundings } from '../deps.js'

export type Grant = OAuthTokens

/** What a 401 said. */
export interface Challenge {
  resourceMetadataUrl?: URL
  scope?: string
}

/** What a person's browser came back with. */
export interface Redirect {
  code?: string
  error?: string
  iss?: string
  /** A program that caught the redirect itself need not pass `iss` on. */
  mayLackIss?: boolean
}

/** One pass through the SDK's `auth`. If it ends with a URL, it waits for a person. */
interface Flow {
  state: string
  verifier?: string
  url?: URL
  /** Kept for the exchange, so that the code goes to the server that issued it. */
  discovery?: OAuthDiscoveryState
}

export class SignIn {
  tokens?: Grant
  #client?: OAuthClient
  #store?: Persistence
  #loading?: Promise<void>
  #waiting?: Flow
  readonly #wanted = new Set<string>()

  constructor(
    private readonly settings: () => ServerSettings,
    private readonly secrets: Secrets,
    private readonly around: Surroundings,
    private readonly http: AuthFetch,
  ) {}

  get #auth(): Partial<AuthorizationCodeAuth> {
    const { auth } = this.settings()
    return auth?.mode === 'authorizationCode' ? auth : {}
  }

  /** Reads what was kept, once. */
  load(): Promise<void> {
    return (this.#loading ??= this.#load().catch((error: unknown) => {
      this.#loading = undefined
      throw new Fault('auth_unavailable', `Its saved sign-in cannot be read: ${explain(error)}`)
    }))
  }

  async #load(): Promise<void> {
    const { name, url, file } = this.settings()
    const { persistence = file ? 'file' : 'memory', client, tokens } = this.#auth
    // A sign-in belongs to one URL, and two projects must not spend each other's refresh tokens.
    const id = digest(JSON.stringify([this.around.workingDirectory, url])).toString('hex', 0, 8)
    const server = `${serverSlug(name)}-${id}`

    if (persistence === 'keychain') this.#store = await keychainPersistence({ server })
    if (persistence === 'file') {
      const path = join(ownFolder(), 'mcp-sign-ins', `${server}.json`)
      this.#store = await filePersistence({ path, server: name })
    }
    // Copies, because an issuer is written into them, and the config must still equal itself.
    this.#client = structuredClone(client ?? this.#store?.client)
    this.tokens = structuredClone(this.#store?.tokens ?? tokens)
    this.secrets.add(
      this.#client?.clientSecret,
      this.tokens?.accessToken,
      this.tokens?.refreshToken,
    )
  }

  async forget(): Promise<void> {
    await this.load().catch(() => {})
    this.tokens = this.#waiting = undefined
  }

  want(scope: string): void {
    for (const each of scope.split(' ')) this.#wanted.add(each)
  }

  /** Refreshes the tokens, or throws a fault that says where a person must go. */
  async renew({ resourceMetadataUrl, scope: asked }: Challenge): Promise<void> {
    if (!this.#waiting) {
      const scopes = new Set([...(this.#auth.scopes ?? asked?.split(' ') ?? []), ...this.#wanted])
      const flow: Flow = { state: randomBytes(32).toString('base64url') }
      const scope = [...scopes].join(' ') || undefined
      if ((await this.#run(flow, { resourceMetadataUrl, scope })) === 'AUTHORIZED') return

      // The SDK also asks for consent when the token endpoint is merely down.
      if (this.tokens?.refreshToken)
        throw new Error('the authorization server did not answer the refresh')
      if (!/^https?:$/.test(flow.url?.protocol ?? ''))
        throw new Error('the sign-in page is no web page')
      checkIssuer(flow.discovery, this.#auth.issuer)
      this.tokens = undefined
      this.#waiting = flow
    }
    const authUrl = String(this.#waiting.url)
    throw new Fault(
      'auth_unavailable',
      'A person must sign in to it, with "agents mcp authorize".',
      { authUrl },
    )
  }

  expects(state: string): boolean {
    return (
      this.#waiting !== undefined && timingSafeEqual(digest(state), digest(this.#waiting.state))
    )
  }

  /** Ends the wait for a person, whose link is then good no more. With no code, they refused. */
  async finish({ code, error, iss: given, mayLackIss }: Redirect): Promise<void> {
    const flow = this.#waiting
    this.#waiting = undefined
    if (!flow) return
    const expected = flow.discovery?.authorizationServerMetadata?.issuer
    const iss = given ?? (mayLackIss ? expected : undefined)
    // Not even the text of an error is believed, if it comes from another server.
    checkIss(flow.discovery, iss)
    if (!code) throw new Error(error ?? 'no code came back')
    await this.#run(flow, { authorizationCode: code, iss })
  }

  toGrant({ access_token, refresh_token, expires_in }: WireTokens, issuer?: string): Grant {
    this.secrets.add(access_token, refresh_token)
    const now = Math.floor(this.around.clock.now() / 1000)
    const expiresAt = expires_in ? now + expires_in : undefined
    return { accessToken: access_token, refreshToken: refresh_token, expiresAt, issuer }
  }

  #run(
    flow: Flow,
    options: Challenge & { authorizationCode?: string; iss?: string },
  ): Promise<string> {
    const serverUrl = this.settings().url ?? ''
    return auth(this.#provider(flow), {
      serverUrl,
      fetchFn: this.http.fetch,
      // `checkIssuer` does it, and only for a new sign-in, so that one that is kept stays good.
      skipIssuerMetadataValidation: true,
      ...options,
    })
  }

  #provider(flow: Flow): OAuthClientProvider {
    const { redirectUri, documentUrl } = addressesOf(this.around, serverSlug(this.settings().name))
    const { clientMetadataUrl } = this.#auth
    const found = () => flow.discovery?.authorizationServerUrl
    return {
      sdkLogger: {},
      redirectUrl: redirectUri,
      clientMetadata: clientMetadata(redirectUri),
      // Our own document may be out of the authorization server's reach, so it is a last resort.
      get clientMetadataUrl() {
        const canRegister = flow.discovery?.authorizationServerMetadata?.registration_endpoint
        const isOfUse = !canRegister && documentUrl.startsWith('https:')
        return clientMetadataUrl ?? (isOfUse ? documentUrl : undefined)
      },
      state: () => flow.state,
      codeVerifier: () => flow.verifier ?? '',
      saveCodeVerifier: (verifier) => void (flow.verifier = verifier),
      redirectToAuthorization: (url) => void (flow.url = url),
      discoveryState: () => flow.discovery,
      saveDiscoveryState: (discovery) => {
        flow.discovery = discovery
        this.http.permitPlainHttp(discovery.authorizationServerMetadata)
      },

      clientInformation: () => {
        if (!this.#client) return undefined
        const { clientId, clientSecret, tokenEndpointAuthMethod } = this.#client
        const issuer = stampFor(flow.discovery, (this.#client.issuer ??= found()))
        const hasMoved = (this.#client.redirectUri ?? redirectUri) !== redirectUri
        if (hasMoved && !this.tokens?.refreshToken) return undefined
        const method = tokenEndpointAuthMethod && {
          token_endpoint_auth_method: tokenEndpointAuthMethod,
        }
        return { client_id: clientId, client_secret: clientSecret, issuer, ...method }
      },
      saveClientInformation: async (given) => {
        const { client_id: clientId, client_secret: clientSecret } = given
        const tokenEndpointAuthMethod =
          'redirect_uris' in given ? given.token_endpoint_auth_method : 'none'
        const client = {
          clientId,
          clientSecret,
          tokenEndpointAuthMethod,
          redirectUri,
          issuer: found(),
        }
        this.secrets.add(clientSecret)
        this.#client = client
        this.tokens = undefined
        await this.#keep((place) => place.onClientRegistered?.(client))
      },

      tokens: () =>
        this.tokens && {
          token_type: 'Bearer',
          access_token: this.tokens.accessToken,
          refresh_token: this.tokens.refreshToken,
          // Tokens that were given with no issuer belong to the first that is found.
          issuer: stampFor(flow.discovery, (this.tokens.issuer ??= found())),
        },
      saveTokens: async (given) => {
        const tokens = (this.tokens = this.toGrant(given, found()))
        this.#waiting = undefined
        await this.#keep((place) => place.onTokensChanged?.({ ...tokens }))
      },
      invalidateCredentials: (what) => {
        this.tokens = undefined
        // A client that was registered by hand cannot be replaced by us.
        if (what !== 'tokens' && this.#client?.redirectUri) this.#client = undefined
      },
    }
  }

  /** A sign-in that cannot be saved still works until the next restart. */
  async #keep(save: (place: Persistence) => unknown): Promise<void> {
    for (const place of [this.#store ?? {}, this.#auth]) {
      try {
        await save(place)
      } catch (error) {
        const fields = { server: this.settings().name, cause: this.secrets.hide(explain(error)) }
        this.around.logger.error(fields, 'The sign-in to an MCP server could not be saved.')
      }
    }
  }
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

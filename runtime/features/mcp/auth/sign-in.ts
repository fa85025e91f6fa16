/** The OAuth authorization code flow. The SDK speaks the protocol, and this holds its state. */
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'
import { join } from 'node:path'
import {
  auth,
  type AuthOptions,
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
import { describeError, McpError } from '../errors.js'
import { checkIss, checkIssuer, issuerForSdk } from './issuers.js'
import { keychainPersistence } from './keychain.js'
import { userConfigFolder } from '../config/folders.js'
import type { Secrets } from '../config/secrets.js'
import type { ServerSettings } from '../config/settings.js'
import { filePersistence } from './sign-in-file.js'
import type { McpDeps } from '../deps.js'

/** The `WWW-Authenticate` header of a 401. */
export interface Challenge {
  resourceMetadataUrl?: URL
  scope?: string
}

/** The query of the OAuth redirect back to Wakelog. */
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
  tokens?: OAuthTokens
  #client?: OAuthClient
  #store?: Persistence
  #loading?: Promise<void>
  #waiting?: Flow
  readonly #wanted = new Set<string>()

  constructor(
    private readonly settings: () => ServerSettings,
    private readonly secrets: Secrets,
    private readonly deps: Omit<McpDeps, 'limits'>,
    private readonly http: AuthFetch,
  ) {}

  get #auth(): Partial<AuthorizationCodeAuth> {
    const { auth } = this.settings()
    return auth?.mode === 'authorizationCode' ? auth : {}
  }

  /** Loads the saved client registration and tokens, once. */
  load(): Promise<void> {
    return (this.#loading ??= this.#load().catch((error: unknown) => {
      this.#loading = undefined
      throw new McpError(
        'auth_unavailable',
        `Its saved sign-in cannot be read: ${describeError(error)}`,
      )
    }))
  }

  async #load(): Promise<void> {
    const { name, url, file } = this.settings()
    const { persistence = file ? 'file' : 'memory', client, tokens } = this.#auth
    // A sign-in belongs to one URL, and two projects must not spend each other's refresh tokens.
    const id = digest(JSON.stringify([this.deps.workingDirectory, url])).toString('hex', 0, 8)
    const server = `${serverSlug(name)}-${id}`

    if (persistence === 'keychain') this.#store = await keychainPersistence({ server })
    if (persistence === 'file') {
      const path = join(userConfigFolder(), 'mcp-sign-ins', `${server}.json`)
      this.#store = await filePersistence({ path, server: name })
    }
    // These are copied because an issuer is written into them, which must not change the config.
    this.#client = structuredClone(client ?? this.#store?.client)
    this.tokens = structuredClone(this.#store?.tokens ?? tokens)
    const { accessToken, refreshToken } = this.tokens ?? {}
    this.secrets.add(this.#client?.clientSecret, accessToken, refreshToken)
  }

  async forget(): Promise<void> {
    await this.load().catch(() => {})
    this.tokens = this.#waiting = undefined
  }

  want(scope: string): void {
    for (const each of scope.split(' ')) this.#wanted.add(each)
  }

  /** Refreshes the tokens, or throws an error with the `authUrl` at which a person must sign in. */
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
    const message = 'A person must sign in to it, with "agents mcp authorize".'
    throw new McpError('auth_unavailable', message, { authUrl: String(this.#waiting.url) })
  }

  expects(state: string): boolean {
    return (
      this.#waiting !== undefined && timingSafeEqual(digest(state), digest(this.#waiting.state))
    )
  }

  /** Ends the pending sign-in, whose URL is single-use. With no `code`, the person refused. */
  async finish({ code, error, iss: given, mayLackIss }: Redirect): Promise<void> {
    const flow = this.#waiting
    this.#waiting = undefined
    if (!flow) return
    const expected = flow.discovery?.authorizationServerMetadata?.issuer
    const iss = given ?? (mayLackIss ? expected : undefined)
    // Checked before `error` is shown, since even that text may come from another server.
    checkIss(flow.discovery, iss)
    if (!code) throw new Error(error ?? 'no code came back')
    await this.#run(flow, { authorizationCode: code, iss })
  }

  toTokens({ access_token, refresh_token, expires_in }: WireTokens, issuer?: string): OAuthTokens {
    this.secrets.add(access_token, refresh_token)
    const now = Math.floor(this.deps.clock.now() / 1000)
    const expiresAt = expires_in ? now + expires_in : undefined
    return { accessToken: access_token, refreshToken: refresh_token, expiresAt, issuer }
  }

  #run(flow: Flow, options: Partial<AuthOptions>): Promise<string> {
    const serverUrl = this.settings().url ?? ''
    return auth(this.#provider(flow), {
      serverUrl,
      fetchFn: this.http.fetch,
      // `checkIssuer` validates it instead, and only for a new sign-in, so saved ones stay valid.
      skipIssuerMetadataValidation: true,
      ...options,
    })
  }

  #provider(flow: Flow): OAuthClientProvider {
    const { redirectUri, documentUrl } = addressesOf(this.deps, serverSlug(this.settings().name))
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
        const issuer = issuerForSdk(flow.discovery, (this.#client.issuer ??= found()))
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
        const issuer = found()
        const client = { clientId, clientSecret, tokenEndpointAuthMethod, redirectUri, issuer }
        this.secrets.add(clientSecret)
        this.#client = client
        this.tokens = undefined
        await this.#persist((store) => store.onClientRegistered?.(client))
      },

      tokens: () =>
        this.tokens && {
          token_type: 'Bearer',
          access_token: this.tokens.accessToken,
          refresh_token: this.tokens.refreshToken,
          // Tokens that were given with no issuer belong to the first that is found.
          issuer: issuerForSdk(flow.discovery, (this.tokens.issuer ??= found())),
        },
      saveTokens: async (given) => {
        const tokens = (this.tokens = this.toTokens(given, found()))
        this.#waiting = undefined
        await this.#persist((store) => store.onTokensChanged?.({ ...tokens }))
      },
      invalidateCredentials: (what) => {
        this.tokens = undefined
        // A client from the config has no `redirectUri`, and we cannot register it again.
        if (what !== 'tokens' && this.#client?.redirectUri) this.#client = undefined
      },
    }
  }

  /** A sign-in that cannot be saved still works until the next restart. */
  async #persist(save: (store: Persistence) => unknown): Promise<void> {
    for (const store of [this.#store ?? {}, this.#auth]) {
      try {
        await save(store)
      } catch (error) {
        const fields = {
          server: this.settings().name,
          cause: this.secrets.hide(describeError(error)),
        }
        this.deps.logger.error(fields, 'The sign-in to an MCP server could not be saved.')
      }
    }
  }
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

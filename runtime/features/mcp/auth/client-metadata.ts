/** How Wakelog describes itself to an authorization server, in a registration or in a document. */
import { CLIENT_DOCUMENT, OAUTH_CALLBACK } from '../wire.js'
import type { McpDeps } from '../deps.js'

export function addressesOf(
  { config, url }: Pick<McpDeps, 'config' | 'url'>,
  slug: string,
): { redirectUri: string; documentUrl: string } {
  const base = (config.oauthRedirectBase ?? url).replace(/\/+$/, '')
  const redirectUri = base + OAUTH_CALLBACK + encodeURIComponent(slug)
  return { redirectUri, documentUrl: redirectUri + CLIENT_DOCUMENT }
}

export function clientMetadata(redirectUri: string) {
  return {
    client_name: 'Wakelog',
    redirect_uris: [redirectUri],
    grant_types: ['authorization_code', 'refresh_token'],
    response_types: ['code'],
    token_endpoint_auth_method: 'none',
  }
}

/** Checks against OAuth mix-up attacks, in which one authorization server poses as another. */
import type { OAuthDiscoveryState as Discovery } from '@modelcontextprotocol/client'
import { quote } from '../../../../protocol/errors.js'

function issuerOf(found: Discovery | undefined): string | undefined {
  return found?.authorizationServerMetadata?.issuer ?? found?.authorizationServerUrl
}

function isSameAddress(...addresses: [string | undefined, string | undefined]): boolean {
  const [left, right] = addresses.map((each = '') =>
    (URL.canParse(each) ? new URL(each).href : each).replace(/\/$/, ''),
  )
  return left === right
}

/**
 * Clients and tokens are bound to the URL at which their server was discovered, which no other can
 * claim. The SDK compares the metadata's issuer, so it is given that only if the URL matches.
 */
export function issuerForSdk(found: Discovery | undefined, boundTo?: string): string | undefined {
  return isSameAddress(boundTo, found?.authorizationServerUrl) ? issuerOf(found) : 'another server'
}

/** RFC 8414: the metadata's issuer must be the URL that it came from. `checkIss` relies on that. */
export function checkIssuer(found: Discovery | undefined, accepted?: string): void {
  const [issuer, address] = [issuerOf(found), found?.authorizationServerUrl]
  if (issuer === accepted || isSameAddress(issuer, address)) return
  throw new Error(
    `the authorization server at ${quote(address)} calls itself ${quote(issuer)}. If that is right, give it as "auth.issuer"`,
  )
}

/** RFC 9207: a redirect's `iss` must exactly match the server at which the sign-in began. */
export function checkIss(found: Discovery | undefined, iss: string | undefined): void {
  const metadata = found?.authorizationServerMetadata
  if (iss === undefined) {
    if (metadata?.authorization_response_iss_parameter_supported !== true) return
    throw new Error('the redirect has no "iss", though its authorization server always sends one')
  }
  if (metadata ? iss === metadata.issuer : isSameAddress(iss, issuerOf(found))) return
  throw new Error(`the redirect's "iss" is not ${quote(issuerOf(found))}, where the sign-in began`)
}

/** The checks that keep one authorization server from passing for another. */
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
 * We bind a client and its tokens to the address at which their server was found, which no other
 * can claim. The SDK compares the issuer that the metadata names, so it is given that for a match.
 */
export function stampFor(found: Discovery | undefined, boundTo?: string): string | undefined {
  return isSameAddress(boundTo, found?.authorizationServerUrl) ? issuerOf(found) : 'another server'
}

/** RFC 8414: metadata names the address that it was read from. The check of `iss` rests on that. */
export function checkIssuer(found: Discovery | undefined, accepted?: string): void {
  const [issuer, address] = [issuerOf(found), found?.authorizationServerUrl]
  if (issuer === accepted || isSameAddress(issuer, address)) return
  throw new Error(
    `the authorization server at ${quote(address)} calls itself ${quote(issuer)}. If that is right, give it as "auth.issuer"`,
  )
}

/** RFC 9207: a redirect that names its server must name, to the letter, the one that was asked. */
export function checkIss(found: Discovery | undefined, iss: string | undefined): void {
  const metadata = found?.authorizationServerMetadata
  if (iss === undefined) {
    if (metadata?.authorization_response_iss_parameter_supported !== true) return
    throw new Error('the redirect has no "iss", though its authorization server always sends one')
  }
  if (metadata ? iss === metadata.issuer : isSameAddress(iss, issuerOf(found))) return
  throw new Error(`the redirect's "iss" is not ${quote(issuerOf(found))}, where the sign-in began`)
}

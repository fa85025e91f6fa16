/** Which proxy a request goes through, by `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`. */
import ipaddr from 'ipaddr.js'
import { WakelogError } from '../../protocol/errors.js'

type Environment = Record<string, string | undefined>

export interface ProxyServer {
  /** The variable that names it, spelt as it is set. */
  variable: string
  /** Its address, with no credentials, so that it may be shown. */
  url: URL
  /** The value of the header `Proxy-Authorization`. */
  authorization?: string
}

/** The proxy for a URL, or undefined to go direct. Throws if the variable that applies is invalid. */
export function proxyFor(target: URL, env: Environment = process.env): ProxyServer | undefined {
  if (isAlwaysDirect(hostOf(target))) return undefined
  const exceptions = read(env, 'no_proxy')?.value.split(/[\s,;]+/) ?? []
  if (exceptions.some((entry) => covers(entry, target))) return undefined
  return proxyIn(env, target.protocol === 'https:' ? 'https_proxy' : 'http_proxy')
}

/** Loopback hosts never go through a proxy, where they would mean the proxy's own machine. */
export function isAlwaysDirect(host: string): boolean {
  return ['localhost', '127.0.0.1', '::1'].includes(host)
}

/** The host as a socket takes it: with no brackets, and no dot at its end. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|[\].]$/g, '')
}

export function portOf(url: URL): number {
  return Number(url.port || (url.protocol === 'https:' ? 443 : 80))
}

/** The proxy that one variable names. No error shows its value, which may hold a password. */
export function proxyIn(
  env: Environment,
  name: 'https_proxy' | 'http_proxy',
): ProxyServer | undefined {
  const setting = read(env, name)
  if (!setting) return undefined
  const { variable, value } = setting
  const unusable = (problem: string) =>
    new WakelogError(
      'INVALID_CONFIG',
      `${variable} ${problem}. Write it like http://user:password@proxy:3128, with any "/", "#" or "?" in the password percent-encoded.`,
    )

  if (/^socks\w*:\/\//i.test(value)) throw unusable('names a SOCKS proxy, which is not supported')
  // A Windows account is written DOMAIN\user, and `URL` would take that backslash for a "/".
  const text = (value.includes('://') ? value : `http://${value}`).replaceAll('\\', '%5C')
  // A "/" in a password can leave a valid URL, whose host is the user's name.
  if (!/^https?:\/\/[^/?#]+(\/[^@]*)?$/i.test(text) || !URL.canParse(text))
    throw unusable('is not the URL of an HTTP proxy')

  const { origin, username, password } = new URL(text)
  const credentials = `${username}:${password}`.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  )
  const authorization = credentials === ':' ? undefined : `Basic ${btoa(credentials)}`
  return { variable, url: new URL(origin), authorization }
}

/** As with curl, the lower-case name wins. Quotes are stripped, since `docker --env-file` keeps them. */
function read(env: Environment, name: string): { variable: string; value: string } | undefined {
  for (const variable of [name, name.toUpperCase()]) {
    const value = env[variable]?.trim().replace(/^(["'])(.*)\1$/, '$2')
    if (value) return { variable, value }
  }
  return undefined
}

/** Whether an entry of `NO_PROXY` covers a URL. A name is never looked up for this. */
function covers(entry: string, target: URL): boolean {
  if (entry === '*') return true
  const host = hostOf(target)
  if (ipaddr.isValidCIDR(entry)) {
    const [network, bits] = ipaddr.parseCIDR(entry)
    const address = ipaddr.isValid(host) ? ipaddr.parse(host) : undefined
    return address?.kind() === network.kind() && address.match(network, bits)
  }

  const written = ipaddr.IPv6.isValid(entry) ? `[${entry}]` : entry
  const [, name = '', port] = /^(?:\w+:\/\/)?(?:\*?\.)?([^/]*?)(?::(\d+))?\/?$/.exec(written) ?? []
  if (!URL.canParse(`http://${name}`) || (port && Number(port) !== portOf(target))) return false
  const wanted = hostOf(new URL(`http://${name}`))
  return host === wanted || host.endsWith(`.${wanted}`)
}

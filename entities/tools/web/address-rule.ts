/** The guard against SSRF: an untrusted URL may lead only to addresses of the public internet. */
import { isIP } from 'node:net'
import ipaddr from 'ipaddr.js'
import { WakelogError } from '../../../runtime/authoring.js'

/**
 * The private addresses that are allowed anyway: `true` for all, or a list of hosts
 * (`wiki.internal`, `*.internal`), hosts with a port (`localhost:3000`) and ranges (`10.1.0.0/16`).
 */
export type Allowed = boolean | readonly string[]

/** False for loopback, private, link-local, multicast and reserved addresses, however written. */
export function isPublicAddress(address: string): boolean {
  if (!isIP(address) || !ipaddr.isValid(address)) return false
  const parsed = ipaddr.process(address)
  if (parsed.kind() === 'ipv4') return parsed.range() === 'unicast'

  // A NAT64 gateway passes the call on to the IPv4 address in the last four bytes.
  if (isIn(address, '64:ff9b::/96'))
    return isPublicAddress(parsed.toByteArray().slice(12).join('.'))
  return parsed.range() === 'unicast' && isIn(address, '2000::/3')
}

/** Whether a URL may be fetched from an address that its host stands for. */
export function mayConnect(url: URL, address: string, allowed: Allowed = false): boolean {
  if (allowed === true || isPublicAddress(address) || allowsHost(url, allowed)) return true
  return (allowed || []).some((entry) => isIn(address, entry))
}

/** Whether a URL may be fetched whatever address its host stands for. */
export function allowsHost(url: URL, allowed: Allowed = false): boolean {
  if (typeof allowed === 'boolean') return allowed
  return allowed.some((entry) => !entry.includes('/') && matchesHost(url, entry))
}

/** Whether a URL is at a host such as `example.com`, `*.example.com` or `example.com:8080`. */
export function matchesHost(url: URL, entry: string): boolean {
  const written = isIP(entry) === 6 ? `[${entry}]` : entry
  const [, wildcard, host = '', port] = /^(\*\.)?(.*?)(?::(\d+))?$/.exec(written) ?? []
  if (!URL.canParse(`http://${host}`)) return false
  if (port && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false

  const wanted = new URL(`http://${host}`).hostname
  const actual = url.hostname.replace(/\.$/, '')
  return wildcard ? actual.endsWith(`.${wanted}`) : actual === wanted
}

/** Refuses an entry that could match nothing, such as a whole URL. */
export function checkHosts(what: string, entries: Allowed = false): void {
  for (const entry of typeof entries === 'boolean' ? [] : entries) {
    const isHost = !entry.includes('/') && (isIP(entry) || URL.canParse(`http://${entry}`))
    if (isHost || ipaddr.isValidCIDR(entry)) continue
    const message = `${what} has ${JSON.stringify(entry)}. Give a host, such as example.com, *.example.com or localhost:3000.`
    throw new WakelogError('INVALID_CONFIG', message)
  }
}

function isIn(address: string, range: string): boolean {
  if (!ipaddr.isValid(address) || !ipaddr.isValidCIDR(range)) return false
  const parsed = ipaddr.process(address)
  const [network, bits] = ipaddr.parseCIDR(range)
  return parsed.kind() === network.kind() && parsed.match(network, bits)
}

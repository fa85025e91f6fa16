/** The connection for one request under the address rule, direct or through a proxy. */
import type { LookupAddress } from 'node:dns'
import { isIP, type LookupFunction } from 'node:net'
import { promisify } from 'node:util'
import type { Agent } from 'undici'
import { WakelogError } from '../../../runtime/authoring.js'
import { proxyDispatcher, type Route } from '../../../runtime/network/proxy-dispatcher.js'
import { hostOf, isAlwaysDirect, proxyFor } from '../../../runtime/network/proxy-settings.js'
import { untilAborted } from '../../../support/until-aborted.js'
import { refusal } from '../calls.js'
import { allowsHost, type Allowed } from './address-rule.js'
import { guardedLookup } from './guarded-lookup.js'

/** Set by an operator whose proxy refuses private addresses itself. */
const TRUST = 'AGENTS_TRUST_OUTBOUND_PROXY'

/**
 * A route is never shared, because a pooled connection was checked for another request. A proxy is
 * given the address that was checked, since it might resolve the name to another.
 */
export async function guardedRoute(
  AgentClass: typeof Agent,
  url: URL,
  allowed: Allowed | undefined,
  signal: AbortSignal | undefined,
): Promise<Route> {
  const lookup = guardedLookup(url, allowed)
  const direct = () => new AgentClass({ connect: { lookup } })
  const proxy = proxyFor(url)
  if (!proxy) return direct()
  if (isIP(hostOf(url)) || allowsHost(url, allowed)) return proxyDispatcher(AgentClass, proxy)

  const isTrusted = /^(1|true)$/i.test(process.env[TRUST] ?? '')
  const address = await addressOf(url, lookup, signal).catch((error: unknown) => {
    signal?.throwIfAborted()
    if (error instanceof WakelogError) throw error
    if (isTrusted) return undefined
    throw refusal(
      `${url.hostname} cannot be looked up here, so it may be a private address. If only the proxy knows it, the operator can add it to allowPrivate, or set ${TRUST}=1.`,
    )
  })
  if (address !== undefined && isAlwaysDirect(address)) return direct()
  return proxyDispatcher(AgentClass, proxy, isTrusted ? undefined : address)
}

/** IPv4 comes first, because a proxy may have no route to IPv6. */
async function addressOf(url: URL, lookup: LookupFunction, signal?: AbortSignal): Promise<string> {
  signal?.throwIfAborted()
  const found = promisify(lookup)(url.hostname, { all: true })
  const usable = (await (signal ? untilAborted(signal, found) : found)) as LookupAddress[]
  return (usable.find(({ family }) => family === 4) ?? usable[0]!).address
}

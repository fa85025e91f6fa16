import { lookup as resolveName } from 'node:dns'
import { isIP, type LookupFunction } from 'node:net'
import { WakelogError } from '../../../runtime/authoring.js'
import { refuseBun } from '../../../runtime/network/bun.js'
import { mayConnect, type Allowed } from './address-rule.js'

/**
 * The `lookup` for a connection to a URL. It checks the very addresses that are then connected to,
 * which defeats DNS rebinding. Node does not look up a literal IP address, so a URL with one is
 * checked at once, and this function throws.
 */
export function guardedLookup(url: URL, allowed?: Allowed): LookupFunction {
  refuseBun('A web tool')
  const refusal = () =>
    new WakelogError('FORBIDDEN', `${url.host} is a private address, and is not allowed.`)
  const literal = url.hostname.replace(/^\[|\]$/g, '')
  if (isIP(literal) && !mayConnect(url, literal, allowed)) throw refusal()

  return (hostname, options, done) =>
    resolveName(hostname, { ...options, all: true }, (error, found) => {
      if (error) return done(error, [])
      const usable = found.filter(({ address }) => mayConnect(url, address, allowed))
      const [first] = usable
      if (!first) return done(refusal(), [])
      return options.all ? done(null, usable) : done(null, first.address, first.family)
    })
}
